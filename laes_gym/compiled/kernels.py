"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import caching, event
from numba.extending import intrinsic

from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import notice

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_MARKS = (b"@kernel", b"@stage", b"@inlined", b"@intrinsic")


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the user is waiting. A kernel that is loaded from the cache raises no event."""

    is_given = False

    def on_start(self, started: Any) -> None:
        options = started.data["dispatcher"].targetoptions
        if not self.is_given and options.get("no_cfunc_wrapper") and options.get("nogil"):
            self.is_given = True
            notice("laes-gym is compiling its simulator. This takes some seconds on first use.")

    def on_end(self, ended: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _CompileNotice())


@functools.cache
def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules.get(package), "__path__", []):
        for path in sorted(Path(folder).rglob("*.py")):
            source = path.read_bytes()
            if any(mark in source for mark in _MARKS):
                digest.update(source)
    return digest.hexdigest()[:8]


def uncached(function: Function, **options: Any) -> Function:
    """Compile on first call, and run without the GIL."""
    return cast(Function, numba.njit(nogil=True, **_OPTIONS, **options)(function))


class _ShortNames(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Windows allows 259 characters in a whole path."""
        short = hashlib.sha256(fullname.encode()).hexdigest()[:16]
        return f"{short}.py{sys.version_info.major}{sys.version_info.minor}{abiflags}"


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """What cannot be read or written, as on a full disk, is compiled again."""

    _impl_class = _ShortNames

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(signature, target_context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def kernel(function: Function, **options: Any) -> Function:
    """As `uncached`, with a cache on disk where that is possible.

    Numba names a cache file after the function and watches only that function's own file. With a
    digest of every kernel's source in the name, a change to a callee elsewhere is noticed too.
    """
    packages = sorted({"laes_gym", function.__module__.partition(".")[0]})
    function.__qualname__ += "_" + "".join(map(_source_digest, packages))
    dispatcher = uncached(function, **options)
    with contextlib.suppress(RuntimeError, OSError):  # Numba found no folder that it may write to.
        vars(dispatcher)["_cache"] = _OptionalCache(function)
    return dispatcher


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise LaesError(
            "NUMBA_DISABLE_JIT is set, and the simulator runs only compiled. Unset it. To run "
            "your own classes as plain Python, make the env with debug=True."
        )


def stage(function: Function) -> Function:
    """A kernel of (table, block), which `dispatch` calls by its address and Python never does.

    An entry for Python would take as long to compile as the kernel itself.
    """
    return kernel(function, no_cpython_wrapper=True)


def inlined(function: Function, **options: Any) -> Function:
    """A helper so small that it is compiled into its callers, where their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS, **options)(function))


@functools.cache
def interpreted(compiled: Any) -> Any:
    """A small helper as plain Python, with those that it calls, so that nothing is compiled."""
    require_compiler()
    function = compiled.py_func
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(scope.get(name), "py_func"):
            scope[name] = interpreted(scope[name])
    return FunctionType(function.__code__, scope)


def for_types_of(function: Function, *arguments: Any) -> Function:
    """A kernel that takes only arguments of these types, and so spends no time looking at them."""
    require_compiler()
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def _borrow(typing_context: Any, arguments_type: Any) -> Any:
    def strip(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            items = (builder.extract_value(value, index) for index in range(len(kind)))
            stripped = [strip(context, builder, *pair) for pair in zip(kind, items, strict=True)]
            return context.make_tuple(builder, kind, stripped)
        if not isinstance(kind, types.Array):
            return value
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    return arguments_type(arguments_type), lambda context, builder, _, values: strip(
        context, builder, arguments_type, *values
    )


# A kernel's own arguments with no owner, so that views of them count no references: the counts are
# atomic, and a slot makes many views. The kernel's caller keeps the arrays alive.
borrowed = cast(Callable[[Any], Any], intrinsic(_borrow))

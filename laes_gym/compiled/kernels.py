"""How kernels are compiled and cached."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.extending import intrinsic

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


def kernel(function: Function, **options: Any) -> Function:
    """As `uncached`, with a cache on disk where that is possible.

    Numba names a cache file after the function and watches only that function's own file. With a
    digest of every kernel's source in the name, a change to a callee elsewhere is noticed too.
    """
    packages = sorted({"laes_gym", function.__module__.partition(".")[0]})
    function.__qualname__ += "_" + "".join(map(_source_digest, packages))
    try:
        return uncached(function, cache=True, **options)
    except RuntimeError:  # Numba found no folder that it may write to.
        return uncached(function, **options)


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
    function = compiled.py_func
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(scope.get(name), "py_func"):
            scope[name] = interpreted(scope[name])
    return FunctionType(function.__code__, scope)


def for_types_of(function: Function, *arguments: Any) -> Function:
    """A kernel that takes only arguments of these types, and so spends no time looking at them."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def _borrow(typing_context: Any, given: Any) -> Any:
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

    return given(given), lambda context, builder, _, values: strip(context, builder, given, *values)


# A kernel's own arguments with no owner, so that views of them count no references: the counts are
# atomic, and a slot makes many views. The kernel's caller keeps the arrays alive.
borrowed = cast(Callable[[Any], Any], intrinsic(_borrow))

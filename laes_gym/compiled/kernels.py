"""How kernels are compiled and cached."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_MARKS = (b"@kernel", b"@inlined", b"@intrinsic")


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


def kernel(function: Function) -> Function:
    """As `uncached`, with a cache on disk where that is possible.

    Numba names a cache file after the function and watches only that function's own file. With a
    digest of every kernel's source in the name, a change to a callee elsewhere is noticed too.
    """
    packages = sorted({"laes_gym", function.__module__.partition(".")[0]})
    function.__qualname__ += "_" + "".join(map(_source_digest, packages))
    try:
        return uncached(function, cache=True)
    except RuntimeError:  # Numba found no folder that it may write to.
        return uncached(function)


def inlined(function: Function, **options: Any) -> Function:
    """A helper so small that it is compiled into its callers, where their loops vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS, **options)(function))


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


def _point(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


# Where a flat array's items lie. It is indexed as the array is, but has no count of references: a
# loop that makes and drops a tuple with an array in it does not vectorise, even if it is borrowed.
pointer_to = cast(Callable[[Any], Any], intrinsic(_point))

"""How kernels are compiled, cached and plugged into the simulator.

A swappable part (values, channels, interference, a scheduler) is a kernel of a fixed signature
and a table of its parameters. The simulator calls the kernel through its address. So the slot is
compiled once for every mix of parts, and a part is compiled only when it is first used.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Ints

# A kernel of one of the roles in `_SIGNATURES`.
Kernel = Callable[..., None]
Function = TypeVar("Function", bound=Callable[..., Any])

_TABLE, _GRID, _FIELDS = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
_KEYS = types.Array(types.uint64, 1, "C")
_SIGNATURES = {
    "draw": types.void(_TABLE, _FIELDS, _KEYS, types.int64),
    "choose": types.void(_TABLE, _GRID, _GRID),
    "weigh": types.void(_TABLE, _FIELDS, _FIELDS, _KEYS, types.int64, _GRID),
}
_compiling = threading.Lock()


@functools.cache
def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    for folder in getattr(sys.modules.get(package), "__path__", []):
        for path in sorted(Path(folder).rglob("*.py")):
            source = path.read_bytes()
            if b"@kernel" in source or b"@inlined" in source:
                digest.update(source)
    return digest.hexdigest()[:8]


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return compiler(error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and cache on disk where that is possible.

    Numba names a cache file after the function and watches only that function's own file. With a
    digest of every kernel's source in the name, a change to a callee elsewhere is noticed too.
    """
    packages = sorted({"laes_gym", function.__module__.partition(".")[0]})
    function.__qualname__ += "_" + "".join(map(_source_digest, packages))
    return cast(Function, _cached(numba.njit, function, nogil=True))


def inlined(function: Function) -> Function:
    """A helper so small that it is compiled into its callers, where their loops vectorise."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))


def for_types_of(function: Function, *arguments: Any) -> Function:
    """A kernel that takes only arguments of these types, and so spends no time looking at them."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


@functools.cache
def _entry_point(part: Any, role: str) -> Any:
    return _cached(functools.partial(numba.cfunc, _SIGNATURES[role]), part.py_func)


def address(part: Kernel, role: str) -> int:
    """Where a kernel of the role "draw", "choose" or "weigh" is, in this process."""
    with _compiling:
        return int(_entry_point(part, role).address)


def _caller(role: str) -> Callable[[int, tuple[Any, ...]], None]:
    expected = types.Tuple(_SIGNATURES[role].args)

    def call(typing_context: Any, where: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in expected]
            pointer = builder.inttoptr(
                values[0], ir.FunctionType(ir.VoidType(), kinds).as_pointer()
            )
            builder.call(pointer, [builder.extract_value(values[1], i) for i in range(len(kinds))])
            return context.get_dummy_value()

        return types.void(types.int64, expected), generate

    return cast(Callable[[int, tuple[Any, ...]], None], intrinsic(call))


call_draw, call_choose, call_weigh = map(_caller, ("draw", "choose", "weigh"))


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


def pack(*arrays: NDArray[Any]) -> Floats:
    """Several arrays as one table, to be read back by `floats`, `ints` and `octets`."""
    raw = [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in arrays]
    bounds = np.cumsum([len(raw) + 1] + [-(-len(part) // 8) for part in raw])
    table = np.zeros(bounds[-1])
    table[: len(bounds)] = bounds
    for start, part in zip(bounds, raw, strict=False):
        table[start:].view(np.uint8)[: len(part)] = part
    return table


@inlined
def floats(table: Floats, index: int) -> Floats:
    return table[int(table[index]) : int(table[index + 1])]


@inlined
def ints(table: Floats, index: int) -> Ints:
    return floats(table, index).view(np.int64)


@inlined
def octets(table: Floats, index: int) -> NDArray[np.uint8]:
    return floats(table, index).view(np.uint8)

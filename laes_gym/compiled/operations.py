"""Quicker code for `//`, `%` and short tuples in a user's method, with the same results.

Numba's own calls `fmod`, and reads a tuple with a branch for each item. No such loop vectorises.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from laes_gym.compiled.guards import FLOAT, call_on_floats
from laes_gym.compiled.views import INT

LARGEST_COUNT = 2.0**50  # Below it, a float holds every whole number exactly.
_SHORT_TUPLE = 8


def _with_shortcut(function: Any, shortcut: Callable[..., Any]) -> Any:
    """Numba's `function` of two values, unless `shortcut` has code for their types.

    That is given (builder, types, values, the usual code), and returns None where it has none.
    """

    @intrinsic  # type: ignore[untyped-decorator]
    def operation(typing_context: Any, first: Any, second: Any) -> Any:
        usual = typing_context.resolve_function_type(function, (first, second), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            general = functools.partial(context.get_function(function, usual), builder, values)
            return shortcut(builder, usual.args, values, general) or general()

        return usual and (usual, generate)

    return operation


def division(function: Any, of_counts: bool) -> Any:
    """`//` or `%`, with no `fmod` for floats that are whole. `of_counts` promises that they are."""

    def shortcut(builder: Any, kinds: Any, values: Any, general: Any) -> Any:
        if kinds != (types.float64, types.float64):
            return None
        quick = call_on_floats(builder, "llvm.floor", builder.fdiv(*values))
        if function is operator.mod:
            quick = builder.fsub(values[0], builder.fmul(quick, values[1]))
        if of_counts:
            return quick
        is_simple = builder.fcmp_ordered(">", values[1], FLOAT(0))
        for value in values:
            size = call_on_floats(builder, "llvm.fabs", value)
            floor = call_on_floats(builder, "llvm.floor", size)
            for order, edge in (("==", floor), ("<", FLOAT(LARGEST_COUNT))):
                is_simple = builder.and_(is_simple, builder.fcmp_ordered(order, size, edge))
        result = cgutils.alloca_once_value(builder, quick)
        with cgutils.if_unlikely(builder, builder.not_(is_simple)):
            # Without this empty instruction LLVM runs both branches, and calls `fmod` every time.
            empty = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
            builder.call(empty, [], attrs=["readnone"])
            builder.store(general(), result)
        return builder.load(result)

    return _with_shortcut(function, shortcut)


def _item(builder: Any, kinds: Any, values: Any, _: Any) -> Any:
    table, place = kinds
    is_short = isinstance(table, types.UniTuple) and len(table) <= _SHORT_TUPLE
    if not (is_short and isinstance(table.dtype, types.Number) and place == types.int64):
        return None
    selected, *others = cgutils.unpack_tuple(builder, values[0])
    for position, other in enumerate(others, 1):
        is_here = (
            builder.icmp_signed("==", values[1], INT(spelling))
            for spelling in (position, position - len(table))
        )
        selected = builder.select(builder.or_(*is_here), other, selected)
    return selected


item = _with_shortcut(operator.getitem, _item)
"""Of (table, an index that is in range)."""

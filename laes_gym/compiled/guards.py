"""The operations that `python_semantics` puts into a user's code, where Numba is not Python.

Each looks at the types that it is given, and compiles to nothing where the two agree. `where`
names the line in an error.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from laes_gym.base.errors import CompileError, LaesError
from laes_gym.compiled import attributes
from laes_gym.compiled.views import INT, ItemsType, ViewType, marked

FLOAT = ir.DoubleType()
MOST_TURNS = 20_000_000  # Of all loops in one call. Beyond it, a loop is taken to be endless.
_LARGEST_WHOLE = 2.0**63  # Whole numbers have 64 bits.
_WHOLE = (types.Integer, types.Boolean)
_NUMBER = (types.Integer, types.Boolean, types.Float)
_TOO_LARGE = "a whole number grows too large to be exact. Cap it, or use floats, as in 2.0 ** n."
Code = Callable[[Any, Any, Any], Any]  # Of (context, builder, arguments).


def call_on_floats(builder: Any, name: str, *numbers: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic(name, [FLOAT]), numbers)


def stop_if(context: Any, builder: Any, is_wrong: Any, text: str, kind: type = LaesError) -> None:
    with cgutils.if_unlikely(builder, is_wrong):
        context.call_conv.return_user_exc(builder, kind, (text,))


def _operation(typed: Callable[[Any, Any], tuple[Any, Code] | None]) -> Any:
    """A function of two values. Where `typed` gives no result type and code, it gives the first."""

    @intrinsic  # type: ignore[untyped-decorator]
    def operation(typing_context: Any, first: Any, second: Any) -> Any:
        result, code = typed(first, second) or (first, None)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if code is None:
                return impl_ret_borrowed(context, builder, first, values[0])
            return code(context, builder, values)

        return result(first, second), generate

    return operation


def _as_whole(context: Any, builder: Any, kind: Any, value: Any, where: str) -> Any:
    if isinstance(kind, types.Float):
        number = context.cast(builder, value, kind, types.float64)
        size = call_on_floats(builder, "llvm.fabs", number)
        is_part = builder.fcmp_unordered("!=", call_on_floats(builder, "llvm.floor", size), size)
        stop_if(context, builder, is_part, f"{where}: {attributes.NOT_WHOLE}")
        is_huge = builder.fcmp_ordered(">=", size, FLOAT(_LARGEST_WHOLE))
        stop_if(context, builder, is_huge, f"{where}: {_TOO_LARGE}")
    return context.cast(builder, value, kind, types.int64)


def whole(where: str) -> Any:
    """A float as an int, for `range`, a slice or a bit operation."""

    def typed(kind: Any, _: Any) -> Any:
        def code(context: Any, builder: Any, values: Any) -> Any:
            return _as_whole(context, builder, kind, values[0], where)

        return (types.int64, code) if isinstance(kind, types.Float) else None

    return _operation(typed)


def index(where: str, axis: int) -> Any:
    """Of (index, table): the index as an int that is known to be in range."""

    def typed(kind: Any, table: Any) -> Any:
        is_array = isinstance(table, types.Array) and axis < table.ndim
        is_sized = is_array or isinstance(table, types.BaseTuple | types.List)
        if not (isinstance(kind, _NUMBER) and is_sized):
            return None

        def code(context: Any, builder: Any, values: Any) -> Any:
            place = _as_whole(context, builder, kind, values[0], where)
            if is_array:
                shape = context.make_array(table)(context, builder, values[1]).shape
                size = builder.extract_value(shape, axis)
            else:
                size = context.get_function(len, types.int64(table))(builder, values[1:])
            is_outside = builder.icmp_unsigned(
                ">=", builder.add(place, size), builder.add(size, size)
            )
            stop_if(context, builder, is_outside, f"{where}: {attributes.OUT_OF_RANGE}")
            return place

        return types.int64, code

    return _operation(typed)


def _common_type(kinds: Any) -> Any:
    if all(isinstance(kind, _NUMBER) for kind in kinds):
        return types.int64 if all(isinstance(kind, _WHOLE) for kind in kinds) else types.float64
    if all(isinstance(kind, types.BaseTuple) and len(kind) == len(kinds[0]) for kind in kinds):
        inner = _common_type([part for kind in kinds for part in kind])
        return inner and types.UniTuple(inner, len(kinds[0]))
    return None


def _as_table(kind: Any, _: Any) -> Any:
    common = isinstance(kind, types.Tuple) and len(kind) and _common_type(kind.types)
    if not common:
        return None
    table = types.UniTuple(common, len(kind))
    return table, lambda context, builder, values: context.cast(builder, values[0], kind, table)


as_table = _operation(_as_table)
"""A tuple such as (0, 0.5, 1) with one type for all items, so that a variable may index it."""


def _detached(kind: Any, _: Any) -> Any:
    if not isinstance(kind, ItemsType):
        return None
    copy = types.Array(types.float64, 1, "C")
    return copy, lambda context, builder, values: context.compile_internal(
        builder, lambda items: items.copy(), copy(kind), values[:1]
    )


detached = _operation(_detached)
"""A copy of a state's array, since a slice of a list does not change with the list."""


def _kept_exactly(kind: Any, item_type: Any, where: str) -> Any:
    """Numba's list has the type of its first items, and would round any other number to it."""

    def code(context: Any, builder: Any, values: Any) -> Any:
        kept = context.cast(builder, values[0], kind, item_type)
        assigned_value, kept_value = (
            context.cast(builder, *typed_value, types.float64)
            for typed_value in ((values[0], kind), (kept, item_type))
        )
        text = "a list of whole numbers or flags is given another number. Start it as [0.0, 0.0]."
        stop_if(
            context,
            builder,
            builder.fcmp_unordered("!=", assigned_value, kept_value),
            f"{where}: {text}",
        )
        return kept

    return (item_type, code) if isinstance(kind, _NUMBER) else None


def assigned(where: str) -> Any:
    """Of (value, table): refuses to write to a read-only table, NaN in a state, and rounding."""

    def typed(kind: Any, table: Any) -> Any:
        if isinstance(table, ItemsType) and not table.mutable:
            raise TypingError(marked(attributes.READ_ONLY_ARRAY))
        if isinstance(table, types.BaseTuple | types.Array) and not table.mutable:
            raise TypingError(marked(attributes.READ_ONLY_TABLE))
        if isinstance(table, types.List) and isinstance(table.dtype, _WHOLE):
            return _kept_exactly(kind, table.dtype, where)
        if not isinstance(table, ItemsType):
            return None
        if not isinstance(kind, _NUMBER):
            raise TypingError(marked(attributes.ONE_AT_A_TIME))

        def code(context: Any, builder: Any, values: Any) -> Any:
            number = context.cast(builder, values[0], kind, types.float64)
            is_nan = builder.fcmp_unordered("!=", number, number)
            stop_if(context, builder, is_nan, f"{where}: {attributes.NAN_ITEM}")
            return number

        return types.float64, code

    return _operation(typed)


def writable(name: str) -> Any:
    """Of (value, view): refuses to assign what may not be assigned."""

    def typed(kind: Any, view: Any) -> None:
        if not isinstance(view, ViewType):
            return
        if reason := attributes.why_not_writable(view.label, name, view.attributes):
            raise TypingError(marked(reason))
        if not isinstance(kind, _NUMBER):
            raise TypingError(marked(f"`{view.label}.{name}` takes one number."))

    return _operation(typed)


def _as_float_beside(kind: Any, other: Any) -> Any:
    if not (isinstance(kind, _WHOLE) and isinstance(other, _WHOLE)):
        return None
    return types.float64, lambda context, builder, values: context.cast(
        builder, values[0], kind, types.float64
    )


as_float_beside = _operation(_as_float_beside)
"""An int as a float if the other is an int too. Numba's 2 ** -1 is 0."""


def no_overflow(where: str, symbol: str) -> Any:
    """Of two operands: stops where Python's result would not fit in 64 bits.

    With the symbol "int", the first is a float that is about to be rounded. With "%", it is one
    that may be a whole power, and must be exact.
    """

    def typed(first: Any, second: Any) -> Any:
        are_whole = types.int64 in (first, second) and {first, second} <= {
            types.int64,
            types.boolean,
        }
        if not (isinstance(first, types.Float) if symbol in ("int", "%") else are_whole):
            return None

        def code(context: Any, builder: Any, values: Any) -> Any:
            a, b = (
                context.cast(builder, value, kind, types.float64)
                for value, kind in zip(values, (first, second), strict=True)
            )
            result = {
                "int": lambda: a,
                "%": lambda: builder.fmul(a, FLOAT(_LARGEST_WHOLE / 2**53)),
                "+": lambda: builder.fadd(a, b),
                "-": lambda: builder.fsub(a, b),
                "*": lambda: builder.fmul(a, b),
                "**": lambda: call_on_floats(builder, "llvm.pow", a, b),
                "<<": lambda: builder.fmul(a, call_on_floats(builder, "llvm.exp2", b)),
                ">>": lambda: call_on_floats(builder, "llvm.exp2", builder.fsub(b, FLOAT(1))),
            }[symbol]()
            size = call_on_floats(builder, "llvm.fabs", result)
            is_huge = builder.fcmp_ordered(">=", size, FLOAT(_LARGEST_WHOLE))
            if symbol == "int":  # Python raises for infinity, and the check warns of that.
                is_huge = builder.and_(
                    is_huge, builder.fcmp_ordered("<", size, FLOAT(float("inf")))
                )
            stop_if(context, builder, is_huge, f"{where}: {_TOO_LARGE}")
            return values[0]

        return first, code

    return _operation(typed)


def _no_identity(first: Any, second: Any) -> None:
    are_numbers = isinstance(first, _NUMBER) and isinstance(second, _NUMBER)
    if are_numbers and any(isinstance(kind, types.Float) for kind in (first, second)):
        raise TypingError(
            marked("a state is a number, so `is` would always be false. Use `==`, or `if self.x:`.")
        )


no_identity = _operation(_no_identity)


def no_list_arithmetic(repeats: bool) -> Any:
    """Of (a list, another operand). Python joins or `repeats` lists; Numba works item by item."""

    def typed(listed: Any, other: Any) -> None:
        if isinstance(listed, types.Array) and isinstance(
            other, _WHOLE if repeats else types.Array
        ):
            cause = "a whole list cannot be joined, repeated or tested here. Loop over its items."
            raise TypingError(marked(cause))

    return _operation(typed)


def counted_turn(where: str) -> Any:
    """Of the turns that a call's loops have made: one more. Ctrl-C cannot stop compiled code."""
    text = f"{where}: a loop has not ended after {MOST_TURNS:,} turns. Check its condition."

    def code(context: Any, builder: Any, values: Any) -> Any:
        is_endless = builder.icmp_signed(">", values[0], INT(MOST_TURNS))
        stop_if(context, builder, is_endless, text, CompileError)
        return builder.add(values[0], INT(1))

    return _operation(lambda *_: (types.int64, code))


def assigned_before(where: str, name: str) -> Any:
    """Takes whether a variable has been assigned. If not, it stops: an UnboundLocalError."""
    text = f"{where}: `{name}` is read, and on this path nothing assigns it. Give it a value first."

    def code(context: Any, builder: Any, values: Any) -> Any:
        stop_if(context, builder, builder.not_(values[0]), text, CompileError)
        return values[0]

    return _operation(lambda *_: (types.boolean, code))

"""How a swappable part plugs into the slot.

A part is a kernel in one of a few roles, and a table of its parameters. The slot calls the kernel
through its address. So the slot is compiled once for every mix of parts, a part is compiled only
when it is first used, and a part that is not used (address 0) costs one comparison.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from laes_gym.base.arrays import Floats, Keys

Kernel = Callable[..., None]


class View(NamedTuple):
    """What a scheduler's kernel is shown of a block of runs."""

    known: Floats  # [field, link, lane]
    truth: Floats  # The whole state for an oracle; empty for any other.
    costs: Floats  # The age cost by age, where it is a user's function.
    keys: Keys
    slot: int


_TABLE, _GRID, _FIELDS = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
_KEYS = types.Array(types.uint64, 1, "C")
_VIEW = types.NamedTuple([_FIELDS, _FIELDS, _TABLE, _KEYS, types.int64], View)
_ROLES = {
    "draw": (_TABLE, _FIELDS, _KEYS, types.int64),  # (table, state, keys, slot)
    "choose": (_TABLE, _GRID, _GRID),  # (table, weight, schedule)
    "charge": (_TABLE, _FIELDS, _GRID),  # (table, state, figures)
    "weigh": (_TABLE, _VIEW, _GRID),  # (table, view, weight)
}


def address(part: Kernel | None, role: str) -> int:
    """Where a kernel of that role is in this process; 0 for none."""
    if part is None:
        return 0
    dispatcher = cast(Any, part)
    dispatcher.compile(_ROLES[role])
    compiled = dispatcher.overloads[_ROLES[role]]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _caller(role: str) -> Callable[[int, tuple[Any, ...]], None]:
    """Calls as Numba calls its own functions, so that an exception in the part is raised."""
    kinds = _ROLES[role]

    @intrinsic  # type: ignore[untyped-decorator]
    def call(typing_context: Any, where: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            kind = convention.get_function_type(types.none, kinds)
            part = builder.inttoptr(values[0], kind.as_pointer())
            given = cgutils.unpack_tuple(builder, values[1], len(kinds))
            status, _ = convention.call_function(builder, part, types.none, kinds, given)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return types.void(types.int64, types.Tuple(kinds)), generate

    return cast(Callable[[int, tuple[Any, ...]], None], call)


call_draw = _caller("draw")
call_choose = _caller("choose")
call_charge = _caller("charge")
call_weigh = _caller("weigh")

"""How the stages of a slot are run.

A stage is a kernel of (table, block) with a table of its parameters. One loop calls a list of
stages by their addresses. So a stage is compiled only when it is first used, and only once for
every mix of stages.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.base.errors import OutOfMemoryError
from laes_gym.compiled.kernels import for_types_of, kernel, require_compiler
from laes_gym.compiled.layout import TOTALS

Kernel = Callable[..., None]
_TOTALS = len(TOTALS)


class Block(NamedTuple):
    """What a stage works on: runs that lie side by side, one in each lane."""

    state: Floats  # [row, link, lane]
    totals: Floats  # [total, lane]
    keys: Keys
    filter_state: Floats  # The posteriors behind the summaries of the past.
    costs: Floats  # A row for each age cost that is a user's function.
    interference: Floats
    first_run: int
    slot: int


class Stage(NamedTuple):
    """`shift` is added to the slot: 1 for a stage that begins the next slot.

    `python` does the same work in the interpreter, and runs where there is no `kernel`.
    """

    kernel: Kernel | None
    table: Floats = np.zeros(1)
    shift: int = 0
    python: Callable[[Block], None] | None = None


def with_numbers(stage_kernel: Kernel, *numbers: float) -> Stage:
    """A stage whose table is these few numbers."""
    return Stage(stage_kernel, np.array(numbers, float))


_TABLE, _GRID, _STATE = (types.Array(types.float64, rank, "C") for rank in (1, 2, 3))
_KEYS = types.Array(types.uint64, 1, "C")
_BLOCK = types.NamedTuple(
    [_STATE, _GRID, _KEYS, _TABLE, _GRID, _TABLE, types.int64, types.int64], Block
)
_ROLES = {"stage": (_TABLE, _BLOCK), "choose": (_TABLE, _GRID, _GRID)}


@functools.cache
def address(part: Kernel | None, role: str = "stage") -> int:
    """Compile a kernel for its role, and give its address in this process; 0 for none."""
    if part is None:
        return 0
    require_compiler()
    dispatcher = cast(Any, part)
    dispatcher.compile(_ROLES[role])
    compiled = dispatcher.overloads[_ROLES[role]]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _caller(role: str) -> Callable[[int, tuple[Any, ...]], None]:
    """Calls as Numba calls its own functions, so that an exception in the kernel is raised."""
    kinds = _ROLES[role]

    @intrinsic  # type: ignore[untyped-decorator]
    def call(typing_context: Any, where: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            kind = convention.get_function_type(types.none, kinds)
            part = builder.inttoptr(values[0], kind.as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1], len(kinds))
            status, _ = convention.call_function(builder, part, types.none, kinds, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return types.void(types.int64, types.Tuple(kinds)), generate

    return cast(Callable[[int, tuple[Any, ...]], None], call)


_call_stage = _caller("stage")
call_choose = _caller("choose")  # Of (the interference's table, weights, schedule).


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(typing_context: Any, where: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@kernel
def _run(arrays: Ints, stages: Ints, first: int, last: int) -> None:
    """`arrays` has a row for each array of `Blocks`: its address, and then its shape.

    Two plain arrays are quick to pass from Python, and views of memory that is reached by its
    address count no references.
    """
    count = arrays[0, 1]
    rows = arrays[0, 2]
    links = arrays[0, 3]
    lanes = arrays[0, 4]
    filter_size = arrays[3, 2]
    costs = carray(_pointer(arrays[4, 0]), (arrays[4, 1], arrays[4, 2]), np.float64)
    interference = carray(_pointer(arrays[5, 0]), arrays[5, 1], np.float64)
    slots = carray(_pointer(arrays[6, 0]), count, np.int64)
    for index in range(count):
        run = index * lanes
        state_at = arrays[0, 0] + 8 * run * rows * links
        totals_at = arrays[1, 0] + 8 * run * _TOTALS
        state = carray(_pointer(state_at), (rows, links, lanes), np.float64)
        totals = carray(_pointer(totals_at), (_TOTALS, lanes), np.float64)
        keys = carray(_pointer(arrays[2, 0] + 8 * run), lanes, np.uint64)
        filters = carray(_pointer(arrays[3, 0] + 8 * index * filter_size), filter_size, np.float64)
        for slot in range(slots[index] + first, slots[index] + last):
            for row in range(len(stages)):
                table = carray(_pointer(stages[row, 1]), stages[row, 2], np.float64)
                shifted = slot + stages[row, 3]
                block = Block(state, totals, keys, filters, costs, interference, run, shifted)
                _call_stage(stages[row, 0], (table, block))


@functools.cache
def _bound_run() -> Callable[[Ints, Ints, int, int], None]:
    return for_types_of(_run, np.zeros((1, 1), np.int64), np.zeros((1, 1), np.int64), 0, 0)


class HoldsAddresses:
    """Its cached properties are left out of copies, where their addresses would be wrong."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), functools.cached_property)
        }


def run_compiled(stage: Stage, block: Block) -> None:
    """Run one stage's kernel on one block."""
    arrays: list[NDArray[Any]] = [array[None] for array in block[:4]]
    arrays += [block.costs, block.interference, np.zeros(1, np.int64)]
    rows = np.array([_row_of(stage._replace(shift=0))], np.int64)
    _bound_run()(_addresses_of(arrays), rows, block.slot, block.slot + 1)


def _addresses_of(arrays: Iterable[NDArray[Any]]) -> Ints:
    return np.array([(array.ctypes.data, *array.shape, 0, 0, 0)[:5] for array in arrays], np.int64)


class Pipeline:
    """Stages in the order in which they run, compiled. It keeps their tables alive."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        self._stages = list(stages)
        self.parts: list[Ints | Stage] = []
        """For compiled stages that follow one another, their rows; and each other stage."""
        for is_compiled, group in itertools.groupby(
            self._stages, lambda member: bool(member.kernel)
        ):
            if is_compiled:
                self.parts.append(np.array(list(map(_row_of, group)), np.int64))
            else:
                self.parts += group
        self.rows: Any = self.parts[0] if self.parts else np.zeros((0, 4), np.int64)
        self.is_compiled = all(member.kernel for member in self._stages)


def _row_of(stage: Stage) -> tuple[int, int, int, int]:
    return address(stage.kernel), stage.table.ctypes.data, stage.table.size, stage.shift


def _aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    try:
        spare = np.zeros(size + 8)
    except MemoryError:
        raise OutOfMemoryError(8 * size) from None
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


class Blocks(HoldsAddresses):
    """The memory of some runs. The first axis of `state`, `totals` and `keys` is the block.

    `slots` is added to each block's slot, for runs that are not all at the same one.
    """

    def __init__(
        self, shape: tuple[int, int, int, int], filter_size: int, interference: Floats
    ) -> None:
        count, _, _, lanes = shape
        self.state = _aligned_zeros(*shape)
        self.totals = _aligned_zeros(count, _TOTALS, lanes)
        self.keys = np.zeros((count, lanes), np.uint64)
        self.filter_state = np.zeros((count, filter_size))
        self.slots = np.zeros(count, np.int64)
        self._costs = np.zeros((1, 1))
        self._interference = interference

    def use_costs(self, costs: Floats) -> None:
        if costs.shape != self._costs.shape:  # A table only ever grows.
            self._costs = costs
            vars(self).pop("_addresses", None)

    @functools.cached_property
    def _addresses(self) -> Ints:
        arrays: list[NDArray[Any]] = [self.state, self.totals, self.keys, self.filter_state]
        return _addresses_of([*arrays, self._costs, self._interference, self.slots])

    def run(self, pipeline: Pipeline, first: int = 0, slots: int = 1) -> None:
        """Run the stages once for each of that many slots, in every block."""
        if pipeline.is_compiled:
            _bound_run()(self._addresses, pipeline.rows, first, first + slots)
            return
        for slot, part in itertools.product(range(first, first + slots), pipeline.parts):
            if not isinstance(part, Stage):
                _bound_run()(self._addresses, part, slot, slot + 1)
                continue
            assert part.python is not None
            for index in range(len(self.state)):
                part.python(self._block(index, slot + part.shift))

    def _block(self, index: int, slot: int) -> Block:
        """One block's memory, as a stage in Python gets it."""
        views = (array[index] for array in (self.state, self.totals, self.keys, self.filter_state))
        first_run = index * self.keys.shape[1]
        own_slot = int(self.slots[index]) + slot
        return Block._make([*views, self._costs, self._interference, first_run, own_slot])

"""Every outcome of one call of a hook, with its exact probability.

The hook runs as Python. Where it compares a draw, it is run again for each side of the branch.
"""

import dataclasses
import math
import sys
from collections.abc import Mapping
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.definition import Hook
from laes_gym.classes.plain import PlainLoop
from laes_gym.classes.plain_numbers import MisuseError
from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Attribute, LinkLoop
from laes_gym.theory.mdp.budget import Budget, UnsolvableError
from laes_gym.theory.reading.findings import CapEffects, Doubt
from laes_gym.theory.reading.intervals import CappedValue, UndecidedError
from laes_gym.theory.reading.stand_ins import (
    BAD_DRAW,
    EXTRA_COST,
    CostSoFar,
    Draw,
    Fork,
    NeededError,
    Path,
    Unknown,
)

# Limits for one set of inputs: on the calls, on the branches of a call, and on those of them that
# turn on an unknown number, each of which doubles the calls.
_MOST_CALLS = 5000
_MOST_BRANCHES = 300
_MOST_UNKNOWN_BRANCHES = 8
# A loop of draws is cut off once it is this long and this unlikely. The result is then marked.
_LONG_LOOP = 20
_NEGLIGIBLE = 1e-13
_STEPS_PER_CALL = 1.3e5
_STEPS_PER_INPUT = 2e3

_CLOCK = "it depends on link.slot, which never repeats. Keep a phase in a State"
_COUNTS = "it depends on a count that grows for good, such as link.deliveries. Keep a State"
_KEPT_DRAW = (
    "it keeps a random draw, which has endlessly many values. Draw from a few levels instead, as "
    "in 0.1 * int(6 * link.random())"
)
_VALUES = "it depends on link.value, which takes too many values"


class Outcome(NamedTuple):
    """What a call assigned, None where it did not; its result; and what was an interval."""

    assigned: tuple[float | None, ...]
    result: float = 1.0
    least_result: float = 1.0
    greatest_result: float = 1.0
    has_capped_cost: bool = False
    doubt: int = 0

    def as_row(self) -> tuple[float | None, ...]:
        return (*self.assigned, *self[1:])


Distribution = dict[Outcome, float]


@dataclasses.dataclass
class Knowledge:
    """What the hooks of one network share while they are read.

    By row of the state, `names` has the quantities that the solver keeps, and `measuring` the
    states that it leaves out. A row in both is a limited state whose value is needed only in the
    slot that assigns it.

    With `adds_costs`, hooks are taken to only add to `link.extra_cost`.
    """

    names: Mapping[int, str]
    measuring: Mapping[int, str]
    adds_costs: bool
    doubts: list[Doubt] = dataclasses.field(default_factory=list)

    def number_of(self, doubt: Doubt) -> int:
        """Counted from 1, so that 0 means none."""
        if doubt not in self.doubts:
            self.doubts.append(doubt)
        return self.doubts.index(doubt) + 1


class _Cells(dict[int, Any]):
    """One link's rows of the state in one call."""

    def __init__(self, known: Knowledge, path: Path, is_last_to_read_cost: bool) -> None:
        self._known = known
        self._path = path
        self._may_average = known.adds_costs or is_last_to_read_cost
        self.written: dict[int, TracebackType] = {}
        """For each row that is kept and was assigned, the line that last did so."""

    def __missing__(self, row: int) -> Unknown:
        if row == layout.EXTRA_COST:
            return CostSoFar(self._path, 0.0)
        if name := self._known.measuring.get(row):
            return Unknown(self._path, frozenset([name]))
        return Unknown(self._path, cause=_VALUES if row == layout.VALUE else _COUNTS)

    def __setitem__(self, row: int, value: Any) -> None:
        if row in self._known.names:
            self._check(row, value)
            line = sys._getframe(2)  # The hook assigns through `self` or `link`.
            self.written[row] = TracebackType(None, line, line.f_lasti, line.f_lineno)
        super().__setitem__(row, value)

    def _check(self, row: int, value: object) -> None:
        is_cost = row == layout.EXTRA_COST
        if is_cost and self._known.adds_costs:
            if not isinstance(value, CostSoFar):
                raise NeededError(frozenset([EXTRA_COST]))
            value = value.added
        if isinstance(value, Unknown):
            value.needed()
        # Of a cost, only the mean matters to the reward; and so it is with a limited average.
        is_only_limited = row in self._known.measuring
        if isinstance(value, CappedValue) and is_only_limited:
            raise NeededError(frozenset([self._known.measuring[row]]))
        if isinstance(value, Draw) and not (is_only_limited or (is_cost and self._may_average)):
            raise MisuseError(_KEPT_DRAW)
        if isinstance(value, CappedValue) and is_cost and not self._may_average:
            value.undecided()


class _Place:
    """In place of `classes.plain.Place`."""

    def __init__(self, cells: _Cells, path: Path) -> None:
        self.cells = cells
        self._path = path

    def member(self, name: str) -> int | Unknown:
        if name == "number":
            return int(self.cells[layout.ORIGIN])
        if name == "slot":
            return Unknown(self._path, cause=_CLOCK)
        raise MisuseError(f"it uses link.{name}")

    def draw(self, method: str, is_shared: bool, is_apart: bool, *parameters: float) -> Draw:
        if method not in ("random", "shared_random"):
            raise MisuseError(f"it uses link.{method}(), whose outcomes cannot be listed")
        return self._path.draw()


def _rows_of(loop: LinkLoop, attribute: Attribute) -> list[int]:
    if attribute.kind == "computed":
        return [part.source for part in attribute.source[1:] if isinstance(part, Attribute)]
    if attribute.kind == "row":
        return list(loop.rows(attribute))
    return [layout.ORIGIN] if attribute[:2] == ("member", "number") else []


class HookReader:
    """One hook of one mechanism. It reads the rows `inputs`, and may assign the rows `outputs`."""

    def __init__(
        self, name: str, loop: LinkLoop, hook: Hook, known: Knowledge, is_last_to_read_cost: bool
    ) -> None:
        self.name = name
        self.known = known
        self.is_last_to_read_cost = is_last_to_read_cost
        effects = loop.effects._replace(only_if=(), cleared=(), masked_by=None)
        self.plain = PlainLoop(loop._replace(effects=effects))
        self._outcomes: dict[int, tuple[Floats, Floats]] = {}

        def kept_rows(names: frozenset[str]) -> list[int]:
            attributes = [*loop.of_self.items(), *loop.link.items()]
            named = (attribute for name, attribute in attributes if name in names)
            rows = {row for attribute in named for row in _rows_of(loop, attribute)}
            return sorted(rows & set(known.names))

        read = kept_rows(hook.reads - {EXTRA_COST} if known.adds_costs else hook.reads)
        self.inputs = [row for row in read if row not in known.measuring]
        self.outputs = kept_rows(hook.writes)

    def outcomes(
        self, key: int, inputs: Floats, effects: CapEffects, budget: Budget
    ) -> tuple[Floats, Floats]:
        """The probabilities, and each one's `Outcome.as_row()`, with NaN for None.

        `key` stands for the inputs, and for the caps if any input is at its own.
        """
        if key not in self._outcomes:
            distribution = self._distribution(inputs.tolist(), effects, budget)
            rows = np.array([outcome.as_row() for outcome in distribution], float)
            self._outcomes[key] = np.array(list(distribution.values())), rows
        return self._outcomes[key]

    def _distribution(
        self, values: list[float], effects: CapEffects, budget: Budget
    ) -> Distribution:
        exact = dict(zip(self.inputs, values, strict=True))
        capped = {}
        for row, value in exact.items():
            name = self.known.names[row]
            if abs(value) >= effects.caps.get(name, math.inf):
                capped[row] = CappedValue.beyond(value, name)
        try:
            return _Exploration(self, exact | capped, effects, budget).distribution()
        except UndecidedError as error:
            place = self.plain.where(error)
            doubt = Doubt(error.sources, place, is_periodic=error.is_periodic)
        # For an estimate, each quantity is taken to be exactly at its cap.
        number = self.known.number_of(doubt)
        estimate: Distribution = {}
        for outcome, chance in _Exploration(self, exact, effects, budget).distribution().items():
            marked = outcome._replace(doubt=number)
            estimate[marked] = estimate.get(marked, 0.0) + chance
        return estimate


class _Exploration:
    """The tree of a hook's branches for one set of inputs, searched depth first."""

    def __init__(
        self, hook: HookReader, inputs: Mapping[int, Any], effects: CapEffects, budget: Budget
    ) -> None:
        self._hook = hook
        self._inputs = inputs
        self._effects = effects
        self._budget = budget
        self._calls = 0
        capped = (value for value in inputs.values() if isinstance(value, CappedValue))
        self._capped_names = frozenset(name for value in capped for name in value.sources)

    def distribution(
        self, answers: tuple[bool, ...] = (), chance: float = 1.0, unknown_branches: int = 0
    ) -> Distribution:
        """The outcomes once the first branches have these answers, which has that `chance`."""
        self._calls += 1
        self._budget.spend(_STEPS_PER_CALL + _STEPS_PER_INPUT * len(self._inputs))
        try:
            return {self._call(answers): 1.0}
        except Fork as met:
            fork = met
        except Exception as error:
            if self._capped_names:  # It may be an operation that intervals do not have.
                raise UndecidedError(self._capped_names).with_traceback(
                    (error.__cause__ or error).__traceback__
                ) from None
            raise self._refusal(error) from None

        place = self._hook.plain.where(fork)
        if fork.unknown is not None:
            return self._either_way(fork.unknown, place, answers, chance, unknown_branches)
        if self._calls > _MOST_CALLS or len(answers) > _MOST_BRANCHES:
            raise UnsolvableError(
                f"The solver cannot read {place}: its draws have too many outcomes"
            )
        sides = {True: fork.chance, False: 1 - fork.chance}
        doubt = 0
        if len(answers) > _LONG_LOOP and chance * min(sides.values()) < _NEGLIGIBLE:
            cause = "a loop of draws was cut off"
            doubt = self._hook.known.number_of(Doubt(frozenset(), place, cause))
            if chance < _NEGLIGIBLE:
                return {}
        outcomes: Distribution = {}
        for answer, share in sides.items():
            side = self.distribution((*answers, answer), chance * share, unknown_branches)
            for outcome, probability in side.items():
                outcome = outcome._replace(doubt=doubt or outcome.doubt)
                outcomes[outcome] = outcomes.get(outcome, 0.0) + share * probability
        total = sum(outcomes.values()) if doubt else 1.0
        return {outcome: probability / total for outcome, probability in outcomes.items()}

    def _either_way(
        self, unknown: Unknown, place: str, answers: tuple[bool, ...], chance: float, count: int
    ) -> Distribution:
        """A branch on an unknown number is harmless if both sides have the same outcomes.

        That needs their draws to be independent of the branch, so the draws in it are lost to them.
        """
        if count < _MOST_UNKNOWN_BRANCHES:
            try:
                yes = self.distribution((*answers, True), chance, count + 1)
                no = self.distribution((*answers, False), chance, count + 1)
                if yes.keys() == no.keys() and all(
                    math.isclose(yes[outcome], no[outcome], rel_tol=1e-12) for outcome in yes
                ):
                    return yes
            except (UnsolvableError, UndecidedError):  # That side may be one that is never taken.
                if not unknown.names:
                    raise
        if unknown.names:
            unknown.needed()
        raise UnsolvableError(f"The solver cannot read {place}: {unknown.cause}")

    def _refusal(self, error: Exception) -> UnsolvableError:
        if isinstance(error, LaesError) and not isinstance(error, MisuseError):
            return UnsolvableError(f"The solver cannot read {error}")
        cause = str(error)
        if "'Draw'" in cause:
            cause = BAD_DRAW
        elif not isinstance(error, LaesError):
            cause = f"Python raises {type(error).__name__}: {error}"
        return UnsolvableError(f"The solver cannot read {self._hook.plain.where(error)}: {cause}")

    def _call(self, answers: tuple[bool, ...]) -> Outcome:
        hook = self._hook
        path = Path(answers)
        cells = _Cells(hook.known, path, hook.is_last_to_read_cost)
        cells.update(self._inputs)
        try:
            result = hook.plain.call(_Place(cells, path))
        except Exception as error:
            if path.needed is None:
                raise
            if path.needed.names:
                path.needed.needed()
            place = hook.plain.where(error.__cause__ or error)
            raise LaesError(f"{place}: {path.needed.cause}") from None

        has_capped_cost = False
        for row, line in cells.written.items():
            value = cells[row]
            value = value.added if isinstance(value, CostSoFar) else value
            has_capped_cost |= row == layout.EXTRA_COST and isinstance(value, CappedValue)
            try:
                cells.update({row: self._stored(row, value)})
            except (UndecidedError, MisuseError) as error:
                raise error.with_traceback(line) from None
        results = self._results(result)
        hook.plain.check_limits(cells, results[0])
        assigned = tuple(cells[row] if row in cells.written else None for row in hook.outputs)
        return Outcome(assigned, *results, has_capped_cost)

    def _stored(self, row: int, value: float | Draw | CappedValue) -> float:
        """The number that stands for an assigned value."""
        if isinstance(value, Draw):
            return value.mean
        if not isinstance(value, CappedValue):
            return float(value)
        if row == layout.EXTRA_COST:
            if value.low == -math.inf:
                value.undecided()
            self._effects.note_cost(self._hook, value)
            return value.low
        name = self._hook.known.names[row]
        cap = self._effects.caps[name]
        if value.low < cap and value.high > -cap:  # It falls from a cap, and nobody knows whereto.
            value.undecided()
        stored = value.low if value.low >= cap else value.high
        self._effects.note_assignment(name, value, stored)
        return stored

    def _results(self, result: Any) -> tuple[float, float, float]:
        """The result at the caps, and its two ends."""
        if isinstance(result, Unknown):
            result.needed()
        if isinstance(result, Draw):
            raise MisuseError(BAD_DRAW)
        if not isinstance(result, CappedValue):
            number = 1.0 if result is None else result
            return number, number, number
        if self._hook.name == "can_send":
            return self._results(float(bool(result)))
        if result.low < 0 or result.high > 1:
            result.undecided()
        self._effects.probability_sources |= result.sources
        return result.value, result.low, result.high

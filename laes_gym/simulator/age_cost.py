"""What an age costs: f in `age_penalty` x the sum over links of weight x f(age)."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.base.machine import require_memory
from laes_gym.base.snapshots import Snapshot
from laes_gym.compiled.dispatch import Block, Stage, with_numbers
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.views import link_view, run_view

# How far beyond an age a scheduler may look in a table of costs.
LOOKAHEAD = 1024
# A user's function is checked at once up to this age. Later ones are checked as runs reach them.
_CHECKED_AGES = 2**14
# Results keep the costs up to this age, and a folder of work compares them up to this one.
_SAVED_AGES = 4096
_COMPARED_AGES = 2**20
_GREATEST_AGE = 2.0**53  # No run is longer, and floats count no further.
_FAR_AGES = np.geomspace(2.0**16, _GREATEST_AGE, 38).round()
_GREATEST_COST = 1e305  # Some sums of such costs still fit in a float.
# A table has these columns for each age, from 0 on: its cost, and the sum of the costs up to it.
_COST, _SUM, _COLUMNS = range(3)
_BYTES_PER_AGE = 64  # While a table is built.
_NO_TABLE = np.zeros((1, 1))


@inlined
def tabled_cost(costs: Floats, age: float) -> float:
    cost: float = costs[_COLUMNS * int(age) + _COST]
    return cost


@inlined
def tabled_sum(costs: Floats, age: float) -> float:
    """f(1) + ... + f(age)."""
    total: float = costs[_COLUMNS * int(age) + _SUM]
    return total


@inlined
def tabled_expectation(costs: Floats, age: float, chance: float) -> float:
    """The mean of f(age + wait), where each slot ends the wait with that probability."""
    expected = 0.0
    waiting = 1.0
    last = tabled_cost(costs, age + LOOKAHEAD)
    for wait in range(1, LOOKAHEAD):
        cost = tabled_cost(costs, age + wait)
        if cost == last or waiting * (1 + abs(cost)) < 1e-12:
            return expected + waiting * cost
        expected += waiting * chance * cost
        waiting *= 1 - chance
    return expected + waiting * last


@stage
def _apply_power_cost(table: Floats, block: Block) -> None:
    is_quadratic = table[0]
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            cost = link.exact_age_weight * link.age * (link.age if is_quadratic else 1.0)
            link.weighted_age_cost = cost
            run.age_cost += cost


@stage
def _apply_tabled_cost(table: Floats, block: Block) -> None:
    _, links, lanes = block.state.shape
    costs = block.costs
    oldest = costs.shape[1] // _COLUMNS - LOOKAHEAD - 1
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            if link.age > oldest:
                raise LaesError(
                    "A mechanism raised an age by over 60,000 within a few slots, beyond the "
                    'table of the age_cost. Use smaller ages, or the "linear" or "quadratic" cost.'
                )
            cost = costs[int(link.cost_index), _COLUMNS * int(link.age) + _COST]
            link.weighted_age_cost = link.exact_age_weight * cost
            run.age_cost += link.weighted_age_cost


class AgeCost:
    """A cost with a closed form. Its `kind` tells schedulers which formula to use."""

    has_code = False
    """Whether it is a user's function, and not just numbers."""
    index: Ints | None = None
    """Where links have different costs, each link's place in `parts`."""

    def __init__(self, kind: str) -> None:
        self.kind = kind

    @property
    def parts(self) -> Sequence["AgeCost"]:
        """The distinct costs."""
        return [self]

    def of_link(self, link: int) -> "AgeCost":
        return self if self.index is None else self.parts[self.index[link]]

    def stage(self) -> Stage:
        """The stage that adds up each run's weighted costs."""
        if self.kind == "function":
            return Stage(_apply_tabled_cost)
        return with_numbers(_apply_power_cost, self.kind == "quadratic")

    def up_to(self, oldest: int) -> Floats:
        """f(1), ..., f(oldest)."""
        return np.arange(1.0, oldest + 1) ** (1 if self.kind == "linear" else 2)

    def at(self, ages: Floats, index: Floats) -> Floats:
        """The cost of each age, for links with these places in `parts`."""
        if self.kind != "function":
            return ages if self.kind == "linear" else ages * ages
        costs: Floats = self.cover(ages.max())[
            index.astype(int), _COLUMNS * ages.astype(int) + _COST
        ]
        return costs

    def from_below(self, ages: Floats) -> Floats:
        """The cost of any ages, however great. Where it is no good, no more than the true one."""
        return ages if self.kind == "linear" else ages * ages

    def from_above(self, ages: Floats) -> Floats:
        """Likewise, for rising ages: no less than the true one."""
        return self.from_below(np.minimum(ages, _GREATEST_AGE))

    def rise_beyond(self, age: int, excess: Floats) -> Floats:
        """No less than f(age + excess) - f(age), for a rising excess. Overflow gives infinity."""
        costs = self.from_above(age + np.append(0, np.ceil(excess)))
        is_finite = costs[1:] <= _GREATEST_COST
        return np.where(is_finite, costs[1:] - min(costs[0], _GREATEST_COST), np.inf)

    def cover(self, oldest: float) -> Floats:
        """A row of the table for each part, for looking `LOOKAHEAD` ahead of any age up to this."""
        return _NO_TABLE

    def check(self, oldest: int, overflow: bool = True) -> float:
        """Refuse a cost that is no good at some age up to this one. Gives the last good age."""
        return np.inf

    def to_dict(self) -> object:
        return self.kind

    def identity(self, oldest: int) -> object:
        """Data that differs wherever a cost up to this age does."""
        has_code = any(part.has_code for part in self.parts)
        reach = (
            min(max(oldest + LOOKAHEAD, _SAVED_AGES), _COMPARED_AGES) if has_code else _SAVED_AGES
        )
        return [self.index, *(part.up_to(reach) for part in self.parts)]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AgeCost) or self is other:
            return self is other
        if not np.array_equal(self.index, other.index):  # type: ignore[arg-type]
            return False
        is_saved = any(cost.kind == "function" and not cost.has_code for cost in (self, other))
        ages = _SAVED_AGES if is_saved else 4 * _CHECKED_AGES
        for first, second in zip(self.parts, other.parts, strict=True):
            if not np.array_equal(first.up_to(ages), second.up_to(ages)):
                return False
            if not is_saved and (first.from_above(_FAR_AGES) != second.from_above(_FAR_AGES)).any():
                return False
        return True

    def __hash__(self) -> int:
        return hash(self.parts[0].up_to(1)[0])

    def __deepcopy__(self, memo: dict[int, object]) -> "AgeCost":
        return self

    def __repr__(self) -> str:
        return self.kind


class TabledCost(AgeCost):
    """A user's function, as a table that grows with the ages that are met.

    From the first age at which the function is no good, the table stays level. So a scheduler may
    look ahead past that age, and only a run that could reach it is refused.
    """

    def __init__(self, name: str, function: Callable[[Any], Any] | Floats) -> None:
        """In saved results, which hold no code, `function` is the costs of the first ages."""
        self.kind = "function"
        self.name = name
        self.has_code = callable(function)
        self._function = Snapshot()(function)
        self.table = np.zeros(0)
        self._build(_SAVED_AGES)

    def __getstate__(self) -> tuple[str, bytes]:
        return self.name, cloudpickle.dumps(self._function)  # Plain pickle takes no lambda.

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        TabledCost.__init__(self, state[0], cloudpickle.loads(state[1]))

    def _call(self, oldest: int) -> Floats:
        """f(1), ..., f(oldest). Saved results hold only the first costs, and the rest are NaN."""
        if not callable(self._function):
            return np.append(self._function, np.full(oldest, np.nan))[:oldest]
        return self._call_on(np.arange(1, oldest + 1))

    def _call_on(self, ages: Ints) -> Floats:
        try:
            with np.errstate(all="ignore"):
                try:
                    costs = self._function(ages.astype(float))  # Floats do not wrap round.
                except (IndexError, TypeError):
                    costs = self._function(ages)
                return np.array(np.broadcast_to(costs, ages.shape), float)
        except Exception as error:
            raise LaesError(
                f"The age_cost {self.name} failed on an array of ages ({type(error).__name__}: "
                f"{error}). It must give a cost for each; use NumPy, as in np.maximum(age - 5, 0)."
            ) from error

    def _build(self, oldest: int) -> None:
        """Tabulate each cost and the running sum, up to `oldest`.

        A cost is good while it is a number of usable size, and has not fallen.
        """
        costs = self._call(oldest)
        is_number = np.abs(costs) <= _GREATEST_COST
        is_good = is_number & np.append(True, costs[1:] >= costs[:-1])
        good = oldest if is_good.all() else int(is_good.argmin())
        self.good_ages = good
        self._fault = ""
        self._overflows = good < oldest and abs(costs[good]) > _GREATEST_COST
        if good < oldest:
            self._fault = self._cause(costs, good)
            costs[good:] = costs[good - 1] if good else 0
        with np.errstate(over="ignore"):
            rows = np.column_stack([costs, np.cumsum(costs)])
        table = np.append([self._cost_of_zero(costs[0]), 0], rows)
        if not np.allclose(table[: len(self.table)], self.table, 1e-9, 0, equal_nan=True):
            raise LaesError(
                f"The age_cost {self.name} gives other costs than when its env was made. It must "
                "depend on the age alone; make a new env for a new cost."
            )
        table[: len(self.table)] = self.table
        self.table = table

    def _cost_of_zero(self, cost_of_one: float) -> float:
        """Only a mechanism can leave an age at 0. Where f(0) is no good, f(1) stands for it."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            cost = float(self._call_on(np.zeros(1, np.int64))[0])
            return cost if -np.inf < cost <= cost_of_one else cost_of_one
        return cost_of_one

    def _cause(self, costs: Floats, good: int) -> str:
        age = good + 1
        cost = costs[good]
        if not self.has_code:
            return f"is from saved results, which hold its costs up to age {good} and not its code."
        if np.isnan(cost):
            return f"gives NaN at age {age}. Give a number for every age from 1 on."
        if abs(cost) > _GREATEST_COST:
            return f"overflows at age {age}. Cap the age in it, as in np.minimum(age, 100)."
        return f"falls from {costs[good - 1]:g} to {cost:g} at age {age}. It must not decrease."

    def cover(self, oldest: float) -> Floats:
        while _COLUMNS * (oldest + LOOKAHEAD + 1) > len(self.table):
            ages = 2 * int(oldest + LOOKAHEAD)
            advice = f"An age_cost function needs a table of {ages:,} ages. Use smaller ages."
            require_memory(_BYTES_PER_AGE * ages, advice)
            self._build(ages)
        return self.table[None]

    def up_to(self, oldest: int) -> Floats:
        return self.cover(oldest)[0, _COLUMNS + _COST :: _COLUMNS][:oldest].copy()

    def _beyond_table(self, ages: Floats, unknown: float) -> Floats:
        """The table's costs up to the ages that are checked, and the function's beyond."""
        tabled_ages = np.minimum(ages, _CHECKED_AGES).astype(int)
        costs: Floats = self.cover(tabled_ages.max())[0, _COLUMNS * tabled_ages + _COST]
        is_far = ages > min(self.good_ages, _CHECKED_AGES)
        if is_far.any():
            far_costs = np.full(is_far.sum(), unknown)
            with contextlib.suppress(LaesError):
                far_costs = self._call_on(np.minimum(ages[is_far], _GREATEST_AGE).astype(np.int64))
            costs[is_far] = np.fmax(costs[is_far], far_costs)
        return costs

    def from_below(self, ages: Floats) -> Floats:
        return np.minimum(self._beyond_table(ages, -np.inf), _GREATEST_COST)

    def from_above(self, ages: Floats) -> Floats:
        return np.maximum.accumulate(self._beyond_table(ages, np.inf))

    def check(self, oldest: int, overflow: bool = True) -> float:
        self.cover(min(oldest, _CHECKED_AGES))
        if self._fault and oldest > self.good_ages and (overflow or not self._overflows):
            raise LaesError(f"The age_cost {self.name} {self._fault}")
        return self.good_ages

    def to_dict(self) -> object:
        return {"name": self.name, "costs": self.up_to(_SAVED_AGES)}

    def __repr__(self) -> str:
        return f"the function {self.name}"


class PerLinkCosts(AgeCost):
    """A cost for each link. Links with the same cost share a row of the table."""

    index: Ints

    def __init__(self, parts: Sequence[AgeCost], index: Ints) -> None:
        self.kind = "function"
        self._parts = list(parts)
        self.index = index
        self.has_code = any(part.has_code for part in parts)
        self._table = np.zeros((1, 0))

    @property
    def parts(self) -> Sequence[AgeCost]:
        return self._parts

    def cover(self, oldest: float) -> Floats:
        if _COLUMNS * (oldest + LOOKAHEAD + 1) > self._table.shape[1]:
            rows = [part.cover(2 * oldest)[0] for part in self._parts]
            self._table = np.array([row[: min(map(len, rows))] for row in rows])
        return self._table

    def up_to(self, oldest: int) -> Floats:
        raise LaesError("These links have costs of their own; ask `of_link(link)` for one.")

    def check(self, oldest: int, overflow: bool = True) -> float:
        return min(part.check(oldest, overflow) for part in self._parts)

    def to_dict(self) -> object:
        return {"parts": [part.to_dict() for part in self._parts], "index": self.index}

    def __repr__(self) -> str:
        return f"per link ({checks.listed([getattr(part, 'name', '') for part in self._parts], 4)})"


AgeCostLike: TypeAlias = str | Callable[[Any], Any] | Sequence[Any] | Mapping[str, Any] | AgeCost
"""A cost's name, a function of an array of ages, a list with one for each link, or a saved one."""


def _per_link(costs: Sequence[object]) -> AgeCost:
    places: dict[int | str, int] = {}
    parts: list[AgeCost] = []
    for entry in costs:
        if places.setdefault(entry if isinstance(entry, str) else id(entry), len(parts)) == len(
            parts
        ):
            cost = age_cost_from(entry)
            if cost.index is not None:
                raise LaesError("age_cost must be a flat list, with one cost for each link.")
            powers = {"linear": np.positive, "quadratic": np.square}
            parts.append(TabledCost(cost.kind, powers[cost.kind]) if cost.kind in powers else cost)
    index = [places[entry if isinstance(entry, str) else id(entry)] for entry in costs]
    return PerLinkCosts(parts, np.array(index))


def age_cost_from(cost: object, links: int | None = None) -> AgeCost:
    """The cost that a name, a function, a list of those or a saved `to_dict()` stands for."""
    if isinstance(cost, Sequence | np.ndarray) and not isinstance(cost, str) and len(cost):
        cost = _per_link(list(cost))
    elif isinstance(cost, Mapping) and "parts" in cost:
        cost = PerLinkCosts(list(map(age_cost_from, cost["parts"])), cost["index"])
    if isinstance(cost, AgeCost):
        if cost.index is not None and links not in (None, len(cost.index)):
            raise LaesError(
                f"age_cost has {len(cost.index)} costs for {links} links; give one each."
            )
        return cost
    if isinstance(cost, Mapping):
        return TabledCost(cost["name"], cost["costs"])
    if callable(cost):
        return TabledCost(name_of(cost), cost)
    kinds = ("linear", "quadratic")
    return AgeCost(checks.one_of("age_cost (a function of ages will do too)", cost, kinds))

"""What an age costs: f in `age_penalty` x the sum over links of weight x f(age)."""

from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import AGE, COST_WEIGHT, SLOT_COST
from laes_gym.compiled.plugs import Kernel

# How far beyond an age a scheduler may look in a table of costs.
REACH = 1024
_CHECKED_AGES, _SAVED_AGES, _GREATEST_COST = 2**14, 4096, 1e305
# A table has these columns for each age, from 0 on: its cost, and the sum of the costs up to it.
_COST, _SUM, _COLUMNS = range(3)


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
    """The mean of f(age + wait), where each slot ends the wait with that chance."""
    expected, waiting, last = 0.0, 1.0, tabled_cost(costs, age + REACH)
    for wait in range(1, REACH):
        cost = tabled_cost(costs, age + wait)
        if cost == last or waiting * (1 + abs(cost)) < 1e-12:
            return expected + waiting * cost
        expected += waiting * chance * cost
        waiting *= 1 - chance
    return expected + waiting * last


@kernel
def _charge_linear(costs: Floats, state: Floats, figures: Floats) -> None:
    for link in range(state.shape[1]):
        for lane in range(state.shape[2]):
            figures[SLOT_COST, lane] += state[COST_WEIGHT, link, lane] * state[AGE, link, lane]


@kernel
def _charge_quadratic(costs: Floats, state: Floats, figures: Floats) -> None:
    for link in range(state.shape[1]):
        for lane in range(state.shape[2]):
            age = state[AGE, link, lane]
            figures[SLOT_COST, lane] += state[COST_WEIGHT, link, lane] * age * age


@kernel
def _charge_tabled(costs: Floats, state: Floats, figures: Floats) -> None:
    for link in range(state.shape[1]):
        for lane in range(state.shape[2]):
            cost = tabled_cost(costs, state[AGE, link, lane])
            figures[SLOT_COST, lane] += state[COST_WEIGHT, link, lane] * cost


class AgeCost:
    """A cost with a closed form. Its `kind` tells schedulers which formula to use."""

    table: Floats = np.zeros(1)

    def __init__(self, kind: str) -> None:
        self.kind = kind

    @property
    def charge(self) -> Kernel:
        """The kernel that adds each run's weighted costs to SLOT_COST."""
        return _charge_linear if self.kind == "linear" else _charge_quadratic

    def up_to(self, oldest: int) -> Floats:
        """f(1), ..., f(oldest)."""
        return np.arange(1.0, oldest + 1) ** (1 if self.kind == "linear" else 2)

    def check(self, oldest: int) -> None:
        """Refuse a cost that is no good at some age up to this one."""

    def document(self) -> Any:
        return self.kind

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AgeCost) and (
            self is other or np.array_equal(self.up_to(_SAVED_AGES), other.up_to(_SAVED_AGES))
        )

    def __hash__(self) -> int:
        return hash(self.up_to(1)[0])

    def __deepcopy__(self, memo: Any) -> "AgeCost":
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
        self.kind, self.name, self._function = "function", name, function
        self._build(_SAVED_AGES)

    def __getstate__(self) -> tuple[str, bytes]:
        return self.name, cloudpickle.dumps(self._function)  # Plain pickle takes no lambda.

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        TabledCost.__init__(self, state[0], cloudpickle.loads(state[1]))

    @property
    def charge(self) -> Kernel:
        return _charge_tabled

    @property
    def has_code(self) -> bool:
        return callable(self._function)

    def _call(self, oldest: int) -> Floats:
        if not callable(self._function):
            return np.append(self._function, np.full(oldest, np.nan))[:oldest]
        ages = np.arange(1, oldest + 1)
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
        costs = self._call(oldest)
        is_number = np.abs(costs) <= _GREATEST_COST
        is_good = is_number & np.append(True, costs[1:] >= costs[:-1])
        good = oldest if is_good.all() else int(is_good.argmin())
        self.good_ages, self._fault = good, ""
        if good < oldest:
            self._fault = self._cause(costs, good)
            costs[good:] = costs[good - 1] if good else 0
        with np.errstate(over="ignore"):
            rows = np.column_stack([costs, np.cumsum(costs)])
        self.table = np.append([costs[0], 0], rows)

    def _cause(self, costs: Floats, good: int) -> str:
        age, cost = good + 1, costs[good]
        if not self.has_code:
            return f"is from saved results, which hold its costs up to age {good} and not its code."
        if np.isnan(cost):
            return f"gives NaN at age {age}. Give a number for every age from 1 on."
        if abs(cost) > _GREATEST_COST:
            return f"overflows at age {age}. Cap the age in it, as in np.minimum(age, 100)."
        return f"falls from {costs[good - 1]:g} to {cost:g} at age {age}. It must not decrease."

    def cover(self, oldest: float) -> Floats:
        """The table, for looking `REACH` ahead of any age up to this one."""
        while _COLUMNS * (oldest + REACH + 1) > len(table := self.table):
            self._build(2 * int(oldest + REACH))
        return table

    def up_to(self, oldest: int) -> Floats:
        return self.cover(oldest)[_COLUMNS + _COST :: _COLUMNS][:oldest].copy()

    def check(self, oldest: int) -> None:
        self.cover(min(oldest, _CHECKED_AGES))
        if self._fault and oldest > self.good_ages:
            raise LaesError(f"The age_cost {self.name} {self._fault}")

    def document(self) -> Any:
        return {"name": self.name, "costs": self.up_to(_SAVED_AGES)}

    def __repr__(self) -> str:
        return f"the function {self.name}"


def age_cost_from(given: Any) -> AgeCost:
    """The cost that a name, a function or a saved `document()` stands for."""
    if isinstance(given, AgeCost):
        return given
    if isinstance(given, Mapping):
        return TabledCost(given["name"], given["costs"])
    if callable(given):
        return TabledCost(name_of(given), given)
    kinds = ("linear", "quadratic")
    return AgeCost(checks.one_of("age_cost (a function of ages will do too)", given, kinds))

"""What a table's bound is found for, and what it is."""

from collections.abc import Mapping
from typing import NamedTuple

from laes_gym.base.arrays import Floats, Keys
from laes_gym.simulator.settings import Settings


class Runs(NamedTuple):
    """With `may_waste`, an agent may send on a channel that it sees to be OFF."""

    settings: Settings
    keys: Keys
    may_waste: bool


class UpperBound(NamedTuple):
    """A reward per slot over the runs' horizon.

    Its kind is "optimum", "upper bound", or "estimate" if it is not proved. `reason` says how it
    was found, or why `value` is None.
    """

    value: float | None
    kind: str
    reason: str = ""

    @property
    def is_proved(self) -> bool:
        return self.kind in ("optimum", "upper bound")


class ConstrainedBound(UpperBound):
    """A bound for schedulers that keep the limits. Any other earns at most this, plus the sum of
    its excess over each limit times that limit's multiplier.
    """

    multipliers: Mapping[str, Floats]


def with_multipliers(bound: UpperBound, multipliers: Mapping[str, Floats]) -> UpperBound:
    if not multipliers:
        return bound
    constrained = ConstrainedBound(*bound)
    constrained.multipliers = multipliers
    return constrained


def multipliers_of(bound: UpperBound) -> Mapping[str, Floats]:
    """By each constraint's name, one for each link. A bound that ignores the limits has none."""
    return bound.multipliers if isinstance(bound, ConstrainedBound) else {}

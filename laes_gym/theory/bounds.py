"""What a table's bound is found for, and what it is."""

from typing import NamedTuple

from laes_gym.base.arrays import Keys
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

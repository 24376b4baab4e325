"""What reading a link reveals about its caps, beside the MDP itself."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from laes_gym.theory.reading.intervals import CappedValue, Rise, added_rises

Caps = dict[str, int]


class Doubt(NamedTuple):
    """A place at which the MDP may not be optimistic. Higher caps on `names` may remove it."""

    names: frozenset[str]
    place: str
    cause: str = "it depends on how far that lies beyond its cap"
    is_periodic: bool = False

    def describe(self, caps: Mapping[str, int]) -> str:
        capped = " and ".join(
            f"{name!r} is capped at {caps[name]:,}" for name in sorted(self.names)
        )
        return f"{capped}{capped and ', and '}in {self.place}, {self.cause}"


@dataclasses.dataclass
class CapEffects:
    """Where the numbers at one set of caps went, in all the slots that were read with them."""

    caps: Caps
    overshoots: dict[str, float] = dataclasses.field(default_factory=lambda: defaultdict(float))
    """The furthest that each quantity passed its cap in one slot."""
    probability_sources: set[str] = dataclasses.field(default_factory=set)
    limited: dict[str, str] = dataclasses.field(default_factory=dict)
    """For each limited cost whose quantity reaches its cap, that quantity."""
    _cost_sources: set[str] = dataclasses.field(default_factory=set)
    _cost_rises: dict[object, Rise] = dataclasses.field(default_factory=dict)
    _sources: dict[str, set[str]] = dataclasses.field(default_factory=lambda: defaultdict(set))
    _runaways: set[str] = dataclasses.field(default_factory=set)

    def note_assignment(self, name: str, assigned: CappedValue, stored: float) -> None:
        """`stored` stands for that interval in the quantity of this name."""
        self._sources[name] |= assigned.sources
        rise = assigned.rise
        keeps_excess = rise is not None and len(rise) == 2 and rise[0] == 0 and rise[1] <= 1
        if stored != assigned.value or not keeps_excess:
            self._runaways.add(name)

    def note_limited(self, cost: str, quantity: str) -> None:
        self.limited[cost] = quantity
        self._cost_sources.add(quantity)

    def note_cost(self, hook: object, cost: CappedValue) -> None:
        """The MDP charges the low end of that cost."""
        self._cost_sources |= cost.sources
        rise = added_rises(cost.rise, (cost.value - cost.low,))
        known = self._cost_rises.get(hook, (0.0,))
        if rise is None or known is None:
            self._cost_rises[hook] = None
            return
        size = max(len(rise), len(known))
        padded = (np.pad(terms, (0, size - len(terms))) for terms in (rise, known))
        self._cost_rises[hook] = tuple(np.maximum(*padded).tolist())

    def costly_quantities(self, age_costs: bool) -> set[str]:
        """Those whose excess over their cap reaches a cost, at once or through another."""
        names = set(self._cost_sources) | ({"age"} if age_costs else set())
        while True:
            sources = {source for name in names for source in self._sources[name]}
            if "age" in names and "packet_age" in self.caps:
                sources.add("packet_age")
            if sources <= names:
                return names
            names |= sources

    def cost_rise(self, names: set[str]) -> Rise:
        """That of all hooks' costs together. None also if an excess can multiply."""
        return None if names & self._runaways else added_rises(*self._cost_rises.values())

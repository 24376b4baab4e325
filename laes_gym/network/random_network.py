"""A new network in each episode."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.classes.mechanism import Mechanism
from laes_gym.compiled import draws, layout
from laes_gym.network.channels.markov import Correlated
from laes_gym.network.channels.on_off import OnOff
from laes_gym.network.constraints import Constraint
from laes_gym.network.interference.base import Interference
from laes_gym.network.min_delivery import check_feasible
from laes_gym.network.network import BaseNetwork, checked_interference, common_links, numbered_names
from laes_gym.network.values.drifting import LEAST_MEAN, Drifting
from laes_gym.network.values.steady import Bernoulli, NoValues


def _range(name: str, pair: Any, check: Callable[[str, Any], Floats]) -> Floats | None:
    if pair is None:
        return None
    if np.shape(pair) != (2,) or (ends := check(name, pair))[0] > ends[1]:
        raise LaesError(f"{name} of a RandomNetwork must be a range (low, high); got {pair!r}.")
    return ends


class RandomNetwork(BaseNetwork):
    """A new network in each episode, with means from U(0.1, 1) and ON probabilities from U(0.2, 1).

    Args:
        links: The number of links.
        interference: `AtMost`, a `ConflictGraph` or a `ScheduleList`. Default: `AtMost(1)`.
        channel_known: False if a channel shows only when its link is tried.
        correlation: A range (low, high) in [0, 1) for the correlation r between a channel's slots.
            With ON probability p, it is Gilbert-Elliott with `on_to_off` (1 - r)(1 - p).
        drift: The probability that a link's mean is drawn anew after a slot.
        age_weights: A range (low, high) for the links' age weights.
        arrivals: A range (low, high) for their probabilities of a new packet.
        values: False if packets have no value, so that only age counts.
        mechanisms: Rules to add to the model, each a `Mechanism`.
        min_delivery: As for `Network`: one number, or one for each link.
        initial_ages: As for `Network`: one number, or one for each link.
        constraints: As for `Network`. Their averages are over the networks too.

    Example:
        >>> laes_gym.RandomNetwork(20, laes_gym.AtMost(3), values=False)
        RandomNetwork(20 links, AtMost(3), no values)
    """

    LEAST_MEAN = LEAST_MEAN
    LEAST_CHANCE = 0.2

    def __init__(
        self,
        links: int,
        interference: Interference | None = None,
        *,
        channel_known: bool = True,
        correlation: ArrayLike | None = None,
        drift: float | None = None,
        age_weights: ArrayLike | None = None,
        arrivals: ArrayLike | None = None,
        values: bool = True,
        mechanisms: Iterable[Mechanism] = (),
        min_delivery: ArrayLike | None = None,
        initial_ages: ArrayLike | None = None,
        constraints: Iterable[Constraint] = (),
    ) -> None:
        self.links = checks.whole("links", links, 1, draws.MOST_LINKS)
        self.correlation = _range("correlation", correlation, checks.unit_array)
        if self.correlation is not None and self.correlation[0] == 1:
            raise LaesError("A correlation of 1 never switches; start the range below 1.")
        self.drift = None if drift is None else checks.chance("drift", drift)
        self.age_weights = _range("age_weights", age_weights, checks.positive_array)
        self.arrivals = _range("arrivals", arrivals, checks.unit_array)
        unused = np.ones(self.links)
        self.values = Drifting(unused, self.drift) if self.drift else Bernoulli(unused)
        if not checks.flag("values", values):
            if self.drift:
                raise LaesError("Only values drift. Leave out `drift`, or values=False.")
            self.values = NoValues(self.links)
        self.channels = OnOff(unused) if self.correlation is None else Correlated(unused)
        # Each run brings its own means and probabilities, and `trajectory` shows the means.
        self.values.without_numbers("means")
        self.channels.without_numbers("chances")
        self.interference = checked_interference(interference)
        common_links({"the network": self.values, "interference": self.interference})
        self.names = self.interference.names or numbered_names(self.links)
        self.channel_known = checks.flag("channel_known", channel_known)
        self._set_rules(mechanisms or (), constraints, min_delivery, initial_ages)
        if self.min_delivery is not None:
            check_feasible(  # Against the best network that could be drawn.
                self.min_delivery,
                self.names,
                self.interference,
                np.ones(self.links),
                None if self.arrivals is None else np.full(self.links, self.arrivals[1]),
                is_independent=False,
                is_seen=self.channel_known,
            )

    def _arguments(self) -> dict[str, Any]:
        own = {"links": self.links, "correlation": self.correlation, "drift": self.drift}
        return super()._arguments() | own | {"values": self.has_values}

    def truth(self, keys: Keys) -> dict[int, Floats]:
        ranges: list[tuple[int, int, Any]] = [
            (layout.MEAN, draws.MEAN_DRAW, (self.LEAST_MEAN, 1) if self.has_values else (0, 0)),
            (layout.ON_PROBABILITY, draws.PROBABILITY_DRAW, (self.LEAST_CHANCE, 1)),
            (layout.TRUE_CORRELATION, draws.CORRELATION_DRAW, self.correlation),
            (layout.COST_WEIGHT, draws.WEIGHT_DRAW, self.age_weights),
            (layout.ARRIVAL_PROBABILITY, draws.ARRIVAL_DRAW, self.arrivals),
        ]
        return {
            field: ends[0] + (ends[1] - ends[0]) * draws.uniforms(keys, 0, self.links, purpose)
            for field, purpose, ends in ranges
            if ends is not None
        }

    def additions(self) -> dict[str, object]:
        arguments = {"correlation": self.correlation, "drift": self.drift}
        used = {name: value for name, value in arguments.items() if value is not None}
        return used | super().additions()

    def to_dict(self) -> dict[str, object]:
        return {
            "kind": "random",
            "links": self.links,
            "interference": self.interference.to_dict(),
            "channel_known": self.channel_known,
            **({} if self.has_values else {"values": False}),
            **self.additions(),
        }

"""A new network in each episode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import draws, layout
from laes_gym.network.channels.markov import Correlated
from laes_gym.network.channels.on_off import OnOff
from laes_gym.network.interference.base import Interference
from laes_gym.network.network import BaseNetwork, checked_interference, common_links, numbered_names
from laes_gym.network.values.drifting import LEAST_MEAN, Drifting
from laes_gym.network.values.steady import Bernoulli


def _range(name: str, given: Any, check: Callable[[str, Any], Floats]) -> Floats | None:
    if given is None:
        return None
    if np.shape(given) != (2,) or (ends := check(name, given))[0] > ends[1]:
        raise LaesError(f"{name} of a RandomNetwork must be a range (low, high); got {given!r}.")
    return ends


class RandomNetwork(BaseNetwork):
    """A new network each episode: Bernoulli means from U(0.1, 1), ON chances from U(0.2, 1).

    Args:
        correlation: A range (low, high) in [0, 1) for the correlation r between a channel's slots.
            With ON chance p, it is Gilbert-Elliott with `on_to_off` (1 - r)(1 - p).
        drift: The chance that a link's mean is drawn anew after a slot.
        age_weights: A range for the links' age weights.
        arrivals: A range for their chances of a new packet.
    """

    LEAST_MEAN, LEAST_CHANCE = LEAST_MEAN, 0.2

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
    ) -> None:
        self.links = checks.whole("links", links, 1, draws.MOST_LINKS)
        self.correlation = _range("correlation", correlation, checks.unit_array)
        if self.correlation is not None and self.correlation[0] == 1:
            raise LaesError("A correlation of 1 never switches; start the range below 1.")
        self.drift = None if drift is None else checks.chance("drift", drift)
        self.age_weights = _range("age_weights", age_weights, checks.positive_array)
        self.arrivals = _range("arrivals", arrivals, checks.unit_array)
        # The parts give the kind of draw; each run brings its own means and chances.
        means = np.full(self.links, (1 + self.LEAST_MEAN) / 2)
        chances = np.full(self.links, (1 + self.LEAST_CHANCE) / 2)
        self.values = Drifting(means, self.drift) if self.drift else Bernoulli(means)
        self.channels = OnOff(chances) if self.correlation is None else Correlated(chances)
        self.interference = checked_interference(interference)
        common_links({"the network": self.values, "interference": self.interference})
        self.names = self.interference.names or numbered_names(self.links)
        self.channel_known = checks.flag("channel_known", channel_known)

    def truth(self, keys: Keys) -> dict[int, Floats]:
        ranges: list[tuple[int, int, Any]] = [
            (layout.MEAN, draws.MEAN_DRAW, (self.LEAST_MEAN, 1)),
            (layout.CHANCE, draws.CHANCE_DRAW, (self.LEAST_CHANCE, 1)),
            (layout.TRUE_CORRELATION, draws.CORRELATION_DRAW, self.correlation),
            (layout.COST_WEIGHT, draws.WEIGHT_DRAW, self.age_weights),
            (layout.ARRIVAL_CHANCE, draws.ARRIVAL_DRAW, self.arrivals),
        ]
        return {
            field: ends[0] + (ends[1] - ends[0]) * draws.uniforms(keys, 0, self.links, purpose)
            for field, purpose, ends in ranges
            if ends is not None
        }

    def additions(self) -> dict[str, Any]:
        given = {"correlation": self.correlation, "drift": self.drift}
        used = {name: value for name, value in given.items() if value is not None}
        return used | super().additions()

    def document(self) -> dict[str, Any]:
        return {
            "kind": "random",
            "links": self.links,
            "interference": self.interference.document(),
            "channel_known": self.channel_known,
            **self.additions(),
        }

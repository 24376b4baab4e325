"""Schedulers that learn nothing, as floors for a comparison."""

from typing import Any

import numpy as np

from laes_gym import AtMost
from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import AGENT_DRAW, counter, uniform
from laes_gym.compiled.kernels import kernel
from laes_gym.scheduling.scheduler import Scheduler


@kernel
def _weigh_at_random(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    for link in range(len(weight)):
        draw = counter(slot, link, AGENT_DRAW)
        for lane in range(len(keys)):
            weight[link, lane] = uniform(keys[lane] + draw)


class Random(Scheduler):
    """Serve ON links by weights drawn anew in each slot."""

    weigh = staticmethod(_weigh_at_random)


@kernel
def _weigh_in_turn(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    links = len(weight)
    first = slot * int(table[links]) % links
    for link in range(links):
        for lane in range(len(keys)):
            weight[link, lane] = table[(link - first) % links]


class RoundRobin(Scheduler):
    """Serve the links in a fixed cycle; a link that is OFF gives its turn to the next that fits.

    The cycle moves on by K a slot under `AtMost(K)`, and by one under other interference.
    """

    weigh = staticmethod(_weigh_in_turn)

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        network = self.settings.network
        place = np.arange(network.links, dtype=float)
        if isinstance(network.interference, AtMost):
            self.table = np.append(network.links - place, network.interference.count)
        else:  # Each link outweighs all that come after it together.
            self.table = np.append(0.4**place, 1)

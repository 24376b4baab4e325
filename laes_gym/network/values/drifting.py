"""Values whose means jump now and then."""

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import DRIFT_DRAW, counter, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import MEAN
from laes_gym.network.values.steady import Bernoulli

LEAST_MEAN = 0.1


@stage
def _move(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    (chance,) = table
    stretch = (1 - LEAST_MEAN) / chance
    if slot:
        for link in range(state.shape[1]):
            draw = counter(slot, link, DRIFT_DRAW)
            for lane in range(len(keys)):
                # A draw below the probability is uniform there, so it gives the new mean too.
                drawn = uniform(keys[lane] + draw)
                mean = state[MEAN, link, lane]
                state[MEAN, link, lane] = LEAST_MEAN + stretch * drawn if drawn < chance else mean


class Drifting(Bernoulli, stored_as="drifting"):
    """Bernoulli packet values whose means jump from time to time.

    Args:
        means: Each link's mean at the start.
        chance: The probability that a link's mean is drawn anew from U(0.1, 1) after a slot.

    Example:
        >>> laes_gym.Network(laes_gym.Drifting([0.9, 0.2], chance=0.01))
        Network(2 links, AtMost(1))
    """

    move = staticmethod(_move)
    independent = False

    def __init__(self, means: ArrayLike, chance: float) -> None:
        super().__init__(means)
        self.chance = checks.chance("Drifting's chance", chance)
        self.table = np.array([self.chance])

    def arguments(self) -> dict[str, object]:
        return {"means": self.means, "chance": self.chance}

"""Channels that are drawn anew in each slot."""

from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import CHANNEL_DRAW, counter, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import ON, ON_PROBABILITY
from laes_gym.network.channels.base import Channels


@stage
def _draw(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    for link in range(state.shape[1]):
        draw = counter(slot, link, CHANNEL_DRAW)
        for lane in range(len(keys)):
            state[ON, link, lane] = uniform(keys[lane] + draw) < state[ON_PROBABILITY, link, lane]


class OnOff(Channels, stored_as="on_off"):
    """The paper's channels: each is ON with its own probability, anew in each slot."""

    draw = staticmethod(_draw)
    independent = True

    def __init__(self, chances: ArrayLike) -> None:
        self.chances = checks.unit_array("channels", chances)
        self.links = len(self.chances)

    def arguments(self) -> dict[str, object]:
        return {"chances": self.chances}

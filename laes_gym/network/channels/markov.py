"""Channels that tend to stay as they are."""

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import CHANNEL_DRAW, counter, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import ON, ON_PROBABILITY, ORIGIN, TRUE_CORRELATION
from laes_gym.compiled.tables import floats, pack
from laes_gym.network.channels.base import Channels
from laes_gym.network.channels.on_off import OnOff

_ON_TO_OFF, _OFF_TO_ON = range(2)


@stage
def _draw(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    on_to_off = floats(table, _ON_TO_OFF)
    off_to_on = floats(table, _OFF_TO_ON)
    for link in range(state.shape[1]):
        draw = counter(slot, link, CHANNEL_DRAW)
        for lane in range(len(keys)):
            origin = int(state[ORIGIN, link, lane])
            after = 1 - on_to_off[origin] if state[ON, link, lane] else off_to_on[origin]
            chance = after if slot else state[ON_PROBABILITY, link, lane]
            state[ON, link, lane] = uniform(keys[lane] + draw) < chance


class GilbertElliott(Channels, stored_as="gilbert_elliott"):
    """A two-state Markov channel for each link, started in its steady state.

    Args:
        on_to_off: The probability that an ON channel is OFF in the next slot.
        off_to_on: The reverse. Each is one number, or a list with one for each link.

    Example:
        >>> bursts = laes_gym.GilbertElliott(on_to_off=0.125, off_to_on=0.375)
        >>> laes_gym.Network([0.9, 0.5], bursts).on_chances.tolist()
        [0.75, 0.75]
    """

    draw = staticmethod(_draw)

    def __init__(self, on_to_off: ArrayLike, off_to_on: ArrayLike) -> None:
        arguments = {"on_to_off": on_to_off, "off_to_on": off_to_on}
        down, up = (
            checks.unit_array(name, [value] if np.isscalar(value) else value)
            for name, value in arguments.items()
        )
        lengths = {np.size(value) for value in arguments.values() if not np.isscalar(value)}
        if len(lengths) > 1:
            raise LaesError(
                f"on_to_off has {len(down)} links and off_to_on has {len(up)}; make them equal."
            )
        self.on_to_off, self.off_to_on = np.broadcast_arrays(down, up)
        moves = self.on_to_off + self.off_to_on
        checks.every("(on_to_off + off_to_on)", moves, moves > 0, "above 0 for a steady state")
        self.chances = self.off_to_on / moves
        self.links = lengths.pop() if lengths else None
        self.table = pack(self.on_to_off, self.off_to_on)

    def correlations(self) -> Floats:
        return np.asarray(1 - self.on_to_off - self.off_to_on)

    def arguments(self) -> dict[str, object]:
        return {"on_to_off": self.on_to_off, "off_to_on": self.off_to_on}


@stage
def _draw_correlated(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    for link in range(state.shape[1]):
        draw = counter(slot, link, CHANNEL_DRAW)
        for lane in range(len(keys)):
            steady = state[ON_PROBABILITY, link, lane]
            pull = state[TRUE_CORRELATION, link, lane] * (state[ON, link, lane] - steady)
            state[ON, link, lane] = uniform(keys[lane] + draw) < steady + (pull if slot else 0.0)


class Correlated(OnOff):
    """A random network's Gilbert-Elliott channels. Each run brings its own parameters."""

    draw = staticmethod(_draw_correlated)
    independent = False

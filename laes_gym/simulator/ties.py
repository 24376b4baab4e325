"""From a scheduler's weights to those that interference chooses by."""

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import TIE_DRAW, counter, uniform
from laes_gym.compiled.kernels import kernel

_FLOOR = 1e-150
_NUDGE = 2.0**-32


@kernel
def break_ties(weight: Floats, channel: Floats, keys: Keys, slot: int, at_random: bool) -> None:
    """Drop the links that are OFF, lift a weight of 0 just above it, and nudge the rest apart.

    The nudge is under 2^-32 of a weight: random, or greatest for the lowest index. That makes it
    one tie rule for every kind of interference.
    """
    links = len(weight)
    for link in range(links):
        draw, by_index = counter(slot, link, TIE_DRAW), (links - link) / links
        for lane in range(len(keys)):
            nudge = 1 + _NUDGE * (uniform(keys[lane] + draw) if at_random else by_index)
            weight[link, lane] = (weight[link, lane] + _FLOOR) * nudge * channel[link, lane]

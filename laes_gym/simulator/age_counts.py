"""How often each age occurs in a run, over its links and slots. The memory for that is fixed."""

import math

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import AGE

EXACT_AGES = 1024
"""Each age up to this has a bin of its own."""
# Each further bin is wider by this factor, so its middle is within 1% of any age in it.
_LOG_WIDTH = math.log(1.018)
_WIDE_BINS = math.ceil(math.log(2 * MOST_SLOTS / EXACT_AGES) / _LOG_WIDTH)
BINS = EXACT_AGES + 1 + _WIDE_BINS


def ages_of_bins(within: float = 0.5) -> Floats:
    """The age that each bin stands for: that share of the way through it, where it is wide."""
    wide = EXACT_AGES * np.exp((np.arange(_WIDE_BINS) + within) * _LOG_WIDTH)
    return np.append(np.arange(EXACT_AGES + 1), np.floor(wide))


@stage
def _count_ages(table: Floats, block: Block) -> None:
    """The table holds the counts as [block, bin, lane]. Unsigned indices spare Numba a test."""
    ages = block.state[AGE]
    links, lanes = ages.shape
    counts = table[block.first_run * BINS :]
    for link in range(links):
        for lane in range(lanes):
            age = ages[link, lane]
            if age > EXACT_AGES:
                age = EXACT_AGES + 1 + min(math.log(age / EXACT_AGES) / _LOG_WIDTH, _WIDE_BINS - 1)
            counts[np.uint64(int(age) * lanes + lane)] += 1


class AgeCounts:
    """`counts` is [block, bin, lane]."""

    def __init__(self, blocks: int, lanes: int) -> None:
        self.counts = np.zeros((blocks, BINS, lanes))

    def stage(self) -> Stage:
        return Stage(_count_ages, self.counts.reshape(-1))

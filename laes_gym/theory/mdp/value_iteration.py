"""Relative value iteration, for MDPs that are too large to factor.

Whatever the values h are, the best long-run reward is at most the largest Th - h, and the policy
that is greedy for h earns at least the smallest (Puterman, section 8.5).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.theory.mdp.bracket import ROUNDING

# A step of less than 1 keeps the iteration from cycling where a policy is periodic.
_STEP = 0.75
_SWEEPS_BETWEEN_CHECKS = 4


class Residuals(NamedTuple):
    """The smallest and the largest Th - h, and whether they came as close as was asked."""

    low: float
    high: float
    have_met: bool


def iterate(
    backup: Callable[[Floats], Floats],
    values: Floats,
    are_close: Callable[[float, float], bool],
    most_sweeps: int,
) -> Residuals:
    """Improve `values` in place with the Bellman operator `backup`. Gives their residuals."""
    sweeps = 0
    while True:
        change = backup(values) - values
        if sweeps % _SWEEPS_BETWEEN_CHECKS == 0:
            rounding = ROUNDING * np.abs(values)
            ends = float((change + rounding).min()), float((change - rounding).max())
            low, high = sorted(ends)
            if are_close(low, high) or sweeps >= most_sweeps:
                return Residuals(low, high, are_close(low, high))
        change -= change.flat[0]
        change *= _STEP
        values += change
        sweeps += 1

"""A number that is known to lie between two values, and when that counts as a proof."""

import math
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats

TOLERANCE = 1e-4
"""An optimum is proved once its two values are this close, relative to its scale."""
AIM = 2e-5
"""Caps grow until they are this close, while the budget lasts."""
WIDEST_ESTIMATE = 0.01
"""If they stay further apart than this, no number is given."""
ROUNDING = 1e-14
"""A difference below this share of the terms that make it is floating-point error."""

# An optimum may be 0 because its terms cancel. It is then judged against this share of them.
_SHARE_OF_TERMS = 0.01
# It may also be 0 because no term occurs, as when a deadline is never missed.
_SHARE_OF_LEAST_REWARD = 1e-8


def scale_of(value: float, mean_terms: float, least_reward: float) -> float:
    """What a tolerance on this value is relative to. No tolerance is absolute."""
    return max(abs(value), _SHARE_OF_TERMS * mean_terms, _SHARE_OF_LEAST_REWARD * least_reward)


def least_size(rewards: Floats) -> float:
    """The size of the smallest reward that is not 0; or 1, if all are."""
    sizes = np.abs(rewards[rewards != 0])
    return float(sizes.min()) if sizes.size else 1.0


class Bracket(NamedTuple):
    """Some policy earns `lower`, and none earns more than `upper`."""

    lower: float
    upper: float
    scale: float

    def is_within(self, tolerance: float) -> bool:
        return self.upper - self.lower <= tolerance * self.scale

    def __str__(self) -> str:
        # A link that stays at its cap for good is charged for an absurdly long run.
        if not math.isfinite(self.lower) or self.lower < self.upper - 1e9 * self.scale:
            return f"at most {self.upper:.6g}, and may be minus infinity"
        return f"between {self.lower:.6g} and {self.upper:.6g}"

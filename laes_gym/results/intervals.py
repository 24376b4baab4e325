"""Means with 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats


class Interval(NamedTuple):
    """A mean and its 95% interval: numbers, or arrays. With one run the ends are NaN."""

    mean: Any
    low: Any
    high: Any

    def __str__(self) -> str:
        if np.ndim(self.mean):
            return repr(self)
        half = (self.high - self.low) / 2
        size = half if half > 1e-9 * max(1, abs(self.mean)) else abs(self.mean) / 1000 or 1
        digits = min(6, max(0, 1 - math.floor(math.log10(size))))
        spread = "" if math.isnan(half) else f" ± {half:,.{digits}f}"
        return f"{self.mean:z,.{digits}f}{spread}"


def _half_width(samples: Floats) -> Any:
    """Student's t, over the first axis."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)


def interval(samples: Floats, less: Floats | None = None) -> Interval:
    """The mean of figures [training seed, run, ...], or its difference from `less`, run by run.

    Where an agent has several training seeds, the spread between them is added in quadrature.
    """
    by_run = samples.mean(axis=0) - (0 if less is None else less.mean(axis=0))
    squared = _half_width(by_run) ** 2
    for group in (samples, less):
        if group is not None and len(group) > 1:
            squared = squared + _half_width(group.mean(axis=1)) ** 2
    mean, half = by_run.mean(axis=0), np.sqrt(squared)
    ends = (mean, mean - half, mean + half)
    return Interval(*(ends if np.ndim(mean) else map(float, ends)))

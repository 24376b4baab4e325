"""Means with 95% intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.terminal import printable

# A half-width below this share of the mean is floating-point error.
_ROUNDING = 1e-9
# Beyond these, a number is written with an exponent.
_LARGEST_PLAIN = 1e12
_MOST_DECIMALS = 10


class Interval(NamedTuple):
    """A mean and its 95% interval: numbers, or arrays. With one run the ends are NaN."""

    mean: Any
    low: Any
    high: Any

    def _half_width(self) -> float:
        half: float = self.high / 2 - self.low / 2
        return half if math.isfinite(half) else math.nan

    def decimals(self) -> int:
        """Those that show two digits of the half-width, or without one five of the mean."""
        half = self._half_width()
        size = half if half > _ROUNDING * abs(self.mean) else abs(self.mean) / 1000 or 1
        return max(0, 1 - math.floor(math.log10(size))) if math.isfinite(size) else 0

    def text(self, decimals: int) -> str:
        if math.isnan(self.mean):
            return "not recorded"
        mean_form = half_form = f"z,.{decimals}f"
        if abs(self.mean) >= _LARGEST_PLAIN:
            mean_form = ".2e"
            half_form = ".1e"
        elif decimals > _MOST_DECIMALS:
            digits = decimals + math.floor(math.log10(abs(self.mean))) if self.mean else 1
            mean_form = f".{min(max(digits, 1), _MOST_DECIMALS)}e"
            half_form = ".1e"
        half = self._half_width()
        return f"{self.mean:{mean_form}}" + ("" if math.isnan(half) else f" ± {half:{half_form}}")

    def __str__(self) -> str:
        return repr(self) if np.ndim(self.mean) else printable(self.text(self.decimals()))


def _t(freedom: Any) -> Any:
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)


def _between_seeds(group: Floats) -> tuple[Any, Any]:
    """The variance of the mean over seeds, and the part of it that is not the runs' own noise."""
    seeds, runs = group.shape[:2]
    variance = group.mean(axis=1).var(axis=0, ddof=1) / seeds
    residuals = (
        group - group.mean(axis=0) - group.mean(axis=1, keepdims=True) + group.mean(axis=(0, 1))
    )
    noise = (residuals**2).sum(axis=(0, 1)) / ((seeds - 1) * (runs - 1) * seeds * runs)
    return variance, np.maximum(variance - noise, 0)


def mean_of_known(samples: Floats) -> Floats:
    """The mean over the first axis, leaving out NaN: the peak age of a link with no delivery."""
    is_known = ~np.isnan(samples)
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where(is_known, samples, 0).sum(axis=0) / is_known.sum(axis=0)
    return mean


def interval(samples: Floats, less: Floats | None = None) -> Interval:
    """The mean of metrics [training seed, run, ...], or its difference from `less`, run by run.

    Where agents have several training seeds, the spread between them is added in quadrature, with
    Welch's degrees of freedom. What the runs' noise explains of it is already counted.
    """
    sizes = [
        np.abs(metrics[np.isfinite(metrics)]).max(initial=0)
        for metrics in (samples, less)
        if metrics is not None
    ]
    unit = 2.0 ** np.floor(np.log2(max(sizes))) if max(sizes) > 1e100 else 1.0  # Squares overflow.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        ends = [unit * end for end in _ends(samples / unit, None if less is None else less / unit)]
    return Interval(*(ends if np.ndim(ends[0]) else map(float, ends)))


def _ends(samples: Floats, less: Floats | None) -> tuple[Floats, Floats, Floats]:
    by_run = mean_of_known(samples) - (0 if less is None else mean_of_known(less))
    mean = mean_of_known(by_run)
    runs = len(by_run)
    known = (~np.isnan(by_run)).sum(axis=0)
    squared = _t(known - 1) ** 2 * mean_of_known((by_run - mean) ** 2) / (known - 1)
    groups = [
        metrics
        for metrics in (samples, less)
        if metrics is not None and len(metrics) > 1 and runs > 1
    ]
    if groups:
        variances, beyond_noise = np.array([_between_seeds(group) for group in groups]).swapaxes(
            0, 1
        )
        shares = (variances + 1e-300) / (variances + 1e-300).sum(axis=0)
        freedom = 1 / sum(
            share**2 / (len(group) - 1) for share, group in zip(shares, groups, strict=True)
        )
        squared = squared + _t(freedom) ** 2 * beyond_noise.sum(axis=0)
    return mean, mean - np.sqrt(squared), mean + np.sqrt(squared)

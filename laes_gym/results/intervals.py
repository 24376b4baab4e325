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
_LEVEL = 0.05  # The probability that an interval misses.
_LARGEST_SQUARED = 1e100
_TINY = 1e-300  # Keeps 0 / 0 out of Welch's formula.
_LEAST_P_VALUE = 1e-100  # A smaller one is given as this.
_BISECTIONS = 60  # They leave nothing but rounding.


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


def _between_seeds(group: Floats) -> tuple[Floats, Floats]:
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


class _Spread(NamedTuple):
    """One part of the variance of a mean, with its degrees of freedom."""

    variance: Floats
    freedom: Floats


def _mean_and_spreads(samples: Floats, less: Floats | None) -> tuple[Floats, list[_Spread]]:
    """The spread between runs; and that between training seeds, where an agent has several.

    The latter has Welch's degrees of freedom. What the runs' noise explains of it is left out.
    """
    by_run = mean_of_known(samples) - (0 if less is None else mean_of_known(less))
    mean = mean_of_known(by_run)
    freedom = (~np.isnan(by_run)).sum(axis=0) - 1
    spreads = [_Spread(mean_of_known((by_run - mean) ** 2) / freedom, freedom)]
    groups = [group for group in (samples, less) if group is not None and len(group) > 1]
    if groups and len(by_run) > 1:
        variances, beyond_noise = np.array(list(map(_between_seeds, groups))).swapaxes(0, 1)
        shares = (variances + _TINY) / (variances + _TINY).sum(axis=0)
        terms = [share**2 / (len(group) - 1) for share, group in zip(shares, groups, strict=True)]
        spreads.append(_Spread(beyond_noise.sum(axis=0), 1 / np.sum(terms, axis=0)))
    return mean, spreads


def _half_width(spreads: list[_Spread], level: float | Floats) -> Floats:
    """Of the interval that misses with probability `level`: Student's, added in quadrature."""
    from scipy.special import stdtrit

    squares = [
        np.where(variance == 0, 0, stdtrit(freedom, level / 2) ** 2 * variance)
        for variance, freedom in spreads
    ]
    width: Floats = np.sqrt(np.sum(squares, axis=0))
    return width


def _in_safe_unit(samples: Floats, less: Floats | None) -> tuple[float, Floats, Floats | None]:
    """A power of two, and both divided by it, so that their squares do not overflow."""
    present = [metrics for metrics in (samples, less) if metrics is not None]
    size = max(np.abs(metrics[np.isfinite(metrics)]).max(initial=0) for metrics in present)
    unit = 2.0 ** np.floor(np.log2(size)) if size > _LARGEST_SQUARED else 1.0
    return unit, samples / unit, None if less is None else less / unit


def interval(samples: Floats, less: Floats | None = None, *, among: int = 1) -> Interval:
    """The mean of metrics [training seed, run, ...], or its difference from `less`, run by run.

    With `among`, that many such intervals all hold at once, by Bonferroni's rule.
    """
    unit, samples, less = _in_safe_unit(samples, less)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean, spreads = _mean_and_spreads(samples, less)
        half = _half_width(spreads, _LEVEL / among)
        ends = [unit * end for end in (mean, mean - half, mean + half)]
    return Interval(*(ends if np.ndim(mean) else map(float, ends)))


def p_value(samples: Floats, less: Floats | None = None) -> float | Floats:
    """The level at which `interval` would just reach 0, by bisection on its logarithm.

    Without training seeds, it is the p-value of Student's paired t-test.
    """
    _, samples, less = _in_safe_unit(samples, less)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean, spreads = _mean_and_spreads(samples, less)
        low = np.full(np.shape(mean), math.log(_LEAST_P_VALUE))
        high = np.zeros(np.shape(mean))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reaches_zero = _half_width(spreads, np.exp(middle)) >= np.abs(mean)
            low = np.where(reaches_zero, middle, low)
            high = np.where(reaches_zero, high, middle)
        levels = np.where(np.isnan(_half_width(spreads, _LEVEL)), np.nan, np.exp(high))
    return levels if np.ndim(levels) else float(levels)

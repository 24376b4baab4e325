"""The metrics of the tail of age, from how often each age occurred in each run."""

import re
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.simulator.age_counts import EXACT_AGES, ages_of_bins

AGE_COUNTS = "age_counts"
"""The name under which results keep the counts, as [training seed, run, bin]."""
AGE_TAIL = "age_tail"
USUAL_TAILS = ("age_p90", "age_p99", "age_p99.9")
_NAME = re.compile(r"age_(above_|p)(-?\d+(?:\.\d+)?)")


class TailMetric(NamedTuple):
    """The share of ages above `number`, or that percentile."""

    is_percentile: bool
    number: float

    @property
    def title(self) -> str:
        return f"p{self.number:g} age" if self.is_percentile else f"P(age > {self.number:g})"

    def of(self, counts: Floats) -> Floats:
        total = counts.sum(axis=-1)
        if not self.is_percentile:
            return np.asarray(counts[..., int(self.number) + 1 :].sum(axis=-1) / total)
        # The inverted CDF: the least age that this many of all ages do not exceed.
        rank = np.maximum(np.ceil(total * (self.number / 100)), 1)
        return np.asarray(ages_of_bins()[(counts.cumsum(axis=-1) < rank[..., None]).sum(axis=-1)])


def tail_metric(name: object) -> TailMetric | None:
    """What a name such as "age_above_10" or "age_p99" means; None for any other."""
    if not isinstance(name, str) or not (match := _NAME.fullmatch(name)):
        return None
    metric = TailMetric(match[1] == "p", float(match[2]))
    if metric.is_percentile and not 0 <= metric.number <= 100:
        raise LaesError(f"{name} names no percentile. Give one from 0 to 100, as in age_p99.9.")
    if not metric.is_percentile and not 0 <= metric.number <= EXACT_AGES:
        raise LaesError(
            f"{name} is out of range: ages are counted exactly from 0 to {EXACT_AGES:,}. Give a "
            "threshold in that range, or a percentile such as age_p99.9."
        )
    return metric


def tail_curve(counts: Floats) -> tuple[Floats, Floats]:
    """Ages k up to the greatest that occurred, and P(age > k) as [training seed, run, k]."""
    used = np.flatnonzero(counts.any(axis=(0, 1)))[-1] + 1
    so_far = counts[..., :used].cumsum(axis=-1)
    return ages_of_bins(within=1)[:used], 1 - so_far / so_far[..., -1:]

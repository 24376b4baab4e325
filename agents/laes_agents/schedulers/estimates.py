"""What a learning scheduler estimates from a link's samples: its value and its ON probability."""

import math
from collections.abc import Callable

import numpy as np

from laes_gym.toolkit import LaesError, LinkView, Settings, beta, checks

Estimate = Callable[[LinkView], float]


def _inverse_root(count: float) -> float:
    """1 / sqrt(count) to double precision. Refining a float32 guess spares the divider."""
    guess = np.float64(np.float32(1) / np.sqrt(np.float32(count)))
    error = 1 - count * guess * guess
    return guess + guess * error * (0.5 + 0.375 * error)


def upper_confidence_bound(total: float, count: float, slot: float) -> float:
    """min(total / count + sqrt(3 ln t / (2 count)), 1), and 1 before the first sample."""
    root = _inverse_root(count)
    reach = math.sqrt(1.5 * math.log(max(slot, 1)))
    return min((total * root + reach) * root, 1.0) if count else 1.0


def ucb(link: LinkView) -> float:
    """The paper's w: the upper confidence bound on the link's mean value."""
    return upper_confidence_bound(link.value_sum, link.deliveries, link.slot)


def posterior_mean(link: LinkView) -> float:
    """The mean of the Beta posterior, from a uniform prior."""
    return (link.value_sum + 1) / (link.deliveries + 2)


def thompson(link: LinkView) -> float:
    """A draw from that posterior. It is costly, so a link that is OFF gets none."""
    if not link.channel:
        return 0.0
    return beta(link.draw, 1 + link.value_sum, 1 + link.deliveries - link.value_sum)


def klucb(link: LinkView) -> float:
    """The greatest q with H KL(sample mean, q) <= ln t (Garivier and Cappé, 2011)."""
    if not link.channel or link.value_sum >= link.deliveries:
        return 1.0
    mean = link.mean_value
    slack = math.log(max(link.slot, 1)) / link.deliveries
    if slack == 0:
        return mean
    entropy = -(mean * math.log(mean) if mean else 0.0) - (1 - mean) * math.log1p(-mean)
    # Two upper bounds on q; from above, Newton's steps on the convex divergence never overshoot.
    q = min(mean + math.sqrt(slack / 2), -math.expm1(-(slack + entropy) / (1 - mean)), 1 - 1e-12)
    for _ in range(30):
        excess = -entropy - mean * math.log(q) - (1 - mean) * math.log1p(-q) - slack
        step = excess * q * (1 - q) / (q - mean)
        if not step > 1e-7 * (1 - q):
            break
        q -= step
    return q


def on_probability(link: LinkView) -> float:
    """The posterior mean of p, from a uniform prior."""
    return (link.on_count + 1) / (link.attempts + 2)


def zero(link: LinkView) -> float:
    return 0.0


def one(link: LinkView) -> float:
    return 1.0


ESTIMATES = {"ucb": ucb, "klucb": klucb, "thompson": thompson, "mean": posterior_mean}


def value_estimate(settings: Settings, name: str) -> Estimate:
    """The estimate of that name; or 0, where packets have no value."""
    estimate = ESTIMATES[checks.one_of("estimate", name, ESTIMATES)]
    return estimate if settings.network.has_values else zero


def if_hidden(settings: Settings, probability: Estimate) -> Estimate:
    """The probability that a scheduled link delivers. A link that is seen to be ON always does."""
    return one if settings.network.channel_known else probability


def require_values(settings: Settings, name: str, instead: str) -> None:
    if not settings.network.has_values:
        raise LaesError(
            f"{name} schedules by the values of packets, and this network has none. Use {instead}."
        )

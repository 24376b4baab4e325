"""What a learning scheduler makes of its samples: each link's value, and its ON chance."""

import math

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import AGENT_DRAW, beta, counter
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import CHANNEL, DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM, cells

ESTIMATES = ("ucb", "klucb", "thompson", "mean")
UCB_CODE, _KLUCB, _THOMPSON, _MEAN = range(4)


def estimate_code(name: str) -> int:
    return ESTIMATES.index(checks.one_of("estimate", name, ESTIMATES))


@inlined
def _inverse_root(count: float) -> float:
    """1 / sqrt(count) to double precision. Refining a float32 guess spares the divider."""
    guess = np.float64(np.float32(1) / np.sqrt(np.float32(count)))
    error = 1 - count * guess * guess
    return guess + guess * error * (0.5 + 0.375 * error)


@inlined
def ucb(total: float, count: float, log_slot: float) -> float:
    """The paper's w: min(sample mean + sqrt(3 ln t / (2 H)), 1), and 1 where H = 0."""
    root = _inverse_root(count)
    return min((total * root + math.sqrt(1.5 * log_slot)) * root, 1.0) if count else 1.0


@inlined
def posterior_mean(total: float, count: float) -> float:
    """The mean of Beta(1 + total, 1 + count - total): a uniform prior."""
    return (total + 1) / (count + 2)


@kernel
def _klucb(total: float, count: float, log_slot: float) -> float:
    """The greatest q with H KL(sample mean, q) <= ln t (Garivier and Cappé, 2011)."""
    if total >= count:
        return 1.0
    mean, slack = total / count, log_slot / count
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


@kernel
def estimate_values(code: int, known: Floats, keys: Keys, slot: int, estimate: Floats) -> None:
    """Fill `estimate`, links x lanes. The costly kinds leave 0 where a link is OFF."""
    total, count, flat = cells(known, VALUE_SUM), cells(known, DELIVERIES), estimate.ravel()
    log_slot = math.log(max(slot, 1))
    if code == UCB_CODE:
        for cell in range(len(flat)):
            flat[cell] = ucb(total[cell], count[cell], log_slot)
    elif code == _MEAN:
        for cell in range(len(flat)):
            flat[cell] = posterior_mean(total[cell], count[cell])
    else:
        for link in range(len(estimate)):
            draw = counter(slot, link, AGENT_DRAW)
            for lane in range(len(keys)):
                wins, tries = known[VALUE_SUM, link, lane], known[DELIVERIES, link, lane]
                if not known[CHANNEL, link, lane]:
                    estimate[link, lane] = 0
                elif code == _KLUCB:
                    estimate[link, lane] = _klucb(wins, tries, log_slot)
                else:
                    estimate[link, lane] = beta(keys[lane] + draw, 1 + wins, 1 + tries - wins)


@kernel
def weigh_by_chance(known: Floats, weight: Floats) -> None:
    """Where channels are hidden, a link is worth its weight times its learned ON chance."""
    on_count, observed, flat = cells(known, ON_COUNT), cells(known, OBSERVED), weight.ravel()
    for cell in range(len(flat)):
        flat[cell] *= posterior_mean(on_count[cell], observed[cell])

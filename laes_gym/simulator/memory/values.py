"""What a link's packets are worth now, if its mean may jump.

The hypotheses are a steady mean, and a mean that is drawn anew at one of a few rates. Each rate
has a posterior over a grid of means.
"""

import math
from typing import Any

import numpy as np

from laes_gym.compiled.kernels import inlined, kernel

_RATES = np.array([0.001, 0.005, 0.025])
_MEANS = (np.arange(10) + 0.5) / 10
_PRIOR_SQUARE = float(np.mean(_MEANS**2))
# Where means drift, the prior probability that this link's is steady, or has each rate.
_PRIOR_STEADY = 0.2
_PRIOR_RATES = np.array([0.3, 0.4, 0.1])
_LEAST_MASS = 1e-9
_RATE_COUNT = len(_RATES)
_MEAN_COUNT = len(_MEANS)

VALUE_FILTER = np.dtype(
    [
        ("deliveries", float),
        ("value_sum", float),
        ("evidence", float),  # The log Bayes factor for drift in the network, from this link.
        ("steady", float),  # The posterior mass of a steady mean, and below that of each rate.
        ("mass", float, _RATE_COUNT),
        ("kept", float, _RATE_COUNT),  # The probability of no jump since the last delivery.
        ("first_moment", float, _RATE_COUNT),  # Of the posterior at that delivery.
        ("second_moment", float, _RATE_COUNT),
        ("grid", float, _RATE_COUNT * _MEAN_COUNT),
    ]
)


@kernel
def reset_values(posterior: Any, deliveries: float, value_sum: float) -> None:
    posterior.deliveries = deliveries
    posterior.value_sum = value_sum
    posterior.evidence = 0.0
    posterior.steady = _PRIOR_STEADY
    for rate in range(_RATE_COUNT):
        posterior.mass[rate] = _PRIOR_RATES[rate]
        posterior.kept[rate] = 0.0
        posterior.first_moment[rate] = posterior.second_moment[rate] = 0.0
    for point in range(_RATE_COUNT * _MEAN_COUNT):
        posterior.grid[point] = 0.0


@inlined
def _likelihood(mean: float, value: float) -> float:
    if value == 0 or value == 1:
        return mean if value else 1 - mean
    return math.exp(value * math.log(mean) + (1 - value) * math.log(1 - mean))


@kernel
def update_with_value(posterior: Any, deliveries: float, value_sum: float) -> None:
    """Bayes's rule for a new packet."""
    value = min(
        max((value_sum - posterior.value_sum) / (deliveries - posterior.deliveries), 0.0), 1.0
    )
    posterior.steady *= _likelihood((posterior.value_sum + 1) / (posterior.deliveries + 2), value)
    posterior.deliveries = deliveries
    posterior.value_sum = value_sum
    total = posterior.steady
    for rate in range(_RATE_COUNT):
        first = rate * _MEAN_COUNT
        kept = posterior.kept[rate]
        probability = mean = square = 0.0
        for point in range(_MEAN_COUNT):
            prior = kept * posterior.grid[first + point] + (1 - kept) / _MEAN_COUNT
            posterior.grid[first + point] = joint = prior * _likelihood(_MEANS[point], value)
            probability += joint
            mean += joint * _MEANS[point]
            square += joint * _MEANS[point] ** 2
        scale = 1 / probability
        for point in range(_MEAN_COUNT):
            posterior.grid[first + point] *= scale
        posterior.first_moment[rate] = mean * scale
        posterior.second_moment[rate] = square * scale
        posterior.kept[rate] = 1.0
        posterior.mass[rate] *= probability
        total += posterior.mass[rate]
    posterior.steady = max(posterior.steady / total, _LEAST_MASS)
    for rate in range(_RATE_COUNT):
        posterior.mass[rate] = max(posterior.mass[rate] / total, _LEAST_MASS)
    posterior.evidence = math.log(_PRIOR_STEADY / posterior.steady)


@inlined
def advance_values(posterior: Any) -> None:
    """A slot passes."""
    for rate in range(_RATE_COUNT):
        kept = posterior.kept[rate] * (1 - _RATES[rate])
        posterior.kept[rate] = kept if kept > 1e-12 else 0.0


@inlined
def value_now(posterior: Any, drifts: float) -> tuple[float, float]:
    """The posterior mean and standard deviation, given the probability that the network drifts."""
    steady_mean = (posterior.value_sum + 1) / (posterior.deliveries + 2)
    steady_square = steady_mean * (posterior.value_sum + 2) / (posterior.deliveries + 3)
    mean = steady_mean
    square = steady_square
    for rate in range(_RATE_COUNT):
        kept = posterior.kept[rate]
        mass = drifts * posterior.mass[rate]
        mean += mass * (0.5 + kept * (posterior.first_moment[rate] - 0.5) - steady_mean)
        drifted = _PRIOR_SQUARE + kept * (posterior.second_moment[rate] - _PRIOR_SQUARE)
        square += mass * (drifted - steady_square)
    return mean, math.sqrt(max(square - mean * mean, 0.0))

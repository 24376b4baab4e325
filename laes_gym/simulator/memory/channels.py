"""How a link's channel switches: its ON probability p, and the correlation r between its slots.

A channel that was x some k slots ago is ON with probability p + (x - p) r^k.
Where every slot is seen, counts of its moves say all there is. A hidden one is seen at uneven
gaps, and gets a posterior over a grid of (r, p).
"""

import math
from typing import Any

import numpy as np

from laes_gym.compiled.kernels import inlined, kernel

_CORRELATIONS = np.array([0.0, 0.3, 0.55, 0.72, 0.84, 0.92, 0.97])
_CHANCES = np.array([0.02, 0.08, 0.16, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.93, 0.985])
# The prior in a network where channels are bursty. That of p is uniform.
_PRIOR_CORRELATIONS = np.array([0.1, 0.1, 0.2, 0.2, 0.2, 0.13, 0.07])
_PRIOR_CHANCES = np.diff([0, *(_CHANCES[1:] + _CHANCES[:-1]) / 2, 1])
_LEAST_MASS = 1e-12
_ROWS = len(_CORRELATIONS)
_COLUMNS = len(_CHANCES)

_OBSERVATIONS = [("observed", float), ("on_count", float), ("last", float), ("since", float)]
SEEN_FILTER = np.dtype([*_OBSERVATIONS, ("from_state", float, 2), ("to_on", float, 2)])
HIDDEN_FILTER = np.dtype(
    [
        *_OBSERVATIONS,
        ("evidence", float),  # The log Bayes factor for bursts in the network, from this link.
        ("mass", float, _ROWS),  # For each r: its posterior mass, that times p, and r^since.
        ("on_mass", float, _ROWS),
        ("fade", float, _ROWS),
        ("grid", float, _ROWS * _COLUMNS),
    ]
)


@inlined
def reset_transitions(posterior: Any) -> None:
    for state in range(2):
        posterior.from_state[state] = posterior.to_on[state] = 0.0


@inlined
def count_transition(posterior: Any, on: float) -> None:
    posterior.from_state[int(posterior.last)] += 1
    posterior.to_on[int(posterior.last)] += on


@inlined
def seen_correlation(posterior: Any, probability: float) -> float:
    """P(ON after ON) - P(ON after OFF), each drawn towards the plain ON probability at first."""
    after_off = (posterior.to_on[0] + 2 * probability) / (posterior.from_state[0] + 2)
    after_on = (posterior.to_on[1] + 2 * probability) / (posterior.from_state[1] + 2)
    correlation: float = max(after_on - after_off, 0.0)
    return correlation


@kernel
def _normalise(posterior: Any, total: float) -> None:
    scale = 1 / total
    for row in range(_ROWS):
        mass = on_mass = 0.0
        for column in range(_COLUMNS):
            point = max(posterior.grid[row * _COLUMNS + column] * scale, _LEAST_MASS)
            posterior.grid[row * _COLUMNS + column] = point
            mass += point
            on_mass += point * _CHANCES[column]
        posterior.mass[row] = mass
        posterior.on_mass[row] = on_mass
    posterior.evidence = math.log(_PRIOR_CORRELATIONS[0] / posterior.mass[0])


@kernel
def reset_grid(posterior: Any) -> None:
    for row in range(_ROWS):
        posterior.fade[row] = 0.0
        for column in range(_COLUMNS):
            posterior.grid[row * _COLUMNS + column] = (
                _PRIOR_CORRELATIONS[row] * _PRIOR_CHANCES[column]
            )
    _normalise(posterior, 1.0)


@kernel
def update_with_try(posterior: Any, on: float) -> None:
    """Bayes's rule for a try."""
    total = 0.0
    last = posterior.last
    for row in range(_ROWS):
        fade = posterior.fade[row]
        for column in range(_COLUMNS):
            probability = _CHANCES[column] + (last - _CHANCES[column]) * fade
            posterior.grid[row * _COLUMNS + column] *= probability if on else 1 - probability
        expected = (
            posterior.on_mass[row] + (last * posterior.mass[row] - posterior.on_mass[row]) * fade
        )
        total += expected if on else posterior.mass[row] - expected
        posterior.fade[row] = 1.0
    _normalise(posterior, total)


@inlined
def advance_channel(posterior: Any) -> None:
    """A slot passes."""
    for row in range(_ROWS):
        fade = posterior.fade[row] * _CORRELATIONS[row]
        posterior.fade[row] = fade if fade > 1e-12 else 0.0


@inlined
def hidden_now(posterior: Any, bursty: float, plain: float) -> tuple[float, float, float]:
    """The posterior means of p, of r and of being ON now.

    `bursty` is the probability that the network has bursts, and `plain` is p without them.
    """
    probability = correlation = pull = 0.0
    for row in range(_ROWS):
        probability += posterior.on_mass[row]
        correlation += posterior.mass[row] * _CORRELATIONS[row]
        pull += (posterior.last * posterior.mass[row] - posterior.on_mass[row]) * posterior.fade[
            row
        ]
    probability = plain + bursty * (probability - plain)
    return probability, bursty * correlation, probability + bursty * pull

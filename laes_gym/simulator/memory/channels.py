"""How a link's channel switches: its ON chance p, and the correlation r between its slots.

A channel that was x some k slots ago is ON with chance p + (x - p) r^k. Where every slot is seen,
counts of its moves say all there is. A hidden one is seen at uneven gaps, and gets a posterior
over a grid of (r, p).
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
_ROWS, _COLUMNS = len(_CORRELATIONS), len(_CHANCES)

_SIGHTS = [("observed", float), ("on_count", float), ("last", float), ("since", float)]
SEEN_NOTE = np.dtype([*_SIGHTS, ("from_state", float, 2), ("to_on", float, 2)])
HIDDEN_NOTE = np.dtype(
    [
        *_SIGHTS,
        ("evidence", float),  # The log Bayes factor for bursts in the network, from this link.
        ("mass", float, _ROWS),  # For each r: its posterior mass, that times p, and r^since.
        ("on_mass", float, _ROWS),
        ("fade", float, _ROWS),
        ("grid", float, _ROWS * _COLUMNS),
    ]
)


@inlined
def forget_moves(note: Any) -> None:
    for state in range(2):
        note.from_state[state] = note.to_on[state] = 0.0


@inlined
def count_move(note: Any, on: float) -> None:
    note.from_state[int(note.last)] += 1
    note.to_on[int(note.last)] += on


@inlined
def seen_correlation(note: Any, chance: float) -> float:
    """P(ON after ON) - P(ON after OFF), each drawn towards the plain ON chance at first."""
    after_off = (note.to_on[0] + 2 * chance) / (note.from_state[0] + 2)
    after_on = (note.to_on[1] + 2 * chance) / (note.from_state[1] + 2)
    correlation: float = max(after_on - after_off, 0.0)
    return correlation


@kernel
def _normalise(note: Any, total: float) -> None:
    scale = 1 / total
    for row in range(_ROWS):
        mass = on_mass = 0.0
        for column in range(_COLUMNS):
            point = max(note.grid[row * _COLUMNS + column] * scale, _LEAST_MASS)
            note.grid[row * _COLUMNS + column] = point
            mass += point
            on_mass += point * _CHANCES[column]
        note.mass[row], note.on_mass[row] = mass, on_mass
    note.evidence = math.log(_PRIOR_CORRELATIONS[0] / note.mass[0])


@kernel
def forget_grid(note: Any) -> None:
    for row in range(_ROWS):
        note.fade[row] = 0.0
        for column in range(_COLUMNS):
            note.grid[row * _COLUMNS + column] = _PRIOR_CORRELATIONS[row] * _PRIOR_CHANCES[column]
    _normalise(note, 1.0)


@kernel
def learn_sight(note: Any, on: float) -> None:
    """Bayes's rule for a try."""
    total, last = 0.0, note.last
    for row in range(_ROWS):
        fade = note.fade[row]
        for column in range(_COLUMNS):
            chance = _CHANCES[column] + (last - _CHANCES[column]) * fade
            note.grid[row * _COLUMNS + column] *= chance if on else 1 - chance
        expected = note.on_mass[row] + (last * note.mass[row] - note.on_mass[row]) * fade
        total += expected if on else note.mass[row] - expected
        note.fade[row] = 1.0
    _normalise(note, total)


@inlined
def age_sight(note: Any) -> None:
    """A slot passes."""
    for row in range(_ROWS):
        fade = note.fade[row] * _CORRELATIONS[row]
        note.fade[row] = fade if fade > 1e-12 else 0.0


@inlined
def hidden_now(note: Any, bursty: float, plain: float) -> tuple[float, float, float]:
    """The posterior means of p, of r and of being ON now.

    `bursty` is the chance that the network has bursts, and `plain` the estimate of p without them.
    """
    chance = correlation = pull = 0.0
    for row in range(_ROWS):
        chance += note.on_mass[row]
        correlation += note.mass[row] * _CORRELATIONS[row]
        pull += (note.last * note.mass[row] - note.on_mass[row]) * note.fade[row]
    chance = plain + bursty * (chance - plain)
    return chance, bursty * correlation, chance + bursty * pull

"""Weights that may be negative, huge, infinite or NaN, as ones whose sums can be trusted.

The heaviest schedule is found by adding weights, and beside 1e100 a sum cannot tell 1 from 9. So a
wide gap between weights is narrowed to one that still outweighs all that lies below it.
"""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import kernel, stage
from laes_gym.compiled.layout import CAN_SEND, CHANNEL, TOTALS, WEIGHT, cells

_REPAIRED = TOTALS.index("repaired_sum")
_WIDE_GAP = 2.0**40  # In a sum with a weight this many times as large, a weight is lost.
_NARROWED_GAP = 2.0**20  # What such a gap becomes. The order stays.
# No two weights within these limits have a wide gap.
_LEAST = 1e-6
_MOST = 1e6
_JUST_BELOW_ZERO = -1e-300


@kernel
def _rebuild(weights: Floats, may_idle: np.bool_) -> None:
    """One run's weights, in the same order and, between wide gaps, in the same proportions."""
    order = np.argsort(weights)
    ordered = weights[order]
    first_positive = np.searchsorted(ordered, 0.0, side="right")
    rank = 0
    if not may_idle:
        for place in range(first_positive):
            # Where no link may idle, these come after any positive weight, and keep their order.
            rank += place == 0 or ordered[place] > ordered[place - 1]
            weights[order[place]] = rank / first_positive**2 / _NARROWED_GAP
    below = given_base = base = 0.0
    for place in range(first_positive, len(ordered)):
        weight = min(ordered[place], 1e308)
        if below == 0 or weight / given_base * base > _WIDE_GAP * below:
            given_base = weight
            base = _NARROWED_GAP * below if below else 1.0
        weights[order[place]] = weight / given_base * base
        below += weights[order[place]]


@stage
def refuse_nan(table: Floats, block: Block) -> None:
    weights = cells(block.state, WEIGHT)
    count = 0
    for cell in range(len(weights)):
        count += weights[cell] != weights[cell]
    if count:
        raise LaesError("The index's weight is NaN; each must be a number (is it 0 / 0?).")


@stage
def sanitize_weights(table: Floats, block: Block) -> None:
    """A link of negative weight stays idle, unless the table says that no link may.

    Then it comes after the others, and the slot is counted as one whose action was repaired. The
    table also says whether a weight of 0 counts as negative, as it does in a user's scheduler.
    """
    may_idle = np.bool_(table[0] > 0)
    state = block.state
    weight = block.state[WEIGHT]
    channel = cells(state, CHANNEL)
    can_send = cells(state, CAN_SEND)
    flat = cells(state, WEIGHT)
    unusual = 0
    in_place_of_zero = 0.0
    if table[1]:
        in_place_of_zero = -1.0 if may_idle else _JUST_BELOW_ZERO
    for cell in range(len(flat)):
        cell_weight = flat[cell] if flat[cell] != 0 else in_place_of_zero
        flat[cell] = cell_weight
        is_usual = (cell_weight == 0) | ((cell_weight >= _LEAST) & (cell_weight <= _MOST))
        unusual += 0 if is_usual | (may_idle & (cell_weight < 0) & (cell_weight > -np.inf)) else 1
    if unusual:
        for cell in range(len(flat)):
            flat[cell] = flat[cell] if channel[cell] * can_send[cell] else 0.0
    if unusual:
        for lane in range(weight.shape[1]):
            least = np.inf
            most = 0.0
            lowest = 0.0
            for cell_weight in weight[:, lane]:
                if np.isnan(cell_weight):
                    raise LaesError(
                        "The index's weight is NaN; each must be a number (is it 0 / 0?)."
                    )
                least = min(least, cell_weight if cell_weight > 0 else least)
                most = max(most, cell_weight)
                lowest = min(lowest, cell_weight)
            is_extreme = least < 1e-100 or most > 1e100 or most > _WIDE_GAP * least
            if is_extreme or (lowest < 0 and not may_idle):
                _rebuild(weight[:, lane], may_idle)
            block.totals[_REPAIRED, lane] += lowest < 0 and not may_idle

"""Weights that may be negative, huge, infinite or NaN, as ones whose sums can be trusted.

The heaviest schedule is found by adding weights, and beside 1e100 a sum cannot tell 1 from 9. So a
wide gap between weights is narrowed to one that still outweighs all that lies below it.
"""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import CHANNEL, WAITING, cells
from laes_gym.compiled.plugs import View

_WIDE_GAP, _NARROWED_GAP = 2.0**40, 2.0**20
# No two weights within these limits have a wide gap.
_LEAST, _MOST = 1e-6, 1e6


@kernel
def _rebuild(weights: Floats, may_idle: np.bool_) -> None:
    """One run's weights, in the same order and, between wide gaps, in the same proportions."""
    order = np.argsort(weights)
    given = weights[order]
    first_positive = np.searchsorted(given, 0.0, side="right")
    rank = 0
    for place in range(0 if may_idle else first_positive):
        # Where no link may idle, these come after any positive weight, and keep their order.
        rank += place == 0 or given[place] > given[place - 1]
        weights[order[place]] = rank / first_positive**2 / _NARROWED_GAP
    below = given_base = base = 0.0
    for place in range(first_positive, len(given)):
        weight = min(given[place], 1e308)
        if below == 0 or weight / given_base * base > _WIDE_GAP * below:
            given_base, base = weight, _NARROWED_GAP * below if below else 1.0
        weights[order[place]] = weight / given_base * base
        below += weights[order[place]]


@inlined
def _tame(view: View, weight: Floats, may_idle: np.bool_) -> None:
    channel, waiting, flat = cells(view.known, CHANNEL), cells(view.known, WAITING), weight.ravel()
    wild = 0
    for cell in range(len(flat)):
        flat[cell] = own = flat[cell] if channel[cell] * waiting[cell] else 0.0
        is_tame = (own == 0) | ((own >= _LEAST) & (own <= _MOST)) | (may_idle & (own < 0))
        wild += 0 if is_tame else 1
    for lane in range(weight.shape[1] if wild else 0):
        least, most, lowest = np.inf, 0.0, 0.0
        for own in weight[:, lane]:
            if np.isnan(own):
                raise LaesError("The index's weight is NaN; each must be a number (is it 0 / 0?).")
            least, most, lowest = (
                min(least, own if own > 0 else least),
                max(most, own),
                min(lowest, own),
            )
        is_extreme = least < 1e-100 or most > 1e100 or most > _WIDE_GAP * least
        if is_extreme or (lowest < 0 and not may_idle):
            _rebuild(weight[:, lane], may_idle)


@kernel
def tame_idling(table: Floats, view: View, weight: Floats) -> None:
    """A link of negative weight stays idle."""
    _tame(view, weight, np.bool_(True))


@kernel
def tame_serving(table: Floats, view: View, weight: Floats) -> None:
    """For `action="priority"`, which cannot idle a link that fits."""
    _tame(view, weight, np.bool_(False))

"""How a policy of format 3 weighs a link: a small net corrects its index, and may leave it idle.

    weight = index x exp(priority) x clip(log(index) + gate, -1, 1)

The priority and the gate are the net's two outputs. Both are bounded and the index is not, so no
link is starved. Each lane may have a net of its own, which is how training tries many at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from laes_agents.learned.inputs import (
    DERIVED,
    INDEX,
    Input,
    derived,
    env_table,
    input_table,
    quick_log,
)
from laes_gym import LaesError
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import borrowed, inlined, kernel, stage
from laes_gym.compiled.layout import WEIGHT
from laes_gym.compiled.scaling import as_observed
from laes_gym.compiled.tables import floats, ints, pack, section_of
from laes_gym.scheduling.weighers import KernelWeigher
from laes_gym.simulator.settings import Settings

PRIORITY, GATE = range(2)
_ENV, _INPUTS, _SHAPE, _WEIGHTS = range(4)
_DERIVED = len(DERIVED)
_FURTHEST = np.float32(6)  # Inputs are clipped this many standard deviations from their means.
_ZERO, _ONE = np.float32(0), np.float32(1)


def padded(inputs: int) -> int:
    """The net takes its inputs four at a time. Those that fill up the last four are 0."""
    return -(-inputs // 4) * 4


@inlined
def _scale(source: Floats, row: Floats, target: Singles) -> None:
    knee, centre, scale = np.float32(row[1]), np.float32(row[2]), row[4]
    per_knee, per_spread = _ONE / knee, np.float32(1 / row[3])
    for lane in range(len(target)):
        target[lane] = min(max(source[lane], -1e30), 1e30)
    for lane in range(len(target) if scale else 0):
        target[lane] = as_observed(source[lane], scale)
    for lane in range(len(target) if knee else 0):
        size = quick_log(_ONE + abs(target[lane]) * per_knee)
        target[lane] = size if target[lane] >= 0 else -size
    for lane in range(len(target)):
        target[lane] = min(max((target[lane] - centre) * per_spread, -_FURTHEST), _FURTHEST)


@inlined
def _unit(weights: Singles, width: int, below: Singles, count: int, total: Singles) -> None:
    """A bias plus a weighted sum of the first rows below. Weights are [weight, `width` lanes]."""
    lanes = len(total)
    for lane in range(lanes):
        total[lane] = weights[lane if width > 1 else 0]
    for i in range(0, count, 4):
        w, x, y, z = below[i], below[i + 1], below[i + 2], below[i + 3]
        if width == 1:
            a, b, c, d = weights[i + 1], weights[i + 2], weights[i + 3], weights[i + 4]
            for lane in range(lanes):
                total[lane] += (a * w[lane] + b * x[lane]) + (c * y[lane] + d * z[lane])
            continue
        e, f = weights[(i + 1) * width :], weights[(i + 2) * width :]
        g, h = weights[(i + 3) * width :], weights[(i + 4) * width :]
        for lane in range(lanes):
            total[lane] += (e[lane] * w[lane] + f[lane] * x[lane]) + (
                g[lane] * y[lane] + h[lane] * z[lane]
            )


@inlined
def _quick_exp(power: np.float32) -> float:
    """(1 + x / 64)^64: near exp(x), rising, and with no call, so that loops vectorise."""
    result = 1 + min(max(np.float64(power), -32.0), 32.0) / 64
    for _ in range(6):
        result *= result
    return float(result)


@kernel
def _write_weights(table: Floats, state: Floats, known: Floats, units: Singles) -> None:
    table, state, known, units = borrowed((table, state, known, units))
    count, inputs, hidden, width, may_idle = ints(table, _SHAPE)
    rows, weights = floats(table, _INPUTS), floats(table, _WEIGHTS).view(np.float32)
    _, links, lanes = state.shape
    for link in range(links):
        for place in range(count):
            row = rows[5 * place :]
            source = int(row[0])
            own = known[source, link * lanes :] if source < _DERIVED else state[source, link]
            _scale(own, row, units[place])
        start = 0
        for place in range(inputs, inputs + hidden + 2):
            is_hidden, total = place < inputs + hidden, units[place]
            below = inputs if is_hidden else inputs + hidden
            _unit(weights[start * width :], width, units, below, total)
            start += below + 1
            for lane in range(lanes if is_hidden else 0):
                total[lane] = max(total[lane], _ZERO)
        index, priority, gate = known[INDEX, link * lanes :], units[-2], units[-1]
        weight = state[WEIGHT, link]
        for lane in range(lanes):
            opening = gate[lane] + quick_log(np.float32(min(index[lane], 1e38)))
            share = min(max(opening, -_ONE), _ONE) if may_idle else _ONE
            weight[lane] = min(index[lane], 1e290) * _quick_exp(priority[lane]) * share


@stage
def _weigh(table: Floats, block: Block) -> None:
    _, inputs, hidden, _, _ = ints(table, _SHAPE)
    known = derived(floats(table, _ENV), block.state, block.costs, block.slot)
    units = np.zeros((inputs + hidden + 2, len(block.keys)), np.float32)
    _write_weights(table, block.state, known, units)


class GatedIndex(KernelWeigher):
    """`layers` has a row for each unit: its bias, then its weights.

    The first is the hidden ReLU layer. The second sees the inputs, and then the hidden units.
    With `lanes`, it is for a block of that many runs, whose nets are written into `weights`.
    """

    kernel = staticmethod(_weigh)

    def __init__(
        self, settings: Settings, layers: Sequence[Any], design: Mapping[str, Any], lanes: int = 1
    ) -> None:
        self.layers = [np.array(layer, np.float32) for layer in layers]
        inputs, self.remembers = [Input(*it) for it in design["inputs"]], design["remembers"]
        count, hidden = padded(len(inputs)), padded(len(self.layers[0]))
        flat = np.concatenate([layer.ravel() for layer in self.layers])
        shapes = [(hidden, count + 1), (2, count + hidden + 1)]
        if [it.shape for it in self.layers] != shapes or not np.isfinite(flat).all():
            raise LaesError(
                "These are not the weights of a per-link policy. Copy or train it again."
            )
        may_idle = design["may_idle"] and settings.action != "priority"
        is_rounded = lanes == 1 and settings.observation == "flat"
        super().__init__(
            pack(
                env_table(settings, self.remembers),
                input_table(inputs, settings, is_rounded),
                np.array([len(inputs), count, hidden, lanes, may_idle], np.int64),
                flat.repeat(lanes),
            )
        )
        self._shape = (len(flat), lanes)

    @property
    def weights(self) -> Singles:
        """A view of the net's weights in its table, [weight, lane]."""
        return section_of(self.table, _WEIGHTS, self._shape, np.float32)

"""How a policy of format 3 or 4 weighs a link: a small net corrects its index, or leaves it idle.

    weight = index x exp(priority) x clip(log(index) + gate, -1, 1)

The priority and the gate are the net's last two outputs. Both are bounded and the index is not, so
no link is starved. Each lane may have a net of its own, which is how training tries many at once.

In format 4, outputs for the choices come first: a score for each option, of which the highest wins;
or where there are many options, one number whose range [-1, 1] is cut into equal parts.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from laes_agents.learned.policy.format3_inputs import (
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
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.kernels import borrowed, inlined, kernel, stage
from laes_gym.compiled.layout import WEIGHT
from laes_gym.compiled.scaling import as_observed, option_at
from laes_gym.compiled.tables import floats, ints, pack, section_of
from laes_gym.scheduling.weighers import KernelWeigher
from laes_gym.simulator.settings import Settings

PRIORITY, GATE = range(2)
_ENV, _INPUTS, _SHAPE, _WEIGHTS, _CHOICES = range(5)
_MOST_SCORES = 16  # A choice with more options has one output, and not one for each.
_DERIVED = len(DERIVED)
_FURTHEST = np.float32(6)  # Inputs are clipped this many standard deviations from their means.
_ZERO = np.float32(0)
_ONE = np.float32(1)


def padded(inputs: int) -> int:
    """The net takes its inputs four at a time. Those that fill up the last four are 0."""
    return -(-inputs // 4) * 4


def outputs_for(options: int) -> int:
    """How many outputs a choice has."""
    return options if options <= _MOST_SCORES else 1


def output_count(design: Mapping[str, Any]) -> int:
    return 2 + sum(map(outputs_for, design.get("choices", {}).values()))


@inlined
def _scale(source: Floats, row: Floats, target: Singles) -> None:
    knee = np.float32(row[1])
    centre = np.float32(row[2])
    scale = row[4]
    per_knee = _ONE / knee
    per_spread = np.float32(1 / row[3])
    for lane in range(len(target)):
        target[lane] = min(max(source[lane], -1e30), 1e30)
    if scale:
        for lane in range(len(target)):
            target[lane] = as_observed(source[lane], scale)
    if knee < 0:
        for lane in range(len(target)):
            target[lane] = per_spread if abs(target[lane] - centre) < 0.5 else _ZERO
        return
    if knee:
        for lane in range(len(target)):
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
        w = below[i]
        x = below[i + 1]
        y = below[i + 2]
        z = below[i + 3]
        if width == 1:
            a = weights[i + 1]
            b = weights[i + 2]
            c = weights[i + 3]
            d = weights[i + 4]
            for lane in range(lanes):
                total[lane] += (a * w[lane] + b * x[lane]) + (c * y[lane] + d * z[lane])
            continue
        e = weights[(i + 1) * width :]
        f = weights[(i + 2) * width :]
        g = weights[(i + 3) * width :]
        h = weights[(i + 4) * width :]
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


@inlined
def _choose(outputs: Singles, options: int, scores: int, made: Floats) -> None:
    best = outputs[0]
    for lane in range(len(made)):
        made[lane] = option_at(best[lane], options) if scores < options else 0
    for option in range(1, scores):
        for lane in range(len(made)):
            made[lane] = option if outputs[option, lane] > best[lane] else made[lane]
            best[lane] = max(best[lane], outputs[option, lane])


@kernel
def _write_weights(table: Floats, state: Floats, known: Floats, units: Singles) -> None:
    table, state, known, units = borrowed((table, state, known, units))
    count, inputs, hidden, width, may_idle, outputs = ints(table, _SHAPE)
    rows = floats(table, _INPUTS)
    weights = floats(table, _WEIGHTS).view(np.float32)
    _, links, lanes = state.shape
    for link in range(links):
        for place in range(count):
            row = rows[5 * place :]
            source = int(row[0])
            source_values = (
                known[source, link * lanes :] if source < _DERIVED else state[source, link]
            )
            _scale(source_values, row, units[place])
        start = 0
        for place in range(inputs, inputs + hidden + outputs):
            is_hidden = place < inputs + hidden
            total = units[place]
            below = inputs if is_hidden else inputs + hidden
            _unit(weights[start * width :], width, units, below, total)
            start += below + 1
            if is_hidden:
                for lane in range(lanes):
                    total[lane] = max(total[lane], _ZERO)
        index = known[INDEX, link * lanes :]
        priority = units[-2]
        gate = units[-1]
        weight = state[WEIGHT, link]
        for lane in range(lanes):
            opening = gate[lane] + quick_log(np.float32(min(index[lane], 1e38)))
            share = min(max(opening, -_ONE), _ONE) if may_idle else _ONE
            weight[lane] = min(index[lane], 1e290) * _quick_exp(priority[lane]) * share
        choices = ints(table, _CHOICES)
        first = inputs + hidden
        for choice in range(len(choices) // 3):
            options = choices[3 * choice + 1]
            scores = choices[3 * choice + 2]
            _choose(units[first:], options, scores, state[choices[3 * choice], link])
            first += scores


@stage
def _weigh(table: Floats, block: Block) -> None:
    _, inputs, hidden, _, _, outputs = ints(table, _SHAPE)
    known = derived(floats(table, _ENV), block.state, block.costs, block.keys, block.slot)
    units = np.zeros((inputs + hidden + outputs, len(block.keys)), np.float32)
    _write_weights(table, block.state, known, units)


class GatedIndex(KernelWeigher):
    """`layers` has a row for each unit: its bias, then its weights.

    The first is the hidden ReLU layer. The second sees the inputs, and then the hidden units.
    With `lanes`, it is for a block of that many runs, whose nets are written into `weights`.
    """

    kernel = staticmethod(_weigh)

    def __init__(
        self,
        settings: Settings,
        layers: Sequence[Singles],
        design: Mapping[str, Any],
        lanes: int = 1,
    ) -> None:
        self.layers = [np.array(layer, np.float32) for layer in layers]
        self.remembers = design["remembers"]
        self._settings = settings
        self._design = design
        self._lanes = lanes
        self._flat = np.concatenate([layer.ravel() for layer in self.layers])
        count = padded(len(design["inputs"]))
        hidden = padded(len(self.layers[0]))
        shapes = [(hidden, count + 1), (output_count(design), count + hidden + 1)]
        if [layer.shape for layer in self.layers] != shapes or not np.isfinite(self._flat).all():
            raise LaesError(
                "These are not the weights of a per-link policy. Copy or train it again."
            )
        super().__init__(self._table(settings))

    def _table(self, played: Settings) -> Floats:
        """It schedules for its own env, and finds its rows by name in the one that is played."""
        settings = self._settings
        design = self._design
        rules = played.network.rules
        inputs = [Input(*fields) for fields in design["inputs"]]
        (hidden, output) = self.layers
        may_idle = design["may_idle"] and settings.action != "priority"
        shape = [len(inputs), padded(len(inputs)), len(hidden), self._lanes, may_idle, len(output)]
        choices = design.get("choices", {}).items()
        return pack(
            env_table(settings, played, design),
            input_table(inputs, played, self._lanes == 1 and settings.is_scaled),
            np.array(shape, np.int64),
            self._flat.repeat(self._lanes),
            np.array(
                [(rules.choice_rows[choice], n, outputs_for(n)) for choice, n in choices], np.int64
            ),
        )

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        is_own = settings.network.rules is self._settings.network.rules
        yield Stage(self.kernel, self.table if is_own else self._table(settings))

    @property
    def weights(self) -> Singles:
        """A view of the net's weights in its table, [weight, lane]."""
        return section_of(self.table, _WEIGHTS, (len(self._flat), self._lanes), np.float32)

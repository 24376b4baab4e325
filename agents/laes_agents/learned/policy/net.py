"""A small ReLU net, compiled, so that playing a policy needs no torch."""

from collections.abc import Sequence

import numpy as np

from laes_gym import LaesError
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.tables import floats, ints, pack

# Few enough cells for every layer of the net to stay in the processor's first cache.
_CELLS = 64
_WIDTHS, _WEIGHTS = range(2)


def checked_layers(layers: Sequence[object], inputs: int, outputs: int) -> list[Singles]:
    """A matrix for each layer, with a row for each unit: its bias, then its weights."""
    arrays = [np.array(layer, np.float32) for layer in layers]
    for layer in arrays:
        if layer.shape[1:] != (inputs + 1,) or inputs % 4 or not np.isfinite(layer).all():
            break
        inputs = len(layer)
        if layer is arrays[-1] and inputs == outputs:
            return arrays
    raise LaesError("These are not the weights of a per-link policy. Copy or train it again.")


def net_table(layers: Sequence[Singles]) -> Floats:
    widths = np.array([layers[0].shape[1] - 1, *map(len, layers)], np.int64)
    return pack(widths, np.concatenate([layer.ravel() for layer in layers]))


@inlined
def _layer(weights: Singles, below: Singles, above: Singles, inputs: int, outputs: int) -> None:
    for unit in range(outputs):
        row = unit * (inputs + 1)
        for cell in range(_CELLS):
            above[unit, cell] = weights[row]
        for i in range(0, inputs, 4):
            a, b, c, d = weights[row + i + 1 : row + i + 5]
            for cell in range(_CELLS):
                near = a * below[i, cell] + b * below[i + 1, cell]
                above[unit, cell] += near + (c * below[i + 2, cell] + d * below[i + 3, cell])


@kernel
def run_net(table: Floats, features: Singles) -> Floats:
    """Outputs x cells, from features x cells."""
    widths = ints(table, _WIDTHS)
    weights = floats(table, _WEIGHTS).view(np.float32)
    below = np.zeros((widths.max(), _CELLS), np.float32)
    above = np.zeros_like(below)
    outputs = np.empty((widths[-1], features.shape[1]))
    for first in range(0, features.shape[1], _CELLS):
        count = min(_CELLS, features.shape[1] - first)
        start = 0
        for feature in range(len(features)):
            for cell in range(count):
                below[feature, cell] = features[feature, first + cell]
        for layer in range(len(widths) - 1):
            if layer:
                for unit in range(widths[layer]):
                    for cell in range(_CELLS):
                        below[unit, cell] = max(above[unit, cell], np.float32(0))
            _layer(weights[start:], below, above, widths[layer], widths[layer + 1])
            start += (widths[layer] + 1) * widths[layer + 1]
        for output in range(len(outputs)):
            for cell in range(count):
                outputs[output, first + cell] = above[output, cell]
    return outputs

"""The per-link policy at play: one small net scores each link. It needs no torch."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from laes_gym import LaesError
from laes_gym.base.arrays import Floats, Keys, Singles
from laes_gym.compiled.kernels import floats, inlined, ints, kernel, pack
from laes_gym.compiled.layout import (
    AGE,
    DELIVERIES,
    KNOWN_FIELDS,
    OBSERVED,
    ON_COUNT,
    VALUE_SUM,
    cells,
)
from laes_gym.envs.observations import share
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.storage import archive

POLICY_KIND, POLICY_FORMAT = "policy", 1
FEATURES = 8
# Few enough cells for every layer of the net to stay in the processor's first cache.
_CELLS = 64


@kernel
def write_features(known: Floats, penalty: float, features: Singles) -> None:
    """The net's inputs, features x cells. They are part of the policy file's format.

    Each is one observed number, or the penalty, on a scale that suits a net. None mixes two.
    """
    age, total, count = cells(known, AGE), cells(known, VALUE_SUM), cells(known, DELIVERIES)
    on_count, observed = cells(known, ON_COUNT), cells(known, OBSERVED)
    scaled_penalty = math.log10(min(max(penalty, 1e-4), 1.0)) + 2
    for cell in range(len(age)):
        features[0, cell] = age[cell] / 8 - 1
        features[1, cell] = math.sqrt(age[cell]) - 2
    for cell in range(len(age)):
        features[2, cell] = 4 * share(total[cell], count[cell]) - 2
        features[3, cell] = 4 / math.sqrt(1 + count[cell]) - 1
    for cell in range(len(age)):
        on_rate = share(on_count[cell], observed[cell])
        features[4, cell] = 4 * on_rate - 2
        features[5, cell] = 1 / (on_rate + 0.2) - 1.5
    for cell in range(len(age)):
        features[6, cell] = 2 / math.sqrt(1 + observed[cell])
        features[7, cell] = 2 * scaled_penalty


def worthless_link(penalty: float) -> Singles:
    """The features of a fresh link that is known to be worth nothing: its score means weight 0."""
    known, features = np.zeros((KNOWN_FIELDS, 1, 1)), np.empty((FEATURES, 1), np.float32)
    known[[DELIVERIES, ON_COUNT, OBSERVED]] = 1000
    write_features(known, penalty, features)
    return features


@inlined
def _layer(weights: Singles, below: Singles, above: Singles, inputs: int, outputs: int) -> None:
    """`weights` has a row for each output: its bias, then a weight for each input."""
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
def _write_scores(table: Floats, features: Singles, scores: Floats) -> None:
    widths, weights = ints(table, 1), floats(table, 2).view(np.float32)
    below = np.zeros((widths.max(), _CELLS), np.float32)
    above = np.zeros_like(below)
    for first in range(0, len(scores), _CELLS):
        count, start = min(_CELLS, len(scores) - first), 0
        for feature in range(FEATURES):
            for cell in range(count):
                below[feature, cell] = features[feature, first + cell]
        for layer in range(len(widths) - 1):
            for unit in range(widths[layer] if layer else 0):
                for cell in range(_CELLS):
                    below[unit, cell] = max(above[unit, cell], np.float32(0))
            _layer(weights[start:], below, above, widths[layer], widths[layer + 1])
            start += (widths[layer] + 1) * widths[layer + 1]
        for cell in range(count):
            scores[first + cell] = above[0, cell]


@kernel
def _weigh(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    penalty, zero = floats(table, 0)
    scores, features = weight.ravel(), np.empty((FEATURES, weight.size), np.float32)
    write_features(known, penalty, features)
    _write_scores(table, features, scores)
    for cell in range(len(scores)):
        # Positive, in the order of the scores, and nearly the score itself once that is above 0.
        score = scores[cell] - zero
        scores[cell] = (score + math.sqrt(score * score + 1)) / 2


def _checked(layers: Sequence[Any]) -> list[Singles]:
    arrays, inputs = [np.array(layer, np.float32) for layer in layers], FEATURES
    for layer in arrays:
        if layer.shape[1:] != (inputs + 1,) or inputs % 4 or not np.isfinite(layer).all():
            break
        inputs = len(layer)
        if layer is arrays[-1] and inputs == 1:
            return arrays
    raise LaesError("These are not the weights of a per-link policy. Copy or train it again.")


class LinkPolicy(Scheduler):
    """A learned scheduler for any number of links, any interference and every mode.

    `layers` has a matrix for each layer of a ReLU net, with a row for each unit: its bias, then its
    weights. `training` records how it was trained.
    """

    weigh = staticmethod(_weigh)

    def __init__(
        self, env: Any, layers: Sequence[Any], training: Mapping[str, Any], *, seed: int = 0
    ) -> None:
        super().__init__(env, seed=seed)
        self.layers, self.training = _checked(layers), dict(training)
        widths = np.array([FEATURES, *map(len, self.layers)], np.int64)
        weights = np.concatenate([layer.ravel() for layer in self.layers])
        penalty, zero = self.settings.age_penalty, np.zeros(1)
        self.table = pack(np.array([penalty, 0.0]), widths, weights)
        _write_scores(self.table, worthless_link(penalty), zero)
        self.table = pack(np.array([penalty, zero[0]]), widths, weights)
        self._warn_if_unfamiliar()

    def _warn_if_unfamiliar(self) -> None:
        (low, high), settings = self.training["age_penalties"], self.settings
        span = f"of {low:g}" if low == high else f"from {low:g} to {high:g}"
        if not low <= settings.age_penalty <= high:
            lesson = f"on an age_penalty {span}, and this env's is {settings.age_penalty:g}"
        elif self.training["channel_known"] != settings.network.channel_known:
            lesson = f"with channel_known={self.training['channel_known']}, unlike this env"
        else:
            return
        warnings.warn(
            f"This policy was trained {lesson}, so it may do poorly. Train one on this env with "
            "laes_agents.train, or use Whittle.",
            stacklevel=5,
        )

    def arguments(self) -> dict[str, Any]:
        return {"layers": self.layers, "training": self.training}

    def about(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, "oracle": False, "command": self.training["command"]}

    def __repr__(self) -> str:
        return f"LinkPolicy({self.training['command']!r})"

    def save(self, path: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write the weights, with no pickle, for `laes_agents.load`."""
        archive.refuse_to_overwrite(Path(path), overwrite)
        archive.write(path, POLICY_KIND, POLICY_FORMAT, self.arguments())

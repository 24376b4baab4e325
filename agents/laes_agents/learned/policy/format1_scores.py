"""How a policy of format 1 weighs a link: by a score from that link's own observation."""

import math
from collections.abc import Sequence

import numpy as np

from laes_agents.learned.policy.net import checked_layers, net_table, run_net
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import kernel, stage
from laes_gym.compiled.layout import (
    AGE,
    ATTEMPTS,
    DELIVERIES,
    KNOWN_ROWS,
    ON_COUNT,
    VALUE_SUM,
    WEIGHT,
    cells,
)
from laes_gym.compiled.scaling import ratio
from laes_gym.compiled.tables import floats, pack
from laes_gym.scheduling.weighers import KernelWeigher
from laes_gym.simulator.settings import Settings

_FEATURES = 8
_PENALTY_AND_ZERO, _NET = range(2)


@kernel
def _features(known: Floats, penalty: float) -> Singles:
    """The net's inputs, features x cells. They are part of the format."""
    age = cells(known, AGE)
    total = cells(known, VALUE_SUM)
    count = cells(known, DELIVERIES)
    on_count = cells(known, ON_COUNT)
    observed = cells(known, ATTEMPTS)
    scaled_penalty = math.log10(min(max(penalty, 1e-4), 1.0)) + 2
    features = np.empty((_FEATURES, len(age)), np.float32)
    for cell in range(len(age)):
        on_rate = ratio(on_count[cell], observed[cell])
        features[0, cell] = age[cell] / 8 - 1
        features[1, cell] = math.sqrt(age[cell]) - 2
        features[2, cell] = 4 * ratio(total[cell], count[cell]) - 2
        features[3, cell] = 4 / math.sqrt(1 + count[cell]) - 1
        features[4, cell] = 4 * on_rate - 2
        features[5, cell] = 1 / (on_rate + 0.2) - 1.5
        features[6, cell] = 2 / math.sqrt(1 + observed[cell])
        features[7, cell] = 2 * scaled_penalty
    return features


@stage
def _weigh(table: Floats, block: Block) -> None:
    penalty, zero = floats(table, _PENALTY_AND_ZERO)
    scores = run_net(floats(table, _NET), _features(block.state, penalty))[0]
    flat = cells(block.state, WEIGHT)
    for cell in range(len(flat)):
        # Positive, in the order of the scores, and nearly the score itself once that is above 0.
        score = scores[cell] - zero
        flat[cell] = (score + math.sqrt(score * score + 1)) / 2


class Scores(KernelWeigher):
    kernel = staticmethod(_weigh)

    def __init__(self, settings: Settings, layers: Sequence[object]) -> None:
        self.layers = checked_layers(layers, _FEATURES, 1)
        # The score of a fresh link that is known to be worth nothing means a weight of 0.
        net = net_table(self.layers)
        worthless = np.zeros((KNOWN_ROWS, 1, 1))
        worthless[[DELIVERIES, ON_COUNT, ATTEMPTS]] = 1000
        zero = run_net(net, _features(worthless, settings.age_penalty)).item()
        super().__init__(pack(np.array([settings.age_penalty, zero]), net))

"""How a policy of format 2 weighs a link: by its bid, what being served now is worth to it."""

import math
from collections.abc import Sequence

from laes_agents.learned.policy.format2_inputs import FEATURES, env_table, features_of
from laes_agents.learned.policy.net import checked_layers, net_table, run_net
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import kernel, stage
from laes_gym.compiled.layout import WEIGHT, cells
from laes_gym.compiled.tables import floats, pack
from laes_gym.scheduling.weighers import KernelWeigher
from laes_gym.simulator.settings import Settings

# A net's two outputs mean plain + exp(steep), which spans the costs of ages from 1 to thousands.
OUTPUTS = 2
GREATEST_POWER = 16.0
_LEAST_BID = 0.01
_ENV, _NET = range(2)


@kernel
def write_weights(net: Floats, features: Singles, weight: Floats) -> None:
    """A weight is the bid; a bid near 0 or below it is bent to stay positive and in order."""
    outputs = run_net(net, features)
    for cell in range(len(weight)):
        bid = outputs[0, cell] + math.exp(min(outputs[1, cell], GREATEST_POWER))
        weight[cell] = bid if bid > _LEAST_BID else _LEAST_BID / (2 - bid / _LEAST_BID)


@stage
def _weigh(table: Floats, block: Block) -> None:
    features = features_of(floats(table, _ENV), block.state, block.slot)
    write_weights(floats(table, _NET), features, cells(block.state, WEIGHT))


class Bids(KernelWeigher):
    kernel = staticmethod(_weigh)
    remembers = True

    def __init__(self, settings: Settings, layers: Sequence[object]) -> None:
        self.layers = checked_layers(layers, FEATURES, OUTPUTS)
        super().__init__(pack(env_table(settings), net_table(self.layers)))

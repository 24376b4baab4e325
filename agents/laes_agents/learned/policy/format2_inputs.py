"""What a policy of format 2 sees of a link. The inputs and their order are part of the format.

Each is one observed number or setting on a scale that suits a net, or the mean of such a number
over the link's rivals. None is an index.
"""

import math

import numpy as np

from laes_gym import ConflictGraph
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled import layout
from laes_gym.compiled.kernels import borrowed, inlined, kernel
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.simulator.settings import Settings

# The inputs: the link's own, those of its place in the env, and some of its own over its rivals.
OWN_FEATURES = 20
_PLACE = 7
_POOLED = (0, 5, 7, 14, 17)
FEATURES = OWN_FEATURES + _PLACE + len(_POOLED)
_PENALTY, _PLACES, _STARTS, _RIVALS = range(4)


def env_table(settings: Settings) -> Floats:
    """What stays the same in an env. Rivals are a link's neighbours in a graph, or all others."""
    network = settings.network
    links = network.links
    interference = network.interference
    starts = rivals = np.zeros(0, np.int64)
    if isinstance(interference, ConflictGraph):
        adjacency = interference.adjacency
        starts = adjacency.indptr.astype(np.int64)
        rivals = adjacency.indices.astype(np.int64)
        at_once = 1
        crowd = np.log1p(np.diff(starts))
        crowd_around = adjacency @ crowd / np.maximum(np.diff(starts), 1)
    else:
        at_once = interference.most_at_once(links)
        crowd = crowd_around = np.full(links, math.log(links / at_once))
    of_env = (
        settings.age_cost.kind == "quadratic",
        not network.channel_known,
        network.arrivals is not None,
        isinstance(interference, ConflictGraph),
        1 / math.sqrt(at_once),
    )
    places = np.column_stack([2 * crowd - 3, 2 * crowd_around - 3, np.tile(of_env, (links, 1))])
    return pack(np.array([settings.age_penalty]), places, starts, rivals)


@inlined
def _own(link: Floats, slot: float, penalty: float) -> tuple[float, ...]:
    """`link` has one link's rows of the state."""
    age = link[layout.AGE]
    packet_age = link[layout.PACKET_AGE]
    deliveries = link[layout.DELIVERIES]
    on = link[layout.ON_ESTIMATE]
    correlation = link[layout.CORRELATION]
    belief = link[layout.ON_BELIEF]
    return (
        math.log(1 + age) - 1.5,
        min(age, 40.0) / 8 - 1,
        math.log(1 + packet_age),
        min(packet_age, 40.0) / 8,
        link[layout.WAITING] - 1,
        4 * link[layout.RECENT_VALUE] - 2,
        8 * link[layout.VALUE_SPREAD] - 0.5,
        4 * on - 2,
        math.log(on + 0.005) + 0.6,
        3 * correlation - 0.5,
        math.log(1.02 - correlation),
        3 * belief - 2,
        math.log(belief + 0.02) / 2 + 0.3,
        math.log(1 + min(link[layout.SINCE_SEEN], 200.0)) / 2,
        math.log(1 + deliveries * _slowed(slot)) - 3.5,
        math.log(3 + slot * _slowed(slot)) - 5.5,
        2 / math.sqrt(1 + link[layout.ATTEMPTS]),
        math.log(min(max(penalty * link[layout.AGE_WEIGHT], 1e-5), 1.0)) + 4.6,
        link[layout.LAST_CHANNEL] - 0.5,
        2 / math.sqrt(1 + deliveries),
    )


@inlined
def _slowed(slot: float) -> float:
    """Counts are scaled down to those of a run of 1,000 slots, so any horizon looks familiar."""
    return 1000 / max(slot, 1000.0)


@kernel
def _pool(table: Floats, feature_row: Singles, pooled: Singles) -> None:
    """Both arrays are links x lanes."""
    starts = ints(table, _STARTS)
    rivals = ints(table, _RIVALS)
    links, lanes = feature_row.shape
    total = np.zeros(lanes)
    if not len(starts):
        for link in range(links):
            for lane in range(lanes):
                total[lane] += feature_row[link, lane]
    for link in range(links):
        if len(starts):
            total[:] = 0
            for rival in rivals[starts[link] : starts[link + 1]]:
                for lane in range(lanes):
                    total[lane] += feature_row[np.uint64(rival), lane]
            for lane in range(lanes):
                pooled[link, lane] = total[lane] / max(starts[link + 1] - starts[link], 1)
        else:
            for lane in range(lanes):
                pooled[link, lane] = (total[lane] - feature_row[link, lane]) / max(links - 1, 1)


@kernel
def features_of(table: Floats, state: Floats, slot: int) -> Singles:
    """Features x cells, where a cell is one link in one lane."""
    table, state = borrowed((table, state))
    _, links, lanes = state.shape
    penalty = floats(table, _PENALTY)[0]
    places = floats(table, _PLACES)
    features = np.empty((FEATURES, links, lanes), np.float32)
    for link in range(links):
        for lane in range(lanes):
            for index, feature in enumerate(_own(state[:, link, lane], float(slot), penalty)):
                features[index, link, lane] = feature
        for index in range(_PLACE):
            features[OWN_FEATURES + index, link] = places[link * _PLACE + index]
    for index, feature_row in enumerate(_POOLED):
        _pool(table, features[feature_row], features[OWN_FEATURES + _PLACE + index])
    return features.reshape(FEATURES, links * lanes)

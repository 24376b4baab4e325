"""The bound of `prices` for any channels, values and arrivals: each link is told its own future.

A link then picks its best slots by dynamic programming. That goes forwards, so nothing is stored:
a plan so far is the birth of the last packet that it delivered, and the total that it has earned.
"""

from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.compiled.kernels import borrowed, kernel
from laes_gym.compiled.layout import BEST, COST_WEIGHT, MEAN, ON, PACKET_AGE, VALUE, WAITING, WEIGHT
from laes_gym.compiled.plugs import call_choose
from laes_gym.network.interference.base import Interference
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.slot import play_slot
from laes_gym.simulator.wiring import Blocks, Parts
from laes_gym.theory.prices import find_prices, links_in

# Prices are those for i.i.d. channels, times each of these. Every one gives a true bound.
SCALES = np.array([0.6, 0.8, 1.0, 1.3, 1.8])
_MOST_PLANS, _SLOTS_A_CALL = 128, 500
_BIRTH, _TOTAL = range(2)


@kernel
def _advance(
    plans: Floats, count: int, slot: int, birth: float, net: float, penalty: float, costs: Floats
) -> int:
    """One slot for one link's plans, the oldest first; gives their new number.

    The newest packet was born in the slot `birth`, and delivering it now earns `net`: minus
    infinity if that cannot be done.
    """
    best = -np.inf
    for plan in range(count):
        # The first plan's birth is 0 with no delivery, so a packet of slot 0 may count again.
        if plans[plan, _BIRTH] < birth or birth == 0:
            best = max(best, plans[plan, _TOTAL] + net)
    if plans[count - 1, _BIRTH] == birth:
        plans[count - 1, _TOTAL] = max(plans[count - 1, _TOTAL], best)
    elif best > -np.inf:
        plans[count, _BIRTH], plans[count, _TOTAL], count = birth, best, count + 1
    # Drop a plan that has earned no more than a younger one which can do all that it can.
    kept, to_beat = count, -np.inf
    for plan in range(count - 1, -1, -1):
        born = plans[plan, _BIRTH]
        total = plans[plan, _TOTAL] - penalty * costs[slot - int(born)]
        if total > to_beat:
            kept -= 1
            plans[kept, _BIRTH], plans[kept, _TOTAL] = born, total
            to_beat = total if born < birth else to_beat
    if count - kept == _MOST_PLANS:  # Merge the two oldest into one that is as good as both.
        plans[kept + 1, _TOTAL], kept = plans[kept, _TOTAL], kept + 1
    for plan in range(count - kept if kept else 0):
        plans[plan, _BIRTH], plans[plan, _TOTAL] = (
            plans[kept + plan, _BIRTH],
            plans[kept + plan, _TOTAL],
        )
    return count - kept


@kernel
def _watch(
    parts: Parts,
    blocks: Blocks,
    slots: tuple[int, int],
    truth: tuple[int, float, Floats, Floats],
    tallies: tuple[Floats, Ints, Floats],
) -> None:
    """Let one block of runs pass with nobody served, and bring each link's plans along."""
    parts, blocks, truth, tallies = borrowed((parts, blocks, truth, tallies))
    (worth, penalty, costs, prices), (plans, counts, room) = truth, tallies
    block: Any = np.int64(0)  # For a plain 0, Numba would compile the slot anew.
    state = blocks.state[block]
    _, links, lanes = state.shape
    births, values = np.empty((links, lanes)), np.empty((links, lanes))
    for slot in range(*slots):
        for link in range(links):
            for lane in range(lanes):
                is_ready = state[ON, link, lane] * state[WAITING, link, lane]
                state[WEIGHT, link, lane] = prices[link, lane] * is_ready
                births[link, lane] = slot - state[PACKET_AGE, link, lane]
                values[link, lane] = state[MEAN, link, lane] if is_ready else -np.inf
        call_choose(parts.choose, (parts.interference_table, state[WEIGHT], state[BEST]))
        for link in range(links):
            for lane in range(lanes):
                room[lane] += state[BEST, link, lane] * state[WEIGHT, link, lane]
        play_slot(parts, blocks, block, slot)
        for link in range(links):
            for lane in range(lanes):
                value, own = values[link, lane], penalty * state[COST_WEIGHT, link, lane]
                value = state[VALUE, link, lane] if worth == VALUE and value > -np.inf else value
                for scale in range(len(SCALES)):
                    at, net = (link, lane, scale), value - SCALES[scale] * prices[link, lane]
                    counts[at] = _advance(
                        plans[at], counts[at], slot, births[link, lane], net, own, costs
                    )


def hindsight_bounds(settings: Settings, keys: Keys, interference: Interference) -> Floats:
    """The bound of each of up to a block of runs."""
    network, horizon = settings.network, settings.horizon
    prices = find_prices(links_in(settings, keys), interference, True).T.copy()
    simulator = Simulator(settings, len(keys), regret=False)
    simulator.reset(keys)
    plans = np.zeros((network.links, len(keys), len(SCALES), _MOST_PLANS, 2))
    counts, room = np.ones(plans.shape[:3], np.int64), np.zeros(len(keys))
    # A recording may have a pattern to learn, so there a link is told the values themselves.
    worth = VALUE if network.values.recorded else MEAN
    truth = (worth, settings.age_penalty, settings.age_cost.up_to(horizon), prices)
    while (first := simulator.slot) < horizon:
        if first >= simulator.supplied:
            simulator.supply()
        parts = simulator.parts
        if isinstance(interference, ConflictGraph):
            parts = parts._replace(interference_table=interference.table)
        simulator.slot = min(horizon, simulator.supplied, first + _SLOTS_A_CALL)
        _watch(parts, simulator.blocks, (first, simulator.slot), truth, (plans, counts, room))
    is_live = np.arange(_MOST_PLANS) < counts[..., None]
    totals = np.where(is_live, plans[..., _TOTAL], -np.inf).max(axis=3).sum(axis=0)
    bounds: Floats = (totals + room[:, None] * SCALES).min(axis=1) / horizon
    return bounds

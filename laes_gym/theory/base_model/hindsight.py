"""The bound of `prices` for any channels, values and arrivals: each link is told its own future.

A link then picks its best slots by dynamic programming. That goes forwards, so nothing is stored:
a plan so far is the birth of the last packet that it delivered, and the total that it has earned.
"""

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.dispatch import Block, Stage, address, call_choose
from laes_gym.compiled.kernels import kernel, stage
from laes_gym.compiled.layout import BEST, CAN_SEND, MEAN, ON, PACKET_AGE, VALUE, WEIGHT
from laes_gym.compiled.tables import floats, ints, pack, section_of
from laes_gym.network.interference.base import Interference
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.theory.base_model.prices import find_prices, links_in
from laes_gym.theory.base_model.single_link import capped_costs

# Prices are those for i.i.d. channels, times each of these. Every one gives a true bound.
SCALES = np.array([0.6, 0.8, 1.0, 1.3, 1.8])
_MOST_PLANS = 128
_SLOTS_A_CALL = 500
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
        plans[count, _BIRTH] = birth
        plans[count, _TOTAL] = best
        count += 1
    # Drop a plan that has earned no more than a younger one which can do all that it can.
    kept = count
    to_beat = -np.inf
    for plan in range(count - 1, -1, -1):
        born = plans[plan, _BIRTH]
        total = plans[plan, _TOTAL] - penalty * costs[slot - int(born)]
        if total > to_beat:
            kept -= 1
            plans[kept, _BIRTH] = born
            plans[kept, _TOTAL] = total
            to_beat = total if born < birth else to_beat
    if count - kept == _MOST_PLANS:  # Merge the two oldest into one that is as good as both.
        plans[kept + 1, _TOTAL] = plans[kept, _TOTAL]
        kept += 1
    if kept:
        for plan in range(count - kept):
            plans[plan, _BIRTH] = plans[kept + plan, _BIRTH]
            plans[plan, _TOTAL] = plans[kept + plan, _TOTAL]
    return count - kept


_NUMBERS, _INTERFERENCE, _COSTS, _INDEX, _PENALTIES, _PRICES, _PLANS, _COUNTS, _ROOM = range(9)


@stage
def _watch(table: Floats, block: Block) -> None:
    """Bring each link's plans along by one slot, in which nobody is served."""
    worth, choose, horizon = ints(table, _NUMBERS)
    costs = floats(table, _COSTS)
    index = ints(table, _INDEX)
    penalties = floats(table, _PENALTIES)
    prices = floats(table, _PRICES)
    counts = ints(table, _COUNTS)
    room = floats(table, _ROOM)
    plans = floats(table, _PLANS).reshape(-1, _MOST_PLANS, 2)
    state = block.state
    slot = block.slot
    _, links, lanes = state.shape
    for link in range(links):
        for lane in range(lanes):
            cell = link * lanes + lane
            is_ready = state[ON, link, lane] * state[CAN_SEND, link, lane]
            state[WEIGHT, link, lane] = prices[cell] * is_ready
            value = state[worth, link, lane] if is_ready else -np.inf
            birth = slot - state[PACKET_AGE, link, lane]
            link_costs = costs[index[cell] * horizon :]
            for scale in range(len(SCALES)):
                place = cell * len(SCALES) + scale
                net = value - SCALES[scale] * prices[cell]
                counts[place] = _advance(
                    plans[place], counts[place], slot, birth, net, penalties[cell], link_costs
                )
    call_choose(choose, (floats(table, _INTERFERENCE), state[WEIGHT], state[BEST]))
    for link in range(links):
        for lane in range(lanes):
            room[lane] += state[BEST, link, lane] * state[WEIGHT, link, lane]


def hindsight_bounds(settings: Settings, keys: Keys, interference: Interference) -> Floats:
    """The bound of each of up to a block of runs."""
    network = settings.network
    horizon = settings.horizon
    links = links_in(settings, keys)
    shape = (network.links, len(keys), len(SCALES))
    # A recording may have a pattern to learn, so there a link is told the values themselves.
    worth, draw = (VALUE, network.values.draw) if network.values.recorded else (MEAN, None)
    table = pack(
        np.array([worth, address(type(interference).choose, "choose"), horizon]),
        interference.table,
        capped_costs(settings.age_cost, horizon, network.links),
        links.index.T,
        links.penalties.T,
        find_prices(links, interference, True).T,
        np.zeros((*shape, _MOST_PLANS, 2)),
        np.ones(shape, np.int64),
        np.zeros(len(keys)),
    )
    simulator = Simulator(settings.changed(age_cost="linear"), len(keys), regret=False)
    simulator.reset(keys)
    drawing = [Stage(draw, network.values.table)] if draw else []
    pipeline = simulator.pipeline([*drawing, Stage(_watch, table)])
    while simulator.slot < horizon:
        simulator.play(pipeline, min(_SLOTS_A_CALL, horizon - simulator.slot))
    plans = section_of(table, _PLANS, (*shape, _MOST_PLANS, 2))
    is_live = np.arange(_MOST_PLANS) < section_of(table, _COUNTS, shape, np.int64)[..., None]
    totals = np.where(is_live, plans[..., _TOTAL], -np.inf).max(axis=3).sum(axis=0)
    bounds: Floats = (totals + section_of(table, _ROOM, (len(keys), 1)) * SCALES).min(
        axis=1
    ) / horizon
    return bounds

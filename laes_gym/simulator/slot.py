"""The stages that make up a slot of the base model. `stages` puts them in order."""

from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block, call_choose
from laes_gym.compiled.draws import TIE_DRAW, counter, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import (
    BEST,
    BEST_GAIN,
    CAN_SEND,
    GAIN,
    MEAN,
    SENT,
    SLOT_TOTALS,
    SUCCESS_PROBABILITY,
    WEIGHT,
    cells,
)
from laes_gym.compiled.views import link_view, run_view

_LEAST_WEIGHT = 1e-150  # Added to each weight, so that a link of weight 0 sends if there is room.
TIE_NUDGE = 2.0**-32  # The greatest share of a weight that is added to it to break ties.
_SUMMED = len(SLOT_TOTALS)


@stage
def probe_channels(table: Floats, block: Block) -> None:
    """Show the channels as a slot begins. Where they are hidden, `channel` stays 1."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.channel = link.on
            link.on_count += link.on
            link.attempts += 1


@stage
def find_best_gain(table: Floats, block: Block) -> None:
    """A link's gain is what serving it is worth to one who knows the means. Regret counts it."""
    success_row, may_block, may_lose, changes, choose, heaviest = table
    if block.slot and not changes:
        return
    state = block.state
    best = block.totals[BEST_GAIN : BEST_GAIN + 1]
    gain = cells(state, GAIN)
    mean = cells(state, MEAN)
    success = cells(state, int(success_row))
    can_send = cells(state, CAN_SEND)
    survives = cells(state, SUCCESS_PROBABILITY)
    for cell in range(len(gain)):
        gain[cell] = mean[cell] * success[cell]
    if may_block:
        for cell in range(len(gain)):
            gain[cell] *= can_send[cell]
    if may_lose:
        for cell in range(len(gain)):
            gain[cell] *= survives[cell]
    _, links, lanes = state.shape
    for lane in range(lanes):
        best[0, lane] = 0.0
    if heaviest:
        call_choose(int(heaviest), (block.interference, state[GAIN], best))
        return
    call_choose(int(choose), (block.interference, state[GAIN], state[BEST]))
    for link in range(links):
        for lane in range(lanes):
            best[0, lane] += state[BEST, link, lane] * state[GAIN, link, lane]


@stage
def choose_by_weight(table: Floats, block: Block) -> None:
    """Schedule the links of greatest total weight that can send and are not seen to be OFF.

    A weight of 0 is lifted just above it. Ties are broken by a nudge of under 2^-32 of a weight:
    random, or greatest for the lowest index. That makes it one tie rule for all interference.
    """
    at_random, may_block, choose = table
    _, links, lanes = block.state.shape
    for number in range(links):
        draw = counter(block.slot, number, TIE_DRAW)
        by_index = (links - number) / links
        for lane in range(lanes):
            link = link_view(block, number, lane)
            nudge = 1 + TIE_NUDGE * (uniform(link.key + draw) if at_random else by_index)
            ready = link.channel * link.can_send if may_block else link.channel
            link.scheduling_weight = (link.scheduling_weight + _LEAST_WEIGHT) * nudge * ready
    call_choose(int(choose), (block.interference, block.state[WEIGHT], block.state[SENT]))


@stage
def send_if_positive(table: Floats, block: Block) -> None:
    """For a distributed scheduler, whose links decide alone."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.sent = link.can_send if link.scheduling_weight > 0 else 0.0


@stage
def drop_blocked(table: Floats, block: Block) -> None:
    """A link that an action names sends only if it can."""
    sent = cells(block.state, SENT)
    can_send = cells(block.state, CAN_SEND)
    for cell in range(len(sent)):
        sent[cell] *= can_send[cell]


@stage
def start_transmissions(table: Floats, block: Block) -> None:
    """Only where a packet on an ON channel can still be lost, by collision or by a mechanism."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.gets_through = link.on * (1 - link.collided)


@stage
def deliver(table: Floats, block: Block) -> None:
    """A link that delivers shows its value and gets age 1. Any other grows older."""
    is_lossy, measures = table
    _, links, lanes = block.state.shape
    for lane in range(lanes):
        run = run_view(block, lane)
        run.value = run.age = run.age_cost = run.max_age = 0.0
        run.regret = run.best_gain
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            age = link.age
            sent = link.sent
            link.delivered = delivered = sent * (link.gets_through if is_lossy else link.on)
            link.age = age * (1 - delivered) + 1
            link.deliveries += delivered
            link.value_sum += delivered * link.packet_value
            run.age += link.age
            run.value += delivered * link.packet_value
            run.regret -= sent * link.expected_gain
            if measures:
                link.age_sum += age
                run.max_age = max(run.max_age, age)


@stage
def add_peaks(table: Floats, block: Block) -> None:
    """Before `deliver`, where ages can jump. Elsewhere, peaks add up to the slots played."""
    is_lossy = table[0]
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.peak_age_sum += link.sent * (link.gets_through if is_lossy else link.on) * link.age


@stage
def add_failures(table: Floats, block: Block) -> None:
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.failure_sum += link.sent - link.delivered


@stage
def count_attempts(table: Floats, block: Block) -> None:
    """A hidden channel shows only through the transmissions on it."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            link.on_count += link.delivered
            link.attempts += link.sent


@stage
def count_collisions(table: Floats, block: Block) -> None:
    """A transmission that collided has gained nothing."""
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            run.regret += link.collided * link.expected_gain
            run.collided_sum += link.collided


@stage
def total_after_mechanisms(table: Floats, block: Block) -> None:
    """Mechanisms may have changed ages and added costs."""
    _, links, lanes = block.state.shape
    for lane in range(lanes):
        run = run_view(block, lane)
        run.age = run.extra_cost = 0.0
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            run.age += link.age
            run.extra_cost += link.extra_cost


@stage
def split_reward(table: Floats, block: Block) -> None:
    """Each link's part of the slot's reward: its value, less its costs."""
    age_penalty, cost_is_age = table
    _, links, lanes = block.state.shape
    for number in range(links):
        for lane in range(lanes):
            link = link_view(block, number, lane)
            value = link.packet_value * link.delivered
            age_cost = link.age if cost_is_age else link.weighted_age_cost
            link.part_of_reward = value - age_penalty * age_cost - link.extra_cost


@stage
def add_rows(table: Floats, block: Block) -> None:
    """The table holds pairs of rows. The first of each is added to the second."""
    for pair in range(0, len(table), 2):
        part = cells(block.state, int(table[pair]))
        total = cells(block.state, int(table[pair + 1]))
        for cell in range(len(total)):
            total[cell] += part[cell]


@stage
def add_up(table: Floats, block: Block) -> None:
    cost_is_age = table[0]
    for lane in range(len(block.keys)):
        run = run_view(block, lane)
        run.age_cost = run.age if cost_is_age else run.age_cost
        # Rounding is no regret, and a schedule that beats a heuristic's best has none.
        run.regret = run.regret if run.regret > 1e-13 * run.best_gain else 0.0
        run.max_age_sum += run.max_age
    of_slot = block.totals[:_SUMMED].ravel()
    sums = block.totals[_SUMMED:].ravel()
    for place in range(len(of_slot)):
        sums[place] += of_slot[place]

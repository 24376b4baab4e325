"""A slot, written once: channels are drawn, a schedule is played, the figures are counted."""

from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.kernels import borrowed, inlined, kernel
from laes_gym.compiled.layout import (
    BEST,
    BEST_GAIN,
    CHANCE,
    CHANNEL,
    DELIVERED,
    GAIN,
    KNOWN_FIELDS,
    MEAN,
    ON,
    SCHEDULE,
    SLOT_AGE,
    SLOT_COST,
    SLOT_REGRET,
    SLOT_VALUE,
    TOTAL_AGE,
    TOTAL_COST,
    TOTAL_REGRET,
    TOTAL_VALUE,
    VALUE,
    WAITING,
    WEIGHT,
)
from laes_gym.compiled.plugs import View, call_charge, call_choose, call_draw, call_weigh
from laes_gym.simulator.knowledge import observe, probe, receive
from laes_gym.simulator.ties import break_ties
from laes_gym.simulator.wiring import Blocks, Parts, Rule


@kernel
def _only_with_packets(state: Floats, field: np.int64) -> None:
    """With a plain constant as `field`, Numba would compile this anew for each."""
    for link in range(state.shape[1]):
        for lane in range(state.shape[2]):
            state[field, link, lane] *= state[WAITING, link, lane]


@inlined
def _find_best_gain(parts: Parts, state: Floats, figures: Floats) -> None:
    """GAIN is what serving a link is worth to one who knows the means: regret is counted in it."""
    _, links, lanes = state.shape
    flat, success = state.reshape(len(state), -1), ON if parts.channel_known else CHANCE
    for cell in range(links * lanes):
        flat[GAIN, cell] = flat[MEAN, cell] * flat[success, cell]
    if parts.draw_packets:
        _only_with_packets(state, np.int64(GAIN))
    for lane in range(lanes):
        figures[BEST_GAIN, lane] = 0.0
    if parts.heaviest:
        call_choose(parts.heaviest, (parts.interference_table, state[GAIN], figures[BEST_GAIN:]))
        return
    call_choose(parts.choose, (parts.interference_table, state[GAIN], state[BEST]))
    for link in range(links):
        for lane in range(lanes):
            figures[BEST_GAIN, lane] += state[BEST, link, lane] * state[GAIN, link, lane]


@kernel
def begin_slot(parts: Parts, blocks: Blocks, block: int, slot: int) -> None:
    """Draw the channels and packets, show what is known, and find the gain of no regret."""
    state, keys = blocks.state[block], blocks.keys[block]
    call_draw(parts.draw_channels, (parts.channel_table, state, keys, slot))
    if parts.move_means:
        call_draw(parts.move_means, (parts.value_table, state, keys, slot))
    if parts.draw_packets:
        call_draw(parts.draw_packets, (parts.value_table, state, keys, slot))
    flat = state.reshape(len(state), -1)
    for cell in range(flat.shape[1] if parts.channel_known else 0):
        probe(flat, cell, flat[ON, cell])
    if parts.remember:
        call_draw(parts.remember, (blocks.notes[block], state, keys, slot))
    if slot == 0 or parts.gains_change:
        _find_best_gain(parts, state, blocks.figures[block])


@kernel
def choose_by_weight(parts: Parts, state: Floats, keys: Keys, slot: int, at_random: Any) -> None:
    """Schedule the links of greatest total WEIGHT that have a packet and are not seen to be OFF."""
    break_ties(state[WEIGHT], state[CHANNEL], keys, slot, at_random)
    if parts.draw_packets:
        _only_with_packets(state, np.int64(WEIGHT))
    call_choose(parts.choose, (parts.interference_table, state[WEIGHT], state[SCHEDULE]))


@kernel
def play_slot(parts: Parts, blocks: Blocks, block: int, slot: int) -> None:
    """Play the feasible SCHEDULE, then begin the next slot."""
    state, figures = blocks.state[block], blocks.figures[block]
    _, links, lanes = state.shape
    if parts.draw_packets:
        _only_with_packets(state, np.int64(SCHEDULE))
    call_draw(parts.draw_values, (parts.value_table, state, blocks.keys[block], slot))
    for lane in range(lanes):
        figures[SLOT_VALUE, lane] = figures[SLOT_AGE, lane] = figures[SLOT_COST, lane] = 0.0
        figures[SLOT_REGRET, lane] = figures[BEST_GAIN, lane]
    flat = state.reshape(len(state), -1)
    for link in range(links):
        for lane in range(lanes):
            cell: Any = np.uint64(link * lanes + lane)  # Unsigned, so that the loop vectorises.
            sent, value, gain = flat[SCHEDULE, cell], flat[VALUE, cell], flat[GAIN, cell]
            flat[DELIVERED, cell] = delivered = sent * flat[ON, cell]
            figures[SLOT_AGE, lane] += receive(flat, cell, delivered, value)
            figures[SLOT_VALUE, lane] += delivered * value
            figures[SLOT_REGRET, lane] -= sent * gain
    for cell in range(0 if parts.channel_known else links * lanes):
        observe(flat, cell, flat[SCHEDULE, cell], flat[ON, cell])
    if parts.settle_packets:
        call_charge(parts.settle_packets, (parts.costs, state, figures))
    if parts.charge:
        call_charge(parts.charge, (parts.costs, state, figures))
    for lane in range(lanes):
        cost = figures[SLOT_COST, lane] if parts.charge else figures[SLOT_AGE, lane]
        # Rounding is no regret, and a schedule that beats a heuristic's best has none.
        regret = figures[SLOT_REGRET, lane]
        regret = regret if regret > 1e-13 * figures[BEST_GAIN, lane] else 0.0
        figures[SLOT_COST, lane], figures[SLOT_REGRET, lane] = cost, regret
        figures[TOTAL_COST, lane] += cost
        figures[TOTAL_REGRET, lane] += regret
    for lane in range(lanes):
        figures[TOTAL_VALUE, lane] += figures[SLOT_VALUE, lane]
        figures[TOTAL_AGE, lane] += figures[SLOT_AGE, lane]
    begin_slot(parts, blocks, block, slot + 1)


@kernel
def decide(parts: Parts, rule: Rule, state: Floats, keys: Keys, slot: int) -> None:
    """Let a scheduler weigh the links, and fill SCHEDULE. Only an oracle is handed the truth."""
    truth = state if rule.oracle else state[:0]
    view = View(state[:KNOWN_FIELDS], truth, parts.costs, keys, slot)
    if rule.weigh:
        call_weigh(rule.weigh, (rule.table, view, state[WEIGHT]))
    if rule.tame:
        call_weigh(rule.tame, (rule.table, view, state[WEIGHT]))
    choose_by_weight(parts, state, keys, slot, rule.random_ties)


@kernel
def play_slots(parts: Parts, rule: Rule, blocks: Blocks, first: int, last: int) -> None:
    """Let a scheduler play the slots from `first` up to `last`."""
    parts, rule, blocks = borrowed((parts, rule, blocks))
    for block in range(len(blocks.state)):
        for slot in range(first, last):
            decide(parts, rule, blocks.state[block], blocks.keys[block], slot)
            play_slot(parts, blocks, block, slot)

"""A slot, written once: channels are drawn, a schedule is played, the figures are counted."""

from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.compiled.kernels import borrowed, call_choose, call_draw, call_weigh, inlined, kernel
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
    SLOT_REGRET,
    SLOT_VALUE,
    TOTAL_AGE,
    TOTAL_REGRET,
    TOTAL_VALUE,
    VALUE,
    WEIGHT,
)
from laes_gym.simulator.knowledge import observe, probe, receive
from laes_gym.simulator.ties import break_ties

# A network for kernels: its wiring, then the tables of its values, channels and interference.
Parts = tuple[Ints, Floats, Floats, Floats]
# The wiring: five kernels' addresses, and whether channels are known, and gains fixed.
DRAW_VALUES, DRAW_CHANNELS, CHOOSE, ADMIT, HEAVIEST, CHANNEL_KNOWN, FIXED_GAINS = range(7)
# Runs for kernels: the state, figures and keys of each block of lanes.
Blocks = tuple[Floats, Floats, Keys]
# A scheduler for kernels: the address of its `weigh` (0 if WEIGHT is filled from Python), its
# table, whether it is an oracle, and whether its ties break at random.
Rule = tuple[int, Floats, bool, bool]


@inlined
def _gain(flat: Floats, cell: int, channel_known: int) -> float:
    """What serving a link is worth to one who knows the true means: regret is counted in this."""
    gain: float = flat[MEAN, cell] * flat[ON if channel_known else CHANCE, cell]
    return gain


@inlined
def _find_best_gain(parts: Parts, state: Floats, figures: Floats) -> None:
    wiring, _, _, table = parts
    _, links, lanes = state.shape
    for lane in range(lanes):
        figures[BEST_GAIN, lane] = 0.0
    if wiring[HEAVIEST]:
        call_choose(wiring[HEAVIEST], (table, state[GAIN], figures[BEST_GAIN:]))
        return
    call_choose(wiring[CHOOSE], (table, state[GAIN], state[BEST]))
    for link in range(links):
        for lane in range(lanes):
            figures[BEST_GAIN, lane] += state[BEST, link, lane] * state[GAIN, link, lane]


@kernel
def begin_slot(parts: Parts, state: Floats, figures: Floats, keys: Keys, slot: int) -> None:
    """Draw the channels, show them if they are known, and find the gain of no regret."""
    wiring, _, channel_table, _ = parts
    call_draw(wiring[DRAW_CHANNELS], (channel_table, state, keys, slot))
    flat, known = state.reshape(len(state), -1), wiring[CHANNEL_KNOWN]
    for cell in range(flat.shape[1] if known else 0):
        probe(flat, cell, flat[ON, cell])
    if slot == 0 or not wiring[FIXED_GAINS]:
        for cell in range(flat.shape[1]):
            flat[GAIN, cell] = _gain(flat, cell, known)
        _find_best_gain(parts, state, figures)


@kernel
def choose_by_weight(parts: Parts, state: Floats, keys: Keys, slot: int, at_random: bool) -> None:
    """Schedule the links of greatest total WEIGHT among those not known to be OFF."""
    break_ties(state[WEIGHT], state[CHANNEL], keys, slot, at_random)
    call_choose(parts[0][CHOOSE], (parts[3], state[WEIGHT], state[SCHEDULE]))


@kernel
def play_slot(parts: Parts, state: Floats, figures: Floats, keys: Keys, slot: int) -> None:
    """Play the feasible SCHEDULE, then begin the next slot."""
    wiring, value_table, _, _ = parts
    _, links, lanes = state.shape
    call_draw(wiring[DRAW_VALUES], (value_table, state, keys, slot))
    for lane in range(lanes):
        figures[SLOT_VALUE, lane] = figures[SLOT_AGE, lane] = 0.0
        figures[SLOT_REGRET, lane] = figures[BEST_GAIN, lane]
    flat, known = state.reshape(len(state), -1), wiring[CHANNEL_KNOWN]
    for link in range(links):
        for lane in range(lanes):
            cell: Any = np.uint64(link * lanes + lane)  # Unsigned, so that the loop vectorises.
            sent, value = flat[SCHEDULE, cell], flat[VALUE, cell]
            gain = sent * _gain(flat, cell, known)
            flat[DELIVERED, cell] = delivered = sent * flat[ON, cell]
            figures[SLOT_AGE, lane] += receive(flat, cell, delivered, value)
            figures[SLOT_VALUE, lane] += delivered * value
            figures[SLOT_REGRET, lane] -= gain
    for cell in range(0 if known else links * lanes):
        observe(flat, cell, flat[SCHEDULE, cell], flat[ON, cell])
    for lane in range(lanes):
        # Rounding is no regret, and a schedule that beats a heuristic's best has none.
        regret = figures[SLOT_REGRET, lane]
        figures[SLOT_REGRET, lane] = regret if regret > 1e-13 * figures[BEST_GAIN, lane] else 0.0
        figures[TOTAL_REGRET, lane] += figures[SLOT_REGRET, lane]
        figures[TOTAL_VALUE, lane] += figures[SLOT_VALUE, lane]
        figures[TOTAL_AGE, lane] += figures[SLOT_AGE, lane]
    begin_slot(parts, state, figures, keys, slot + 1)


@kernel
def decide(parts: Parts, rule: Rule, state: Floats, keys: Keys, slot: int) -> None:
    """Let a scheduler weigh the links, and fill SCHEDULE. Only an oracle is handed the truth."""
    weigh, table, oracle, at_random = rule
    if weigh:
        truth = state if oracle else state[:0]
        call_weigh(weigh, (table, state[:KNOWN_FIELDS], truth, keys, slot, state[WEIGHT]))
    choose_by_weight(parts, state, keys, slot, at_random)


@kernel
def play_slots(parts: Parts, rule: Rule, blocks: Blocks, first: int, last: int) -> None:
    """Let a scheduler play the slots from `first` up to `last`."""
    parts, rule, blocks = borrowed((parts, rule, blocks))
    for block in range(len(blocks[0])):
        state, figures, keys = blocks[0][block], blocks[1][block], blocks[2][block]
        for slot in range(first, last):
            decide(parts, rule, state, keys, slot)
            play_slot(parts, state, figures, keys, slot)

"""A slot, written once: channels are drawn, a schedule is played, the figures are counted."""

from laes_gym.arrays import Floats, Ints, Keys
from laes_gym.compiled import call_choose, call_draw, call_weigh, kernel
from laes_gym.layout import (
    AGE,
    BEST,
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
    cells,
)
from laes_gym.simulator.knowledge import note_attempts, probe, receive
from laes_gym.simulator.ties import break_ties

# A network for kernels: its wiring, then the tables of its values, channels and interference.
Parts = tuple[Ints, Floats, Floats, Floats]
# The wiring: four kernels' addresses, and whether channels are known, and gains fixed.
DRAW_VALUES, DRAW_CHANNELS, CHOOSE, ADMIT, CHANNEL_KNOWN, FIXED_GAINS = range(6)
# Runs for kernels: the state, figures and keys of each block of lanes.
Blocks = tuple[Floats, Floats, Keys]
# A scheduler for kernels: the address of its `weigh` (0 if WEIGHT is filled from Python), its
# table, whether it is an oracle, and whether its ties break at random.
Rule = tuple[int, Floats, bool, bool]


@kernel
def begin_slot(parts: Parts, state: Floats, keys: Keys, slot: int) -> None:
    """Draw the channels, show them if they are known, and find the schedule of no regret."""
    wiring, _, channel_table, interference_table = parts
    call_draw(wiring[DRAW_CHANNELS], (channel_table, state, keys, slot))
    if wiring[CHANNEL_KNOWN]:
        probe(state, cells(state, ON))
    if slot == 0 or not wiring[FIXED_GAINS]:
        gain, mean = cells(state, GAIN), cells(state, MEAN)
        available = cells(state, ON if wiring[CHANNEL_KNOWN] else CHANCE)
        for cell in range(len(gain)):
            gain[cell] = mean[cell] * available[cell]
        call_choose(wiring[CHOOSE], (interference_table, state[GAIN], state[BEST]))


@kernel
def choose_by_weight(parts: Parts, state: Floats, keys: Keys, slot: int, at_random: bool) -> None:
    """Schedule the links of greatest total WEIGHT among those not known to be OFF."""
    break_ties(state[WEIGHT], state[CHANNEL], keys, slot, at_random)
    call_choose(parts[0][CHOOSE], (parts[3], state[WEIGHT], state[SCHEDULE]))


@kernel
def _count(state: Floats, figures: Floats) -> None:
    _, links, lanes = state.shape
    value, age, regret = figures[SLOT_VALUE], figures[SLOT_AGE], figures[SLOT_REGRET]
    for lane in range(lanes):
        value[lane] = age[lane] = regret[lane] = 0.0
    for link in range(links):
        for lane in range(lanes):
            value[lane] += state[DELIVERED, link, lane] * state[VALUE, link, lane]
        for lane in range(lanes):
            age[lane] += state[AGE, link, lane]
        for lane in range(lanes):
            missed = state[BEST, link, lane] - state[SCHEDULE, link, lane]
            regret[lane] += missed * state[GAIN, link, lane]
    for lane in range(lanes):
        # The played schedule is feasible too, so it caps what rounding or a heuristic can claim.
        regret[lane] = max(regret[lane], 0.0)
        figures[TOTAL_REGRET, lane] += regret[lane]
    for lane in range(lanes):
        figures[TOTAL_VALUE, lane] += value[lane]
    for lane in range(lanes):
        figures[TOTAL_AGE, lane] += age[lane]


@kernel
def play_slot(parts: Parts, state: Floats, figures: Floats, keys: Keys, slot: int) -> None:
    """Play the feasible SCHEDULE, then begin the next slot."""
    wiring, value_table, _, _ = parts
    delivered, schedule, on = cells(state, DELIVERED), cells(state, SCHEDULE), cells(state, ON)
    for cell in range(len(delivered)):
        delivered[cell] = schedule[cell] * on[cell]
    call_draw(wiring[DRAW_VALUES], (value_table, state, keys, slot))
    receive(state, delivered, cells(state, VALUE))
    if not wiring[CHANNEL_KNOWN]:
        note_attempts(state, schedule, delivered)
    _count(state, figures)
    begin_slot(parts, state, keys, slot + 1)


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
    for block in range(len(blocks[0])):
        state, figures, keys = blocks[0][block], blocks[1][block], blocks[2][block]
        for slot in range(first, last):
            decide(parts, rule, state, keys, slot)
            play_slot(parts, state, figures, keys, slot)

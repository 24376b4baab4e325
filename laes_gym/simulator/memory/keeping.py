"""Bring each link's notes up to a slot, and write its summaries into the state.

Whether means drift, and whether hidden channels are bursty, is judged for a run's whole network:
the links' evidence adds up, so each learns it sooner than it would alone.
"""

import math
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled import layout
from laes_gym.compiled.kernels import borrowed, inlined, kernel
from laes_gym.compiled.layout import CHANNEL, DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM
from laes_gym.compiled.plugs import Kernel
from laes_gym.simulator.memory import channels, values
from laes_gym.simulator.memory.channels import HIDDEN_NOTE, SEEN_NOTE
from laes_gym.simulator.memory.values import VALUE_NOTE

# A block's notes: the slot after the last that was noted, a note of values for each cell, and
# then one of its channel.
_NEXT_SLOT, _HEAD = range(2)
_VALUE_SIZE = VALUE_NOTE.itemsize // 8


def notes_size(cells: int, channel_known: bool) -> int:
    channel = SEEN_NOTE if channel_known else HIDDEN_NOTE
    return _HEAD + cells * (_VALUE_SIZE + channel.itemsize // 8)


@inlined
def _shown(summary: float) -> float:
    """As the flat observation holds it, so that every mode shows the same."""
    return np.float64(np.float32(min(max(summary, 0.0), 1.0)))


@inlined
def _chance_of(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@kernel
def _remember_values(notes: Floats, state: Floats, slot: int) -> int:
    """Gives the slots that have passed: under 0 where this slot is of another episode."""
    notes, state = borrowed((notes, state))
    _, links, lanes = state.shape
    own = notes[_HEAD : _HEAD + links * lanes * _VALUE_SIZE].view(VALUE_NOTE)
    passed = slot + 1 - int(notes[_NEXT_SLOT]) if slot and notes[_NEXT_SLOT] else -1
    notes[_NEXT_SLOT] = slot + 1
    for lane in range(lanes):
        evidence = 0.0
        for link in range(links):
            note = own[lane * links + link]
            deliveries, value_sum = state[DELIVERIES, link, lane], state[VALUE_SUM, link, lane]
            if passed < 0 or deliveries < note.deliveries:
                values.forget_values(note, deliveries, value_sum)
            elif deliveries > note.deliveries:
                values.learn_value(note, deliveries, value_sum)
            for _ in range(passed):
                values.age_values(note)
            evidence += note.evidence
        drifts = _chance_of(evidence)
        for link in range(links):
            mean, spread = values.value_now(own[lane * links + link], drifts)
            state[layout.RECENT_VALUE, link, lane] = _shown(mean)
            state[layout.VALUE_SPREAD, link, lane] = _shown(spread)
    return passed


@inlined
def _plain_chance(state: Floats, link: int, lane: int) -> float:
    chance: float = (state[ON_COUNT, link, lane] + 1) / (state[OBSERVED, link, lane] + 2)
    return chance


@inlined
def _show(state: Floats, link: int, lane: int, note: Any, now: tuple[float, float, float]) -> None:
    chance, correlation, belief = now
    state[layout.LAST_CHANNEL, link, lane] = note.last
    state[layout.SINCE_SEEN, link, lane] = note.since
    state[layout.ON_CHANCE, link, lane] = _shown(chance)
    state[layout.CORRELATION, link, lane] = _shown(correlation)
    state[layout.ON_BELIEF, link, lane] = _shown(belief)


@kernel
def _remember_seen(notes: Floats, state: Floats, keys: Keys, slot: int) -> None:
    notes, state = borrowed((notes, state))
    _, links, lanes = state.shape
    passed = _remember_values(notes, state, slot)
    own = notes[_HEAD + links * lanes * _VALUE_SIZE :].view(SEEN_NOTE)
    for link in range(links):
        for lane in range(lanes):
            note, on = own[link * lanes + lane], 1.0 if state[CHANNEL, link, lane] else 0.0
            if passed < 0:
                channels.forget_moves(note)
            elif passed == 1:
                channels.count_move(note, on)
            note.last, chance = on, _plain_chance(state, link, lane)
            _show(state, link, lane, note, (chance, channels.seen_correlation(note, chance), on))


@kernel
def _remember_hidden(notes: Floats, state: Floats, keys: Keys, slot: int) -> None:
    notes, state = borrowed((notes, state))
    _, links, lanes = state.shape
    passed = _remember_values(notes, state, slot)
    own = notes[_HEAD + links * lanes * _VALUE_SIZE :].view(HIDDEN_NOTE)
    for lane in range(lanes):
        evidence = 0.0
        for link in range(links):
            note = own[lane * links + link]
            observed, on_count = state[OBSERVED, link, lane], state[ON_COUNT, link, lane]
            if passed < 0 or observed < note.observed:
                channels.forget_grid(note)
                note.last, note.since = 1.0, 0.0
            elif observed > note.observed:
                on = 1.0 if on_count > note.on_count else 0.0
                channels.learn_sight(note, on)
                note.last, note.since = on, 0.0
            note.observed, note.on_count = observed, on_count
            for _ in range(passed):
                channels.age_sight(note)
                note.since += 1
            evidence += note.evidence
        bursty = _chance_of(evidence)
        for link in range(links):
            note = own[lane * links + link]
            now = channels.hidden_now(note, bursty, _plain_chance(state, link, lane))
            _show(state, link, lane, note, now)


def memory_kernel(channel_known: bool) -> Kernel:
    """A kernel in the role "draw", whose table is the block's notes."""
    return _remember_seen if channel_known else _remember_hidden

"""Bring each link's posteriors up to a slot, and write its summaries into the state.

Whether means drift, and whether hidden channels are bursty, is judged for a run's whole network:
the links' evidence adds up, so each learns it sooner than it would alone.
"""

import math
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.kernels import borrowed, inlined, kernel, stage
from laes_gym.compiled.layout import ATTEMPTS, CHANNEL, DELIVERIES, ON_COUNT, VALUE_SUM
from laes_gym.simulator.memory import channels, values
from laes_gym.simulator.memory.channels import HIDDEN_FILTER, SEEN_FILTER
from laes_gym.simulator.memory.values import VALUE_FILTER

# A block's filter state: the slot after the last that was seen, a posterior of values for each
# link of each run, and then one of its channel.
_NEXT_SLOT, _HEAD = range(2)
_VALUE_SIZE = VALUE_FILTER.itemsize // 8


def filter_state_size(cells: int, channel_known: bool) -> int:
    channel = SEEN_FILTER if channel_known else HIDDEN_FILTER
    return _HEAD + cells * (_VALUE_SIZE + channel.itemsize // 8)


@inlined
def _shown(summary: float) -> float:
    """As the flat observation holds it, so that every mode shows the same."""
    return np.float64(np.float32(min(max(summary, 0.0), 1.0)))


@inlined
def _probability_of(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@kernel
def _remember_values(filter_state: Floats, state: Floats, slot: int) -> int:
    """Gives the slots that have passed: under 0 where this slot is of another episode."""
    filter_state, state = borrowed((filter_state, state))
    _, links, lanes = state.shape
    posteriors = filter_state[_HEAD : _HEAD + links * lanes * _VALUE_SIZE].view(VALUE_FILTER)
    passed = slot + 1 - int(filter_state[_NEXT_SLOT]) if slot and filter_state[_NEXT_SLOT] else -1
    filter_state[_NEXT_SLOT] = slot + 1
    for lane in range(lanes):
        evidence = 0.0
        for link in range(links):
            posterior = posteriors[lane * links + link]
            deliveries = state[DELIVERIES, link, lane]
            value_sum = state[VALUE_SUM, link, lane]
            if passed < 0 or deliveries < posterior.deliveries:
                values.reset_values(posterior, deliveries, value_sum)
            elif deliveries > posterior.deliveries:
                values.update_with_value(posterior, deliveries, value_sum)
            for _ in range(passed):
                values.advance_values(posterior)
            evidence += posterior.evidence
        drifts = _probability_of(evidence)
        for link in range(links):
            mean, spread = values.value_now(posteriors[lane * links + link], drifts)
            state[layout.RECENT_VALUE, link, lane] = _shown(mean)
            state[layout.VALUE_SPREAD, link, lane] = _shown(spread)
    return passed


@inlined
def _plain_probability(state: Floats, link: int, lane: int) -> float:
    probability: float = (state[ON_COUNT, link, lane] + 1) / (state[ATTEMPTS, link, lane] + 2)
    return probability


@inlined
def _show(
    state: Floats, link: int, lane: int, posterior: Any, now: tuple[float, float, float]
) -> None:
    probability, correlation, belief = now
    state[layout.LAST_CHANNEL, link, lane] = posterior.last
    state[layout.SINCE_SEEN, link, lane] = posterior.since
    state[layout.ON_ESTIMATE, link, lane] = _shown(probability)
    state[layout.CORRELATION, link, lane] = _shown(correlation)
    state[layout.ON_BELIEF, link, lane] = _shown(belief)


@stage
def _remember_seen(table: Floats, block: Block) -> None:
    state = block.state
    slot = block.slot
    filter_state = block.filter_state
    _, links, lanes = state.shape
    passed = _remember_values(filter_state, state, slot)
    posteriors = filter_state[_HEAD + links * lanes * _VALUE_SIZE :].view(SEEN_FILTER)
    for link in range(links):
        for lane in range(lanes):
            posterior = posteriors[link * lanes + lane]
            on = 1.0 if state[CHANNEL, link, lane] else 0.0
            if passed < 0:
                channels.reset_transitions(posterior)
            elif passed == 1:
                channels.count_transition(posterior, on)
            posterior.last = on
            probability = _plain_probability(state, link, lane)
            _show(
                state,
                link,
                lane,
                posterior,
                (probability, channels.seen_correlation(posterior, probability), on),
            )


@stage
def _remember_hidden(table: Floats, block: Block) -> None:
    state = block.state
    slot = block.slot
    filter_state = block.filter_state
    _, links, lanes = state.shape
    passed = _remember_values(filter_state, state, slot)
    posteriors = filter_state[_HEAD + links * lanes * _VALUE_SIZE :].view(HIDDEN_FILTER)
    for lane in range(lanes):
        evidence = 0.0
        for link in range(links):
            posterior = posteriors[lane * links + link]
            observed = state[ATTEMPTS, link, lane]
            on_count = state[ON_COUNT, link, lane]
            if passed < 0 or observed < posterior.observed:
                channels.reset_grid(posterior)
                posterior.last = 1.0
                posterior.since = 0.0
            elif observed > posterior.observed:
                on = 1.0 if on_count > posterior.on_count else 0.0
                channels.update_with_try(posterior, on)
                posterior.last = on
                posterior.since = 0.0
            posterior.observed = observed
            posterior.on_count = on_count
            for _ in range(passed):
                channels.advance_channel(posterior)
                posterior.since += 1
            evidence += posterior.evidence
        bursty = _probability_of(evidence)
        for link in range(links):
            posterior = posteriors[lane * links + link]
            now = channels.hidden_now(posterior, bursty, _plain_probability(state, link, lane))
            _show(state, link, lane, posterior, now)


def memory_stage(channel_known: bool) -> Stage:
    return Stage(_remember_seen if channel_known else _remember_hidden)

"""A breadth-first search for the states of one link, and for the transitions between them."""

from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.theory.mdp.budget import OverBudgetError
from laes_gym.theory.reading.cases import (
    CHANCE,
    DOUBT,
    ENDS,
    HAS_CAPPED_COST,
    REWARD,
    SOURCE,
    hashes,
)
from laes_gym.theory.reading.slots import CappedSlots

MOST_STATES = 300_000
# With these limits, one link takes under 1 GB while it is read.
_MOST_CASES = 10_000_000
_MOST_STATE_NUMBERS = 20_000_000
_MOST_VALUES = 20_000  # Of one counter.
_NUMBERS_AT_ONCE = 300_000


class TooManyStatesError(OverBudgetError):
    """A link has more states than the solver can list."""


class Transitions(NamedTuple):
    """An entry for each case. `doubts` are as `Knowledge.number_of` counts them."""

    sources: Ints
    actions: Ints
    ends: Ints
    targets: Ints
    chances: Floats
    rewards: Floats
    has_capped_cost: Bools
    doubts: Ints
    costs: Floats  # [case, constraint].


class StateGraph(NamedTuple):
    """It may hold states that the start cannot reach."""

    states: Floats
    start: Floats
    start_doubts: Ints
    transitions: Transitions


class StateSearch:
    """With `guesses`, it also tries states that are likely to come, which saves most steps."""

    def __init__(self, capped: CappedSlots, link: Floats, most_states: int) -> None:
        self._capped = capped
        self._slots = capped.slots
        self._link = link
        variables = self._slots.variables
        self._most_states = min(most_states, _MOST_STATE_NUMBERS // len(variables))
        self._caps = np.array([capped.effects.caps.get(name, 1) for name in variables], float)
        self._numbers: dict[int, int] = {}
        self._layers: list[Floats] = []

    def _numbered(self, states: Floats) -> Ints:
        """Each state's number. Those that are new make up the next layer."""
        keys, first_rows, kinds = np.unique(hashes(states), return_index=True, return_inverse=True)
        known = self._numbers
        count = len(known)
        numbers = np.array([known.setdefault(key, len(known)) for key in keys.tolist()], np.int64)
        self._layers.append(states[first_rows[numbers >= count]])
        return numbers[kinds]

    def _extrapolated(self, before: Floats, after: Floats, count: int) -> Floats:
        """Where a layer is the last one moved by a step, the layers that further steps give."""
        if before.shape != after.shape or not len(after):
            return after[:0]
        before, after = (layer[np.lexsort(layer.T)] for layer in (before, after))
        step = after[0] - before[0]
        if (after - before != step).any() or step[self._caps == 1].any():
            return after[:0]
        count = min(count, self._states_at_once // len(after))
        layers: Floats = after + np.cumsum(np.tile(step, (count, 1)), axis=0)[:, None]
        return layers.reshape(-1, len(step)).clip(-self._caps, self._caps)

    @property
    def _states_at_once(self) -> int:
        return max(1, _NUMBERS_AT_ONCE // (len(self._slots.actions) * len(self._slots.columns)))

    def _expanded(self, states: Floats, first_number: int) -> Transitions:
        cases = self._capped.following(self._link, states)
        sources, actions = np.divmod(cases[SOURCE].astype(np.int32), len(self._slots.actions))
        return Transitions(
            sources + first_number,
            actions.astype(np.int16),
            cases[ENDS].astype(np.int16),
            self._numbered(self._slots.states_of(cases)).astype(np.int32),
            cases[CHANCE].copy(),
            cases[REWARD].copy(),
            cases[HAS_CAPPED_COST] > 0,
            cases[DOUBT].astype(np.int16),
            cases.numbers[:, [self._slots.columns[cost] for cost in self._slots.costs]],
        )

    def run(self, guesses: Floats | None) -> StateGraph:
        first = self._capped.first(self._link)
        first_states = self._numbered(self._slots.states_of(first))
        if guesses is not None and len(guesses):
            self._numbered(guesses)
        queue = np.vstack(self._layers)
        parts: list[Transitions] = []
        case_count = 0
        checked_count = 0
        stride = 4
        while len(queue):
            states, waiting = np.split(queue, [self._states_at_once])
            parts.append(self._expanded(states, len(self._numbers) - len(queue)))
            queue = np.vstack([waiting, self._layers[-1]])
            if guesses is not None and len(further := self._extrapolated(states, queue, stride)):
                self._numbered(further)
                queue = np.vstack([queue, self._layers[-1]])
                stride *= 2
            case_count += len(parts[-1].sources)
            if case_count > _MOST_CASES or len(self._numbers) > self._most_states:
                raise self.too_many_states()
            if len(self._numbers) > 1.3 * checked_count + _MOST_VALUES:
                checked_count = len(self._numbers)
                if max(self._value_counts()[1:], default=0) > _MOST_VALUES:
                    raise self.too_many_states()

        start = np.bincount(first_states, first[CHANCE], len(self._numbers)).astype(float)
        transitions = Transitions(*map(np.concatenate, zip(*parts, strict=True)))
        return StateGraph(np.vstack(self._layers), start, first[DOUBT].astype(int), transitions)

    def _value_counts(self) -> list[int]:
        return [len(np.unique(column)) for column in np.vstack(self._layers).T]

    def too_many_states(self) -> TooManyStatesError:
        counts = dict(zip(self._slots.variables, self._value_counts(), strict=True))
        largest = sorted(counts, key=counts.__getitem__, reverse=True)
        counter = next((name for name in largest if name in self._slots.counters), None)
        sizes = ", ".join(f"{name} {counts[name]:,}" for name in largest[:6] if counts[name] > 2)
        if counter is None or counts[counter] <= 2:
            cause = "they are too many"
            advice = "Make deliveries and arrivals more likely, or bursts shorter"
        else:
            cause = f"{counter!r} takes too many values"
            advice = "Round it or cap it"
        return TooManyStatesError(
            f"The solver cannot list a link's states: {cause} (so far {sizes}). {advice}"
        )

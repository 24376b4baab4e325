"""Actions: the three ways to name a schedule, and their masks."""

import copy
import functools
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import REPAIR_DRAW, counter, uniform
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.layout import CHANNEL, REPAIRED, SCHEDULE, WAITING, WEIGHT
from laes_gym.compiled.plugs import call_choose
from laes_gym.simulator.settings import ACTION_MODES, Settings
from laes_gym.simulator.slot import choose_by_weight
from laes_gym.simulator.wiring import Parts

DISCRETE, BINARY, PRIORITY = map(ACTION_MODES.index, ("discrete", "binary", "priority"))

# The weight of priority -1: positive, yet all such links together weigh less than one at +1.
_LEAST_WEIGHT = 1e-7
# The priority of a link that is left out of a schedule, and of one that is in it.
_PRIORITIES = np.array([-1, 1], np.float32)


@kernel
def all_in_space(mode: int, actions: Floats, schedules: int) -> bool:
    """The check that stands between a user's numbers and compiled indexing. NaN fails it."""
    low, high = (-1 if mode == PRIORITY else 0), (schedules - 1 if mode == DISCRETE else 1)
    inside = True
    for entry in actions.ravel():
        inside &= (
            (low <= entry) & (entry <= high) & ((mode == PRIORITY) | (entry == np.floor(entry)))
        )
    return inside


@kernel
def _repair(
    parts: Parts, actions: Floats, state: Floats, figures: Floats, keys: Keys, slot: int
) -> None:
    """Admit the links asked for in a random order, those that may deliver first."""
    for link in range(state.shape[1]):
        draw = counter(slot, link, REPAIR_DRAW)
        for lane in range(len(actions)):
            is_ready = state[CHANNEL, link, lane] * state[WAITING, link, lane]
            turn = 1 + is_ready + uniform(keys[lane] + draw)
            state[WEIGHT, link, lane] = actions[lane, link] * turn
    call_choose(parts.admit, (parts.interference_table, state[WEIGHT], state[SCHEDULE]))
    for lane in range(len(actions)):
        figures[REPAIRED, lane] = 0
        for link in range(state.shape[1]):
            if actions[lane, link] != state[SCHEDULE, link, lane]:
                figures[REPAIRED, lane] = 1


@kernel
def schedule_actions(
    parts: Parts,
    mode: int,
    actions: Floats,
    schedules: Bools,
    state: Floats,
    figures: Floats,
    keys: Keys,
    slot: int,
) -> None:
    """Turn checked actions, a row for each lane, into a feasible SCHEDULE."""
    if mode == DISCRETE:
        for lane in range(len(actions)):
            row = np.uint64(actions[lane, 0])
            for link in range(state.shape[1]):
                state[SCHEDULE, link, lane] = schedules[row, link]
    elif mode == BINARY:
        _repair(parts, actions, state, figures, keys, slot)
    else:
        for link in range(state.shape[1]):
            for lane in range(len(actions)):
                state[WEIGHT, link, lane] = (actions[lane, link] + 1) / 2 + _LEAST_WEIGHT
        choose_by_weight(parts, state, keys, slot, np.bool_(True))


class Actions:
    """An env's action space and masks, and the way from a schedule to its action."""

    def __init__(self, settings: Settings) -> None:
        self.network = settings.network
        self.mode = ACTION_MODES.index(settings.action)
        links = self.network.links
        self.space: spaces.Space[Any]
        if self.mode == DISCRETE:
            self.space = spaces.Discrete(len(self.schedules))
        elif self.mode == BINARY:
            self.space = spaces.MultiBinary(links)
        else:
            self.space = spaces.Box(-1, 1, (links,), np.float32)
        self.shape: tuple[int, ...] = () if self.mode == DISCRETE else (links,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Actions":
        """The lists of schedules never change, and may be long."""
        twin = copy.copy(self)
        twin.space = copy.deepcopy(self.space, memo)
        return twin

    @functools.cached_property
    def schedules(self) -> Bools:
        """Every feasible schedule, schedules x links; row 0 idles."""
        schedules = self.network.interference.schedules(self.network.links)
        schedules.flags.writeable = False
        return schedules

    @functools.cached_property
    def _index(self) -> dict[bytes, int]:
        return {row.tobytes(): i for i, row in enumerate(self.schedules)}

    @functools.cached_property
    def _members(self) -> NDArray[np.float32]:
        return self.schedules.T.astype(np.float32, order="C")

    def masks(self, on: Bools) -> Bools:
        """sb3-contrib's masks, from the links of each run that may deliver."""
        if self.mode == DISCRETE:
            allowed: Bools = (~on).astype(np.float32) @ self._members == 0
            return allowed
        if self.mode == BINARY:
            return np.stack([np.ones_like(on), on], axis=-1).reshape(len(on), -1)
        return on

    def naming(self, schedules: Bools) -> Any:
        """The action for a feasible schedule, or for each row of them."""
        if self.mode == BINARY:
            return schedules.astype(np.int8)
        if self.mode == PRIORITY:
            return _PRIORITIES.take(schedules)
        if schedules.ndim == 1:
            return np.int64(self._index[schedules.tobytes()])
        return np.array([self._index[row.tobytes()] for row in schedules])

    def refusal(self, action: Any, batch: tuple[int, ...]) -> LaesError:
        """The error for an action outside the space."""
        wanted = "a 0 or 1" if self.mode == BINARY else "a number in [-1, 1]"
        wanted += f" for each of the {self.network.links} links"
        if self.mode == DISCRETE:
            wanted = f"a whole number from 0 to {len(self.schedules) - 1}"
        each = f", for each of the {batch[0]} envs" if batch else ""
        on_one_line = " ".join(repr(action).split())
        return LaesError(
            f"The action {on_one_line[:200]} is outside the action space {self.space}. "
            f"Give {wanted}{each}."
        )

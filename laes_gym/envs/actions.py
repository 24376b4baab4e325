"""Actions: the three ways to name a schedule, and their masks."""

import functools
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import REPAIR_DRAW, counter, uniform
from laes_gym.compiled.kernels import call_choose, kernel
from laes_gym.compiled.layout import CHANNEL, REPAIRED, SCHEDULE, WEIGHT
from laes_gym.simulator.settings import ACTION_MODES, Settings
from laes_gym.simulator.slot import ADMIT, Parts, choose_by_weight

DISCRETE, BINARY, PRIORITY = map(ACTION_MODES.index, ("discrete", "binary", "priority"))

# The weight of priority -1: positive, yet all such links together weigh less than one at +1.
_LEAST_WEIGHT = 1e-7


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
    """Admit the links asked for in a random order, those not known to be OFF first."""
    for link in range(state.shape[1]):
        draw = counter(slot, link, REPAIR_DRAW)
        for lane in range(len(actions)):
            turn = 1 + state[CHANNEL, link, lane] + uniform(keys[lane] + draw)
            state[WEIGHT, link, lane] = actions[lane, link] * turn
    call_choose(parts[0][ADMIT], (parts[3], state[WEIGHT], state[SCHEDULE]))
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
        choose_by_weight(parts, state, keys, slot, True)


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

    @functools.cached_property
    def schedules(self) -> Bools:
        """Every feasible schedule, schedules x links; row 0 idles."""
        schedules = self.network.interference.schedules(self.network.links)
        schedules.flags.writeable = False
        return schedules

    @functools.cached_property
    def _index(self) -> dict[bytes, int]:
        return {row.tobytes(): i for i, row in enumerate(np.packbits(self.schedules, axis=1))}

    @functools.cached_property
    def _members(self) -> NDArray[np.float32]:
        return self.schedules.T.astype(np.float32, order="C")

    def masks(self, channel: Floats) -> Bools:
        """sb3-contrib's masks for each row of channels: no link that is known to be OFF."""
        on = channel > 0
        if self.mode == DISCRETE:
            allowed: Bools = (~on).astype(np.float32) @ self._members == 0
            return allowed
        if self.mode == BINARY:
            return np.stack([np.ones_like(on), on], axis=-1).reshape(len(on), -1)
        return on

    def naming(self, schedules: Bools) -> NDArray[Any]:
        """The action for each feasible schedule (a row)."""
        if self.mode == DISCRETE:
            return np.array([self._index[row.tobytes()] for row in np.packbits(schedules, axis=1)])
        if self.mode == BINARY:
            return schedules.astype(np.int8)
        return np.where(schedules, 1, -1).astype(np.float32)

    def refusal(self, action: Any, batch: tuple[int, ...]) -> LaesError:
        """The error for an action outside the space."""
        wanted = "a 0 or 1" if self.mode == BINARY else "a number in [-1, 1]"
        wanted += f" for each of the {self.network.links} links"
        if self.mode == DISCRETE:
            wanted = f"a whole number from 0 to {len(self.schedules) - 1}"
        each = f", for each of the {batch[0]} envs" if batch else ""
        return LaesError(
            f"The action {repr(action)[:200]} is outside the action space {self.space}. "
            f"Give {wanted}{each}."
        )

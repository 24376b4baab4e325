"""Actions: the four ways to name a schedule, and their masks."""

import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block, Stage, address, call_choose, with_numbers
from laes_gym.compiled.draws import REPAIR_DRAW, counter, uniform
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.layout import SENT, WEIGHT
from laes_gym.compiled.tables import floats, octets, pack, section_of
from laes_gym.compiled.views import link_view, run_view
from laes_gym.simulator import slot, stages
from laes_gym.simulator.settings import ACTION_MODES, Settings

DISCRETE, BINARY, PRIORITY, BY_WEIGHT = range(len(ACTION_MODES))
# The weight of priority -1: positive, yet all such links together weigh less than one at +1.
_LEAST_WEIGHT = 1e-7
# How far outside [-1, 1] a wrapper's rounding may leave a number.
_ROUNDING = 1e-5
# The priority or weight of a link that is left out of a schedule, and of one that is in it.
_OUT_AND_IN = np.array([-1, 1], np.float32)
_SHAPE, _CHOSEN, _SCHEDULES = range(3)


class OutsideSpaceError(Exception):
    """The first stage of a step raises this, and so nothing is changed."""


@inlined
def _check(mode: float, actions: Floats, schedules: float) -> None:
    """This stands between a user's numbers and compiled indexing. NaN fails it."""
    is_box = mode >= PRIORITY
    low = -1 - _ROUNDING if is_box else 0.0
    high = 1 + _ROUNDING if is_box else schedules - 1 if mode == DISCRETE else 1.0
    inside = True
    for place in range(len(actions)):
        entry = actions[place]
        inside &= (low <= entry) & (entry <= high) & (is_box | (entry == np.floor(entry)))
    if not inside:
        raise OutsideSpaceError


@stage
def _take_actions(table: Floats, block: Block) -> None:
    """Copy a block's actions into SENT, or into WEIGHT where they are numbers."""
    mode, runs, listed = floats(table, _SHAPE)
    actions, schedules, state = floats(table, _CHOSEN), octets(table, _SCHEDULES), block.state
    if not block.first_run:
        _check(mode, actions, listed)
    _, links, lanes = state.shape
    for lane in range(min(lanes, int(runs) - block.first_run)):
        run = block.first_run + lane
        first = np.uint64((int(actions[run]) if mode == DISCRETE else run) * links)
        for link in range(links):
            place = first + np.uint64(link)
            if mode == DISCRETE:
                state[SENT, link, lane] = schedules[place]
            elif mode == BINARY:
                state[SENT, link, lane] = actions[place]
            elif mode == PRIORITY:
                priority = min(max(actions[place], -1.0), 1.0)
                state[WEIGHT, link, lane] = (priority + 1) / 2 + _LEAST_WEIGHT
            else:
                state[WEIGHT, link, lane] = actions[place] if actions[place] > 0 else -1.0


@stage
def _repair(table: Floats, block: Block) -> None:
    """Admit the links asked for in a random order, those that may deliver first."""
    _, links, lanes = block.state.shape
    for number in range(links):
        draw = counter(block.slot, number, REPAIR_DRAW)
        for lane in range(lanes):
            link = link_view(block, number, lane)
            turn = 1 + link.channel * link.can_send + uniform(link.key + draw)
            link.scheduling_weight = link.sent * turn
    call_choose(int(table[0]), (block.interference, block.state[WEIGHT], block.state[SENT]))
    for lane in range(lanes):
        run_view(block, lane).repaired = 0.0
    for number in range(links):
        for lane in range(lanes):
            link, run = link_view(block, number, lane), run_view(block, lane)
            run.repaired = 1.0 if (link.scheduling_weight > 0) != (link.sent > 0) else run.repaired


class Actions:
    """An env's action space and masks, and the way from a schedule to its action."""

    def __init__(self, settings: Settings) -> None:
        self.network, self._collisions = settings.network, settings.collisions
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

    def inbox(self, runs: int) -> tuple[Floats, Floats]:
        """A table for `stages`, and the part of it into which each step's actions are written."""
        listed = self.schedules if self.mode == DISCRETE else np.zeros((0, 0), bool)
        shape = np.array([self.mode, runs, len(listed)], float)
        table = pack(shape, np.zeros((runs, *self.shape)), listed)
        return table, section_of(table, _CHOSEN, (runs, *self.shape))

    def stages(self, inbox: Floats) -> Iterator[Stage]:
        """From actions to the links that send."""
        yield Stage(_take_actions, inbox)
        if self.mode >= PRIORITY:
            yield stages.choosing(self.network, random_ties=True)
            return
        if self.mode == BINARY and not self._collisions:
            yield with_numbers(_repair, address(self.network.interference.admit, "choose"))
        if stages.may_block(self.network):
            yield Stage(slot.drop_blocked)

    def masks(self, on: Bools) -> Bools:
        """sb3-contrib's masks, from the links of each run that may deliver."""
        if self.mode == DISCRETE:
            allowed: Bools = (~on).astype(np.float32) @ self._members == 0
            return allowed
        if self.mode == BINARY:
            return np.stack([np.ones_like(on), on], axis=-1).reshape(len(on), -1)
        return on

    def encode_action(self, schedules: Bools) -> Any:
        """The action for a feasible schedule, or for each row of them."""
        if self.mode == BINARY:
            return schedules.astype(np.int8)
        if self.mode >= PRIORITY:
            return _OUT_AND_IN.take(schedules)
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

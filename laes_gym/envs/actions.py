"""The layout of an action, with its space, masks, encoding and decoding. Nothing else knows it.

An action names a schedule in one of four ways. Where mechanisms have choices, an entry for each
link follows for the first choice, then for the second, and so on.
"""

import contextlib
import copy
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block, Stage, address, call_choose, with_numbers
from laes_gym.compiled.draws import REPAIR_DRAW, counter, uniform
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.layout import SENT, WEIGHT
from laes_gym.compiled.scaling import option_at
from laes_gym.compiled.tables import floats, octets, pack, section_of
from laes_gym.compiled.views import link_view, run_view
from laes_gym.simulator import slot, stages
from laes_gym.simulator.settings import ACTION_MODES, Settings

DISCRETE, BINARY, PRIORITY, BY_WEIGHT = range(len(ACTION_MODES))
# The weight of priority -1: positive, yet all such links together weigh less than one at +1.
_LEAST_WEIGHT = 1e-7
# How far outside [-1, 1] a wrapper's rounding may leave a number.
ROUNDING = 1e-5
# The priority or weight of a link that is left out of a schedule, and of one that is in it.
_OUT_AND_IN = np.array([-1, 1], np.float32)
_SENDS = {0: 0, 1: 1}
_SHAPE, _CHOSEN, _SCHEDULES, _LARGEST, _CHOICES = range(5)


class OutsideSpaceError(Exception):
    """The first stage of a step raises this, and so nothing is changed."""


@inlined
def _check(is_box: bool, actions: Floats, largest: Floats) -> None:
    """This stands between a user's numbers and compiled indexing. NaN fails it."""
    low = -1 - ROUNDING if is_box else 0.0
    inside = True
    for first in range(0, len(actions), len(largest)):
        for place in range(len(largest)):
            entry = actions[np.uint64(first + place)]
            inside &= (
                (low <= entry) & (entry <= largest[place]) & (is_box | (entry == np.floor(entry)))
            )
    if not inside:
        raise OutsideSpaceError


@stage
def _take_actions(table: Floats, block: Block) -> None:
    """Copy a block's actions into SENT, or into WEIGHT where they are numbers; and its choices."""
    mode, runs = floats(table, _SHAPE)
    actions = floats(table, _CHOSEN)
    schedules = octets(table, _SCHEDULES)
    state = block.state
    largest = floats(table, _LARGEST)
    choices = floats(table, _CHOICES)
    if not block.first_run:
        _check(mode >= PRIORITY, actions, largest)
    _, links, lanes = state.shape
    for lane in range(min(lanes, int(runs) - block.first_run)):
        start = (block.first_run + lane) * len(largest)
        first = np.uint64(int(actions[start]) * links if mode == DISCRETE else start)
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
        start += 1 if mode == DISCRETE else links
        for choice in range(len(choices) // 2):
            row = int(choices[2 * choice])
            options = choices[2 * choice + 1]
            for link in range(links):
                entry = actions[start + choice * links + link]
                state[row, link, lane] = option_at(entry, options) if mode >= PRIORITY else entry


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
            link = link_view(block, number, lane)
            run = run_view(block, lane)
            run.repaired = 1.0 if (link.scheduling_weight > 0) != (link.sent > 0) else run.repaired


class Actions:
    """An env's action space and masks, and the way from a schedule to its action."""

    def __init__(self, settings: Settings) -> None:
        self.network = settings.network
        self._collisions = settings.collisions
        self.mode = ACTION_MODES.index(settings.action)
        links = self.network.links
        rules = self.network.rules
        self._choices = rules.choices
        self._choice_rows = list(rules.choice_rows.values())
        self._options = np.repeat(np.array([*rules.choices.values()], np.int64), links)
        self.space: spaces.Space[Any]
        if self.mode >= PRIORITY:
            self.space = spaces.Box(-1, 1, (links + len(self._options),), np.float32)
        elif self._choices:
            self.space = spaces.MultiDiscrete(self._counts)
        else:
            is_listed = self.mode == DISCRETE
            self.space = (
                spaces.Discrete(len(self.schedules)) if is_listed else spaces.MultiBinary(links)
            )
        # Some modes share a space. A model keeps its space, even in a file, and so its modes.
        vars(self.space)["laes_modes"] = {"action": settings.action, "memory": settings.memory}
        vars(self.space)["laes_choices"] = dict(rules.choices)
        self.shape: tuple[int, ...] = self.space.shape or ()

    @property
    def _counts(self) -> Ints:
        """Where entries are whole numbers, how many each has to choose from."""
        first = [len(self.schedules)] if self.mode == DISCRETE else [2] * self.network.links
        return np.append(first, self._options)

    def __deepcopy__(self, memo: dict[int, object]) -> "Actions":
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
        is_box = self.mode >= PRIORITY
        largest = np.full(self.shape, 1 + ROUNDING) if is_box else self._counts - 1.0
        choices = np.array([self._choice_rows, [*self._choices.values()]], float).T
        sections = (np.zeros((runs, *self.shape)), listed, largest, choices)
        table = pack(np.array([self.mode, runs], float), *sections)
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
        """sb3-contrib's masks, from the links of each run that may deliver. No choice is masked."""
        if self.mode >= PRIORITY:
            return on
        if self.mode == DISCRETE:
            allowed: Bools = (~on).astype(np.float32) @ self._members == 0
        else:
            allowed = np.stack([np.ones_like(on), on], axis=-1).reshape(len(on), -1)
        if not self._choices:
            return allowed
        return np.hstack([allowed, np.ones((len(on), self._options.sum()), bool)])

    def encode(self, schedules: Bools, state: Floats, is_single: bool) -> Any:
        """The action for each run's feasible schedule, and the choices in [run, row, link]."""
        actions: Any
        if self.mode == DISCRETE and is_single and not self._choices:
            return np.int64(self._index[schedules.tobytes()])
        if self.mode == DISCRETE:
            actions = np.array([self._index[row.tobytes()] for row in schedules])
        elif self.mode == BINARY:
            actions = schedules.astype(np.int8)
        else:
            actions = _OUT_AND_IN.take(schedules)
        if self._choices:
            made = state[:, self._choice_rows].reshape(len(state), -1)
            if self.mode >= PRIORITY:  # The middle of the option's part of [-1, 1].
                made = (2 * made + 1) / self._options - 1
            actions = np.column_stack([actions, made]).astype(self.space.dtype)
        return actions[0] if is_single else actions

    def _choices_wanted(self, scope: str) -> str:
        is_box = self.mode >= PRIORITY
        return "".join(
            f", then {name} {'in [-1, 1]' if is_box else f'from 0 to {options - 1}'}{scope}"
            for name, options in self._choices.items()
        )

    def refusal(self, action: object, batch: tuple[int, ...]) -> LaesError:
        """The error for an action outside the space."""
        wanted = "a 0 or 1" if self.mode == BINARY else "a number in [-1, 1]"
        wanted += f" for each of the {self.network.links} links"
        if self.mode == DISCRETE:
            wanted = f"a whole number from 0 to {len(self.schedules) - 1}"
        wanted += self._choices_wanted(" for each link")
        scope = f", for each of the {batch[0]} envs" if batch else ""
        on_one_line, space = (" ".join(repr(shown).split()) for shown in (action, self.space))
        return LaesError(
            f"The action {on_one_line[:200]} is outside the action space {space[:200]}. "
            f"Give {wanted}{scope}."
        )

    def link_space(self) -> spaces.Space[Any]:
        """In the parallel env, a link's own entries of the binary action."""
        options = [2, *self._choices.values()]
        return spaces.MultiDiscrete(options) if self._choices else spaces.Discrete(2)

    def link_masks(self, on: Bools) -> Bools:
        """A row for each link, from whether it may deliver."""
        masks = np.ones((len(on), 2 + sum(self._choices.values())), bool)
        masks[:, 1] = on
        return masks

    def from_links(self, agents: Sequence[str], actions: Sequence[Any]) -> NDArray[Any]:
        """The binary action that the links' own make up."""
        if not self._choices:
            with contextlib.suppress(KeyError, TypeError):  # The usual case, quickly.
                return np.frombuffer(bytes([_SENDS[action] for action in actions]), np.uint8)
        return np.array(list(map(self._of_link, agents, actions))).T.ravel()

    def _of_link(self, agent: str, action: Any) -> NDArray[Any]:
        options = np.array([2, *self._choices.values()])
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            entries = np.ravel(action.tolist() if hasattr(action, "tolist") else action)
            is_numbers = entries.dtype.kind in "biuf" and entries.shape == options.shape
            if is_numbers and ((entries >= 0) & (entries < options) & (entries % 1 == 0)).all():
                return entries
        raise LaesError(
            f"The action {action!r} of {agent} is outside the action space {self.link_space()}. "
            f"Give 0 to stay idle, or 1 to send{self._choices_wanted('')}."
        )


def modes_with(space: object) -> tuple[str, ...]:
    """The action modes whose spaces are of this kind."""
    if isinstance(space, spaces.Box):
        return ("priority", "weight")
    if isinstance(space, spaces.MultiDiscrete):  # With choices. The schedule's entries come first.
        return ("binary",) if space.nvec[0] == 2 else ("discrete",)
    return ("binary",) if isinstance(space, spaces.MultiBinary) else ("discrete",)

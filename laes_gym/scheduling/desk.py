"""Where a scheduler decides outside the simulator: for `predict` and for the live scheduler."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.compiled.draws import run_key
from laes_gym.compiled.kernels import borrowed, for_types_of, kernel
from laes_gym.compiled.layout import AGE, KNOWN_FIELDS, SCHEDULE
from laes_gym.compiled.plugs import call_draw
from laes_gym.envs.columns import EXACT, OUTSIDE, read_row
from laes_gym.envs.observations import Observations
from laes_gym.simulator.age_cost import TabledCost
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import empty_blocks
from laes_gym.simulator.slot import decide
from laes_gym.simulator.wiring import Blocks, Parts, Rule, wire


class _Inbox(NamedTuple):
    columns: NDArray[Any]
    is_flat: bool
    rows: Floats
    seed: int
    slots: Ints
    episodes: Ints


@kernel
def _read(inbox: _Inbox, blocks: Blocks) -> int:
    """Row i is a sub-env seeded with `seed + i`. A slot that is no later starts an episode."""
    inbox, blocks = borrowed((inbox, blocks))
    worst = EXACT
    for row in range(len(inbox.rows)):
        slot, found = read_row(inbox.columns, inbox.is_flat, inbox.rows[row], blocks.state[row])
        if found == OUTSIDE:
            return OUTSIDE
        inbox.episodes[row] += slot <= inbox.slots[row]
        inbox.slots[row], worst = slot, max(worst, found)
        blocks.keys[row, 0] = run_key(np.uint64(inbox.seed + row), np.uint64(inbox.episodes[row]))
    return worst


@kernel
def _remember(parts: Parts, blocks: Blocks, slots: Ints) -> None:
    for row in range(len(slots)):
        state, keys = blocks.state[row], blocks.keys[row]
        call_draw(parts.remember, (blocks.notes[row], state, keys, slots[row]))


@kernel
def _decide(parts: Parts, rule: Rule, blocks: Blocks, slots: Ints, schedules: Bools) -> None:
    parts, rule, blocks = borrowed((parts, rule, blocks))
    for row in range(len(slots)):
        state = blocks.state[row]
        decide(parts, rule, state, blocks.keys[row], slots[row])
        for link in range(state.shape[1]):
            schedules[row, link] = state[SCHEDULE, link, 0] > 0


class Desk:
    """The state of some runs, each a block of one lane, since each may be at its own slot.

    With `remembers` it keeps the summaries of the past itself.
    """

    def __init__(
        self, settings: Settings, runs: int, remembers: bool, seed: int, episode: int
    ) -> None:
        self._settings, self.runs, self.remembers = settings, runs, remembers
        self.blocks = empty_blocks(settings, runs, 1, remembers)
        self.slots, self.episodes = np.full(runs, 2**62), np.full(runs, episode - 1)
        self.schedules = np.zeros((runs, settings.network.links), bool)
        observations = Observations(settings)
        rows = np.zeros((runs, observations.width))
        self._inbox = _Inbox(
            observations.columns, observations.is_flat, rows, seed, self.slots, self.episodes
        )

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing to another process.
        bound = ("_parts", "_read", "_remember", "_decide")
        return {name: value for name, value in vars(self).items() if name not in bound}

    @property
    def state(self) -> Floats:
        """A view of the state as [run, field, link]."""
        return self.blocks.state[..., 0]

    @property
    def known(self) -> Floats:
        return self.state[:, :KNOWN_FIELDS]

    @functools.cached_property
    def _parts(self) -> Parts:
        return wire(self._settings, regret=False, memory=self.remembers)

    @functools.cached_property
    def _read(self) -> Callable[..., int]:
        return for_types_of(_read, self._inbox, self.blocks)

    @functools.cached_property
    def _remember(self) -> Callable[..., None]:
        return for_types_of(_remember, self._parts, self.blocks, self.slots)

    @functools.cached_property
    def _decide(self) -> Callable[..., None]:
        rule = Rule(0, np.zeros(0), 0, False, False)
        return for_types_of(_decide, self._parts, rule, self.blocks, self.slots, self.schedules)

    def read(self, rows: NDArray[Any]) -> int:
        """Take in observations. Gives `EXACT`, `ROUNDED` or `OUTSIDE`."""
        self._inbox.rows[:] = rows
        return self._read(self._inbox, self.blocks)

    def remember(self) -> None:
        self._remember(self._parts, self.blocks, self.slots)

    def decide(self, rule: Rule) -> Bools:
        """Each run's schedule, in memory that the next call writes over."""
        if isinstance(cost := self._settings.age_cost, TabledCost):
            self._parts = self._parts._replace(costs=cost.cover(self.state[:, AGE].max()))
        self._decide(self._parts, rule, self.blocks, self.slots, self.schedules)
        return self.schedules

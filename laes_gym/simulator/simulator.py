"""A batch of runs of one network, all at the same slot."""

import functools
import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.machine import require_memory
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Blocks, HoldsAddresses, Pipeline, Stage
from laes_gym.compiled.draws import SHUFFLE_DRAW, uniforms
from laes_gym.network.generators import Feed
from laes_gym.simulator import debts, stages
from laes_gym.simulator.age_cost import LOOKAHEAD
from laes_gym.simulator.age_counts import AgeCounts
from laes_gym.simulator.history import History
from laes_gym.simulator.memory.summaries import filter_state_size
from laes_gym.simulator.settings import Settings

Amount = TypeVar("Amount", float, Floats)

_NEVER = 2**62  # A slot that no run reaches.
_AGE_JUMP = 2**16  # How far a table of costs reaches beyond the ages, where a mechanism sets them.
_START_AT_ONE = [quantity.row for quantity in layout.QUANTITIES.values() if quantity.start == 1]


def lanes_for(settings: Settings) -> int:
    """Runs side by side in a block: enough for long inner loops, few enough to stay in cache.

    With a power of two, rows would lie multiples of 4 KB apart and compete for cache sets.
    """
    return 176 if settings.network.links <= 32 else 56


def empty_blocks(
    settings: Settings, count: int, lanes: int, memory: bool, extra_rows: int
) -> Blocks:
    """`extra_rows` follow those of the mechanisms. A scheduler keeps its state in them."""
    network = settings.network
    shape = (count, network.rules.rows + extra_rows, network.links, lanes)
    filter_size = filter_state_size(network.links * lanes, network.channel_known) if memory else 0
    require_memory(8 * (math.prod(shape) + count * filter_size), "Ask for fewer envs or links.")
    blocks = Blocks(shape, filter_size, network.interference.table)
    blocks.state[:, _START_AT_ONE] = 1
    return blocks


def known_weights(settings: Settings, weights: Floats) -> NDArray[Any]:
    """A scheduler knows age weights as exactly as the observation holds them."""
    return weights.astype(np.float32) if settings.is_scaled else weights


def sample_networks(settings: Settings, keys: Keys) -> dict[int, NDArray[Any]]:
    """The rows of the state that each run starts with, runs x links."""
    network = settings.network
    links = settings.network.links
    origin = np.tile(np.arange(links), (len(keys), 1))
    if settings.shuffle_links:
        origin = np.argsort(uniforms(keys, 0, links, SHUFFLE_DRAW), axis=1)
    rows: dict[int, NDArray[Any]] = network.truth(keys) | network.rules.start(keys, links)
    rows = {row: np.take_along_axis(values, origin, 1) for row, values in rows.items()}
    fixed: dict[int, Any] = {
        layout.AGE: network.initial_ages,
        layout.COST_INDEX: settings.age_cost.index,
        **debts.starting_rows(network),
    }
    rows |= {row: values[origin] for row, values in fixed.items() if values is not None}
    if network.arrivals is not None:
        rows[layout.WAITING] = np.zeros(origin.shape)
    weights = rows.setdefault(layout.COST_WEIGHT, np.ones(origin.shape))
    return rows | {layout.ORIGIN: origin, layout.AGE_WEIGHT: known_weights(settings, weights)}


class Simulator(HoldsAddresses):
    """Holds the runs in blocks of lanes that fit the processor's cache.

    The last block is filled up with lanes that nobody reads. With `measures` it keeps the sums
    that per-link metrics need. Without `regret` it saves the search for the best schedule. With
    `memory` it keeps the summaries of the past even where the observation does not show them.
    Of the `watched_run` it keeps every slot, as its `history`. With `tails` it counts the ages.
    """

    splits_reward = False
    """Whether each link's part of the reward is always worked out."""

    def __init__(
        self,
        settings: Settings,
        runs: int,
        *,
        regret: bool = True,
        measures: bool = False,
        tails: bool = False,
        memory: bool = False,
        extra_rows: int = 0,
        watched_run: int | None = None,
    ) -> None:
        self.settings = settings
        self.history = None if watched_run is None else History(settings, watched_run)
        self.runs = runs
        self.slot = 0
        self._supplied = 0
        self._regret = regret
        self._measures = measures
        self._memory = memory or settings.memory
        self.lanes = min(runs, lanes_for(settings))
        count = -(-runs // self.lanes)
        self.blocks = empty_blocks(settings, count, self.lanes, self._memory, extra_rows)
        self.age_counts = AgeCounts(count, self.lanes) if tails else None
        self.state = self.blocks.state
        self.totals = self.blocks.totals
        parts = {"channels": settings.network.channels, "values": settings.network.values}
        self._feeds = {
            role: Feed(part.generator, runs, settings.horizon)
            for role, part in parts.items()
            if part.generator
        }

    def _beginning(self, is_first: bool = False) -> list[Stage]:
        network = self.settings.network
        tables = {"channels": network.channels.table, "values": network.values.table}
        tables |= {role: feed.table for role, feed in self._feeds.items()}
        draws = [Stage(network.channels.draw, tables["channels"])]
        draws += [Stage(network.values.move, tables["values"])] if network.values.move else []
        options = {"regret": self._regret, "memory": self._memory, "is_first": is_first}
        return list(stages.beginning(self.settings, draws, **options))

    def _compiled(self, in_order: Iterable[Stage]) -> Pipeline:
        return Pipeline(in_order)

    @functools.cached_property
    def _first_slot(self) -> Pipeline:
        return self._compiled(self._beginning(is_first=True))

    def pipeline(self, before: Iterable[Stage] = (), after: Iterable[Stage] = ()) -> Pipeline:
        """A whole slot: `before` fills in the schedule, and `after` sees the next slot begun."""
        before = list(before)
        playing = list(stages.playing(self.settings, before, measures=self._measures))
        if self.splits_reward or self.history:
            playing.append(stages.splitting_reward(self.settings))
        if self.history:
            playing.append(self.history.stage())
        if self.age_counts:
            playing.append(self.age_counts.stage())
        following = (stage._replace(shift=1) for stage in (*self._beginning(), *after))
        return self._compiled([*before, *playing, *following])

    def reset(self, keys: Keys) -> None:
        """Start a run for each key."""
        self.slot = self._supplied = 0
        self.blocks.keys[:] = self.by_block(keys)
        self.state[:] = self.totals[:] = 0
        self.state[:, _START_AT_ONE] = 1
        for row, values in sample_networks(self.settings, keys).items():
            self.state[:, row] = self.by_block(values)
        for feed in self._feeds.values():
            feed.start(keys)
            feed.reach(0)
        self.blocks.use_costs(
            self.settings.age_cost.cover(self.settings.oldest_age - self.settings.horizon)
        )
        self.blocks.run(self._first_slot)

    def require_new_future(self, subject: str) -> None:
        network = self.settings.network
        if self._feeds or network.values.recorded or network.channels.recorded:
            raise LaesError(
                f"{subject} cannot give a trace or a generator a new future within an episode, so "
                "a planner would see the true one. Plan on a model, such as GilbertElliott."
            )

    def rekey(self, keys: Keys) -> None:
        """Let the runs go on from where they are, with other draws."""
        self.require_new_future("A new np_random")
        self.blocks.keys[:] = self.by_block(keys)

    def play(self, pipeline: Pipeline, most_slots: int = 1) -> None:
        """Play one slot at least. A user's generators and costs may allow fewer than were asked."""
        if self.slot >= self._supplied:
            self._supply()
        slots = most_slots if most_slots == 1 else min(most_slots, self._supplied - self.slot)
        self.blocks.run(pipeline, self.slot, slots)
        self.slot += slots

    def _supply(self) -> None:
        """A user's generators and costs run in Python, ahead of the compiled slots."""
        limits = [feed.reach(self.slot + 1) for feed in self._feeds.values()]
        if (cost := self.settings.age_cost).kind == "function":
            oldest = self.state[:, layout.AGE].max()
            may_jump = self.settings.network.rules.assign("age")
            self.blocks.use_costs(cost.cover(oldest + (_AGE_JUMP if may_jump else LOOKAHEAD)))
            limits.append(
                self.slot
                + min(1 if may_jump and self._has_limit() else LOOKAHEAD, self._good_slots())
            )
        self._supplied = min(limits, default=_NEVER)

    def _has_limit(self) -> bool:
        return self.settings.age_cost.check(0) < _AGE_JUMP

    def _good_slots(self) -> int:
        """The slots until some link could reach an age at which its cost is no good."""
        ages = self.state[:, layout.AGE]
        index = self.state[:, layout.COST_INDEX]
        parts = enumerate(self.settings.age_cost.parts)
        oldest = ((part, int(ages[index == place].max(initial=0))) for place, part in parts)
        return int(min(part.check(age + 1) - age for part, age in oldest))

    def by_block(self, by_run: NDArray[Any]) -> NDArray[Any]:
        """From [run, ...] to [block, ..., lane]."""
        filled = np.resize(by_run, (*self.blocks.keys.shape, *by_run.shape[1:]))
        return np.moveaxis(filled, 1, -1)

    def by_run(self, by_block: NDArray[Any]) -> NDArray[Any]:
        """From [block, ..., lane] to [run, ...], as a copy."""
        lanes_first = by_block.transpose(0, -1, *range(1, by_block.ndim - 1)).copy()
        return lanes_first.reshape(-1, *by_block.shape[1:-1])[: self.runs]

    def row(self, row: int) -> Floats:
        """A row of the state, runs x links."""
        return self.by_run(self.state[:, row])

    def reward(self, value: Amount, age_cost: Amount, extra_cost: Amount | float) -> Amount:
        """The reward of one slot, or of many, from its parts."""
        return value - self.settings.age_penalty * age_cost - extra_cost

"""A batch of runs of one network, all at the same slot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled import layout
from laes_gym.compiled.draws import SHUFFLE_DRAW, uniforms
from laes_gym.network.generators import Feed
from laes_gym.simulator.age_cost import REACH, TabledCost
from laes_gym.simulator.knowledge import START_AT_ONE
from laes_gym.simulator.memory.keeping import notes_size
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.slot import begin_slot
from laes_gym.simulator.wiring import Blocks, wire

_NEVER = 2**62


def lanes_for(settings: Settings) -> int:
    """Runs side by side in a block: enough for long inner loops, few enough to stay in cache.

    With a power of two, fields would lie multiples of 4 KB apart and compete for cache sets.
    """
    return 176 if settings.network.links <= 32 else 56


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def empty_blocks(settings: Settings, count: int, lanes: int, memory: bool) -> Blocks:
    network = settings.network
    notes = notes_size(network.links * lanes, network.channel_known) if memory else 0
    blocks = Blocks(
        state=_aligned_zeros((count, layout.FIELDS, network.links, lanes)),
        figures=_aligned_zeros((count, layout.FIGURES, lanes)),
        keys=np.zeros((count, lanes), np.uint64),
        notes=np.zeros((count, notes)),
    )
    blocks.state[:, START_AT_ONE] = 1
    return blocks


def known_weights(settings: Settings, weights: Floats) -> NDArray[Any]:
    """A scheduler knows age weights as exactly as the observation holds them."""
    return weights.astype(np.float32) if settings.observation == "flat" else weights


def deal(settings: Settings, keys: Keys) -> dict[int, NDArray[Any]]:
    """The fields that say which network each run has, runs x links."""
    links = settings.network.links
    origin = np.tile(np.arange(links), (len(keys), 1))
    if settings.shuffle_links:
        origin = np.argsort(uniforms(keys, 0, links, SHUFFLE_DRAW), axis=1)
    fields = {
        field: np.take_along_axis(truth, origin, 1)
        for field, truth in settings.network.truth(keys).items()
    }
    weights = fields.setdefault(layout.COST_WEIGHT, np.ones(origin.shape))
    return fields | {layout.ORIGIN: origin, layout.AGE_WEIGHT: known_weights(settings, weights)}


class Simulator:
    """Holds the runs in blocks of lanes that fit the processor's cache.

    The last block is filled up with lanes that nobody reads. Without `regret`, the figures of
    regret mean nothing, and a slot saves the search for the best schedule. With `memory` it keeps
    the summaries of the past even where the observation does not show them.

    A user's generators and cost run in Python, ahead of the compiled slots. So whoever steps it
    calls `supply` once `slot` has reached `supplied`.
    """

    def __init__(
        self, settings: Settings, runs: int, *, regret: bool = True, memory: bool = False
    ) -> None:
        self.settings, self.runs, self.slot, self.supplied = settings, runs, 0, 0
        self._regret, self._memory = regret, memory or settings.memory
        self.lanes = min(runs, lanes_for(settings))
        self.blocks = empty_blocks(settings, -(-runs // self.lanes), self.lanes, self._memory)
        self.state, self.figures, self.keys, _ = self.blocks
        tables = {
            "channel_table": settings.network.channels,
            "value_table": settings.network.values,
        }
        self._feeds = {
            table: Feed(part.generator, runs, settings.horizon)
            for table, part in tables.items()
            if part.generator
        }
        self._wire()

    def _wire(self) -> None:
        parts = wire(self.settings, regret=self._regret, memory=self._memory)
        fed: dict[str, Any] = {name: feed.table for name, feed in self._feeds.items()}
        self.parts = parts._replace(**fed)

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing to another process.
        return {**vars(self), "parts": None, "supplied": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wire()

    def reset(self, keys: Keys) -> None:
        """Start a run for each key."""
        self.slot = self.supplied = 0
        self.keys[:] = self.by_block(keys)
        self.state[:] = self.figures[:] = 0
        self.state[:, START_AT_ONE] = 1
        for field, truth in deal(self.settings, keys).items():
            self.state[:, field] = self.by_block(truth)
        for feed in self._feeds.values():
            self.state[:, layout.RUN] = self.by_block(np.arange(self.runs)[:, None])
            feed.start(keys)
            feed.reach(0)
        for block in range(len(self.state)):
            begin_slot(self.parts, self.blocks, block, 0)

    def supply(self) -> None:
        """Make ready what the next slots need, and move `supplied` to the last of them."""
        limits = [feed.reach(self.slot + 1) for feed in self._feeds.values()]
        if isinstance(cost := self.settings.age_cost, TabledCost):
            oldest = int(self.state[:, layout.AGE].max())
            self.parts = self.parts._replace(costs=cost.cover(oldest + REACH))
            cost.check(oldest + 1)
            limits.append(self.slot + min(REACH, cost.good_ages - oldest))
        self.supplied = min(limits, default=_NEVER)

    def by_block(self, by_run: NDArray[Any]) -> NDArray[Any]:
        """From [run, ...] to [block, ..., lane]."""
        filled = np.resize(by_run, (*self.keys.shape, *by_run.shape[1:]))
        return np.moveaxis(filled, 1, -1)

    def by_run(self, by_block: NDArray[Any]) -> NDArray[Any]:
        """From [block, ..., lane] to [run, ...], as a copy."""
        lanes_first = by_block.transpose(0, -1, *range(1, by_block.ndim - 1)).copy()
        return lanes_first.reshape(-1, *by_block.shape[1:-1])[: self.runs]

    def field(self, field: int) -> Floats:
        """A field of the state, runs x links."""
        return self.by_run(self.state[:, field])

    def reward(self, value: Any, age_cost: Any) -> Any:
        """The reward for the value delivered and the cost of the ages, in one slot or summed."""
        return value - self.settings.age_penalty * age_cost

"""A batch of runs of one network, all at the same slot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled import layout
from laes_gym.compiled.draws import SHUFFLE_DRAW, uniforms
from laes_gym.compiled.kernels import address
from laes_gym.network.network import Network
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.slot import Parts, begin_slot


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


def wire(settings: Settings, with_regret: bool = True) -> Parts:
    """A network's parts as kernels take them. Each is compiled when it is first wired."""
    network = settings.network
    values, channels, interference = network.values, network.channels, network.interference
    always_on = isinstance(network, Network) and bool((network.on_chances == 1).all())
    binary = settings.action == "binary"
    wiring = [
        address(type(values).draw, "draw"),
        address(type(channels).draw, "draw"),
        address(type(interference).choose, "choose"),
        address(type(interference).admit, "choose") if binary else 0,
        address(heaviest, "choose") if (heaviest := interference.heaviest()) else 0,
        network.channel_known,
        always_on or not network.channel_known or not with_regret,
    ]
    return np.array(wiring, np.int64), values.table, channels.table, interference.table


def deal(settings: Settings, keys: Keys) -> dict[int, NDArray[Any]]:
    """The MEAN, CHANCE and ORIGIN fields of each run, runs x links."""
    links = settings.network.links
    origin = np.tile(np.arange(links), (len(keys), 1))
    if settings.shuffle_links:
        origin = np.argsort(uniforms(keys, 0, links, SHUFFLE_DRAW), axis=1)
    means, chances = (np.take_along_axis(part, origin, 1) for part in settings.network.draw(keys))
    return {layout.MEAN: means, layout.CHANCE: chances, layout.ORIGIN: origin}


class Simulator:
    """Holds the runs in blocks of lanes that fit the processor's cache.

    The last block is filled up with lanes that nobody reads. Without `with_regret`, the figures
    of regret mean nothing, and a slot saves the search for the best schedule.
    """

    def __init__(self, settings: Settings, runs: int, with_regret: bool = True) -> None:
        self.settings, self.runs, self.slot, self._with_regret = settings, runs, 0, with_regret
        self.lanes = min(runs, lanes_for(settings))
        count = -(-runs // self.lanes)
        self.state = _aligned_zeros((count, layout.FIELDS, settings.network.links, self.lanes))
        self.figures = _aligned_zeros((count, layout.FIGURES, self.lanes))
        self.keys = np.zeros((count, self.lanes), np.uint64)
        self.blocks = (self.state, self.figures, self.keys)
        self.parts = wire(self.settings, self._with_regret)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "parts": None}  # Addresses mean nothing to another process.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.parts = wire(self.settings, self._with_regret)

    def reset(self, keys: Keys) -> None:
        """Start a run for each key."""
        self.slot = 0
        self.keys[:] = self.by_block(keys)
        self.state[:] = self.figures[:] = 0
        for field, truth in deal(self.settings, keys).items():
            self.state[:, field] = self.by_block(truth)
        self.state[:, layout.CHANNEL] = 1
        for block in zip(*self.blocks, strict=True):
            begin_slot(self.parts, *block, 0)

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

    def figure(self, figure: int) -> Floats:
        """A figure of each run."""
        return self.by_run(self.figures[:, figure])

    def reward(self, value: Any, total_age: Any) -> Any:
        """The reward for the value delivered and the ages after it, in one slot or summed."""
        return value - self.settings.age_penalty * total_age

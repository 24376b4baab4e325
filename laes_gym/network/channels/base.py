"""When a link's channel is ON: the paper's C."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import CHANNEL_DRAW, counter, uniform
from laes_gym.compiled.kernels import Kernel, floats, kernel, octets, pack
from laes_gym.compiled.layout import CHANCE, ON, ORIGIN
from laes_gym.files.traces import read_channel_trace
from laes_gym.network.part import Part, link_names
from laes_gym.network.recording import recording_table, replay
from laes_gym.storage.archive import PathLike


class Channels(Part):
    """`draw` moves the ON field to the given slot. `chances` are the long-run shares of ON."""

    draw: ClassVar[Kernel]
    independent: ClassVar[bool] = False
    chances: Floats


@kernel
def _draw_independent(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    for link in range(state.shape[1]):
        draw = counter(slot, link, CHANNEL_DRAW)
        for lane in range(len(keys)):
            state[ON, link, lane] = uniform(keys[lane] + draw) < state[CHANCE, link, lane]


class OnOff(Channels, stored_as="on_off"):
    """The paper's channels: each is ON with its own chance, anew in each slot."""

    draw = staticmethod(_draw_independent)
    independent = True

    def __init__(self, chances: ArrayLike) -> None:
        self.chances = checks.unit_array("channels", chances)
        self.links = len(self.chances)

    def arguments(self) -> dict[str, Any]:
        return {"chances": self.chances}


@kernel
def _draw_markov(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    on_to_off, off_to_on = floats(table, 0), floats(table, 1)
    for link in range(state.shape[1]):
        draw = counter(slot, link, CHANNEL_DRAW)
        for lane in range(len(keys)):
            origin = int(state[ORIGIN, link, lane])
            after = 1 - on_to_off[origin] if state[ON, link, lane] else off_to_on[origin]
            chance = after if slot else state[CHANCE, link, lane]
            state[ON, link, lane] = uniform(keys[lane] + draw) < chance


class GilbertElliott(Channels, stored_as="gilbert_elliott"):
    """A two-state Markov channel for each link, started in its steady state.

    Each argument is a chance a slot: a list with one for each link, or one number for all links.
    """

    draw = staticmethod(_draw_markov)

    def __init__(self, on_to_off: ArrayLike, off_to_on: ArrayLike) -> None:
        given = {"on_to_off": on_to_off, "off_to_on": off_to_on}
        down, up = (
            checks.unit_array(name, [value] if np.isscalar(value) else value)
            for name, value in given.items()
        )
        lengths = {np.size(value) for value in given.values() if not np.isscalar(value)}
        if len(lengths) > 1:
            raise LaesError(
                f"on_to_off has {len(down)} links and off_to_on has {len(up)}; make them equal."
            )
        self.on_to_off, self.off_to_on = np.broadcast_arrays(down, up)
        moves = self.on_to_off + self.off_to_on
        checks.every("(on_to_off + off_to_on)", moves, moves > 0, "above 0 for a steady state")
        self.chances = self.off_to_on / moves
        self.links = lengths.pop() if lengths else None
        self.table = pack(self.on_to_off, self.off_to_on)

    def arguments(self) -> dict[str, Any]:
        return {"on_to_off": self.on_to_off, "off_to_on": self.off_to_on}


@kernel
def _draw_recorded(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    replay(table, octets(table, 1), state, keys, slot, ON)


class Trace(Channels, stored_as="trace"):
    """Recorded channels: `on` is boolean, slots x links.

    Each run starts at a slot of its own, drawn from its seed, or at `start` if that is a number.
    All links move together, and after the last slot comes the first.
    """

    draw = staticmethod(_draw_recorded)

    def __init__(
        self, on: ArrayLike, names: Iterable[str] | None = None, *, start: int | str = "random"
    ) -> None:
        if not (isinstance(on, np.ndarray) and on.dtype == bool and on.ndim == 2 and on.size):
            on = checks.number_array("on", on, dimensions=2)
            checks.every("on", on, (on == 0) | (on == 1), "0 or 1")
        self.on: Bools = np.array(on, dtype=bool, order="C")
        self.on.flags.writeable = False
        self.chances = np.mean(self.on, axis=0)
        self.links = len(self.chances)
        self.names = link_names(names, self.links)
        self.table = recording_table(self.on, start)
        self.start = start if isinstance(start, str) else int(start)

    @classmethod
    def read(
        cls, path: PathLike, *, start: int | str = "random", header: bool | None = None
    ) -> "Trace":
        """Read a wide or long table. `header` settles a first row that could be either."""
        return cls(*read_channel_trace(path, header), start=start)

    def arguments(self) -> dict[str, Any]:
        return {"on": self.on, "names": self.names, "start": self.start}

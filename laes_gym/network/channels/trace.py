"""Recorded channels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import ON
from laes_gym.compiled.tables import octets
from laes_gym.files.counters import Wrap
from laes_gym.files.frames import link_names_of
from laes_gym.files.packets import read_packets
from laes_gym.files.table import Source
from laes_gym.files.traces import read_channel_trace
from laes_gym.network.channels.base import Channels
from laes_gym.network.part import link_names
from laes_gym.network.recording import RECORDED, recording_table, replay
from laes_gym.storage.archive import PathLike


@stage
def _draw(table: Floats, block: Block) -> None:
    replay(table, octets(table, RECORDED), block, ON)


class Trace(Channels, stored_as="trace"):
    """Recorded channels: `on` is boolean, slots x links, or a DataFrame with a column a link.

    Each run starts at a slot of its own, drawn from its seed, or at `start` if that is a number.
    All links move together, and after the last slot comes the first.
    """

    draw = staticmethod(_draw)
    recorded = True

    def __init__(
        self, on: ArrayLike, names: Iterable[str] | None = None, *, start: int | str = "random"
    ) -> None:
        names = link_names_of(on, names)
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
        cls,
        path: PathLike,
        *,
        start: int | str = "random",
        header: bool | None = None,
        columns: Mapping[str, Any] | None = None,
        encoding: str | None = None,
        threshold: float | None = None,
        day_first: bool | None = None,
    ) -> "Trace":
        """Read a wide or long table.

        Args:
            header: Settles a first row that could be data or names.
            columns: Roles and their columns: "links" (a list), or "link" and "on"; and "slot" or
                "time".
            encoding: For a legacy code page.
            threshold: Cells are signal strengths: ON at this or above, and OFF if empty.
            day_first: Settles dates such as 01/02/2024.
        """
        threshold = None if threshold is None else checks.finite("threshold", threshold)
        source = Source(path, header, columns, encoding, day_first)
        return cls(*read_channel_trace(source, threshold), start=start)

    @classmethod
    def from_packets(
        cls,
        paths: PathLike | Iterable[PathLike] | Mapping[str, PathLike],
        columns: Mapping[str, Any] | None = None,
        *,
        start: int | str = "random",
        header: bool | None = None,
        encoding: str | None = None,
        threshold: float | None = None,
        wrap: Wrap = None,
    ) -> "Trace":
        """Read logs with a row for each packet received. A missing sequence number is OFF.

        Args:
            paths: One file with a column of links, or a file for each link.
            columns: Roles and their columns: "seq", and perhaps "link", "on" and "rssi".
            threshold: A packet weaker than this counts as lost.
            wrap: The count at which numbers come round, or False if they never do.
        """
        threshold = None if threshold is None else checks.finite("threshold", threshold)
        if wrap is not None and wrap is not False:
            checks.whole("wrap", wrap, 2)
        source = Source("", header, columns, encoding)
        return cls(*read_packets(paths, source, threshold, wrap), start=start)

    def correlations(self) -> Floats:
        before, after = self.on[:-1], self.on[1:]
        with np.errstate(invalid="ignore"):
            after_on = (after & before).sum(axis=0) / before.sum(axis=0)
            after_off = (after & ~before).sum(axis=0) / (~before).sum(axis=0)
        return np.asarray(after_on - after_off)

    def arguments(self) -> dict[str, Any]:
        return {"on": self.on, "names": self.names, "start": self.start}

"""Recorded channels."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import ON
from laes_gym.compiled.tables import octets
from laes_gym.network.channels.base import Channels
from laes_gym.network.part import link_names
from laes_gym.network.replay import RECORDED, recording_table, replay
from laes_gym.storage.archive import PathLike


@stage
def _draw(table: Floats, block: Block) -> None:
    replay(table, octets(table, RECORDED), block, ON)


def _strength_options(
    threshold: float | None, missing: ArrayLike | None
) -> tuple[float | None, list[float] | None]:
    if threshold is None:
        if missing is not None:
            raise LaesError("missing= is for signal strengths. Give threshold= too.")
        return None, None
    threshold = checks.finite("threshold", threshold)
    if missing is None:
        return threshold, None
    return threshold, [checks.finite("missing", number) for number in np.ravel(missing).tolist()]


class Trace(Channels, stored_as="trace"):
    """Recorded channels. All links move together, and after the last slot comes the first.

    Args:
        on: Booleans, slots x links; or a DataFrame with a column for each link.
        names: The links' names.
        start: The slot at which every run starts. By default each run draws its own.

    Example:
        >>> trace = laes_gym.Trace([[1, 0], [1, 1]], ["door", "roof"])
        >>> laes_gym.Network([0.9, 0.5], trace).on_chances
        array([1. , 0.5])
    """

    draw = staticmethod(_draw)
    recorded = True

    def __init__(
        self, on: ArrayLike, names: Iterable[str] | None = None, *, start: int | str = "random"
    ) -> None:
        from laes_gym.files.frames import link_names_of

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
        path: PathLike | Any,
        *,
        start: int | str = "random",
        header: bool | None = None,
        columns: Mapping[str, object] | None = None,
        encoding: str | None = None,
        threshold: float | None = None,
        missing: ArrayLike | None = None,
        day_first: bool | None = None,
    ) -> "Trace":
        """Read a table with a column for each link, or with a row for each slot and link.

        Args:
            path: A file's path, or a DataFrame.
            start: As for `Trace`.
            header: Settles a first row that could be data or names.
            columns: Roles and their columns: "links" (a list), or "link" and "on"; and "slot" or
                "time".
            encoding: For a file that is not Unicode.
            threshold: Cells are signal strengths: ON at this or above, and OFF if empty.
            missing: The numbers that stand for "not heard", such as 100; or [] if none does.
            day_first: Settles dates such as 01/02/2024.

        Returns:
            The trace.
        """
        from laes_gym.files.table import Source
        from laes_gym.files.traces import read_channel_trace

        threshold, missing = _strength_options(threshold, missing)
        source = Source(path, header, columns, encoding, day_first)
        return cls(*read_channel_trace(source, threshold, missing), start=start)

    @classmethod
    def from_packets(
        cls,
        paths: PathLike | Iterable[Any] | Mapping[str, Any],
        columns: Mapping[str, object] | None = None,
        *,
        start: int | str = "random",
        header: bool | None = None,
        encoding: str | None = None,
        threshold: float | None = None,
        missing: ArrayLike | None = None,
        wrap: int | Literal[False] | None = None,
        slot_length: float | None = None,
        counters: Literal["shared", "own"] | None = None,
        exact_names: bool = False,
    ) -> "Trace":
        """Read logs with a row for each packet received. A missing sequence number is OFF.

        Args:
            paths: One file or DataFrame with a column of links, or one for each link.
            columns: Roles and their columns: "seq" or "time", and perhaps "link", "on" and "rssi".
            start, header, encoding, missing: As for `read`.
            threshold: A packet weaker than this counts as lost.
            wrap: The count at which numbers come round, or False if they never do.
            slot_length: For a log with times and no counter, in the unit of its times; seconds for
                dates. Slot k holds the packets from k to k + 1 slot lengths.
            counters: Settles links whose numbers start far apart. With "shared", a number is the
                same slot for all links. With "own", each link's first packet is in the first slot.
            exact_names: Names that differ only in case or punctuation are different links.

        Returns:
            The trace.
        """
        from laes_gym.files.packets import PacketOptions, read_packets
        from laes_gym.files.table import Source

        threshold, missing = _strength_options(threshold, missing)
        if wrap is not None and wrap is not False:
            checks.whole("wrap", wrap, 2)
        if slot_length is not None and (
            not checks.non_negative("slot_length", slot_length) or wrap
        ):
            raise LaesError("slot_length must be above 0, and does not go with wrap.")
        if counters is not None:
            checks.one_of("counters", counters, ("shared", "own"))
        source = Source(paths, header, columns, encoding, exact_names=exact_names)
        options = PacketOptions(threshold, missing, wrap, slot_length, counters)
        return cls(*read_packets(source, options), start=start)

    def correlations(self) -> Floats:
        before = self.on[:-1]
        after = self.on[1:]
        with np.errstate(invalid="ignore"):
            after_on = (after & before).sum(axis=0) / before.sum(axis=0)
            after_off = (after & ~before).sum(axis=0) / (~before).sum(axis=0)
        return np.asarray(after_on - after_off)

    def arguments(self) -> dict[str, object]:
        return {"on": self.on, "names": self.names, "start": self.start}

"""Recorded values."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import VALUE
from laes_gym.compiled.tables import floats
from laes_gym.network.part import link_names
from laes_gym.network.replay import RECORDED, recording_table, replay
from laes_gym.network.values.base import Values
from laes_gym.storage.archive import PathLike


@stage
def _draw(table: Floats, block: Block) -> None:
    replay(table, floats(table, RECORDED), block, VALUE)


class ValueTrace(Values, stored_as="value_trace"):
    """Recorded packet values, replayed as a `Trace` is. A link's mean is that of its column.

    Args:
        values: Numbers in [0, 1], slots x links; or a DataFrame with a column for each link.
        names: The links' names.
        start: The slot at which every run starts. By default each run draws its own.

    Example:
        >>> laes_gym.Network(laes_gym.ValueTrace([[1, 0], [0.5, 0]])).means.tolist()
        [0.75, 0.0]
    """

    draw = staticmethod(_draw)
    independent = False
    recorded = True

    def __init__(
        self, values: ArrayLike, names: Iterable[str] | None = None, *, start: int | str = "random"
    ) -> None:
        from laes_gym.files.frames import link_names_of

        names = link_names_of(values, names)
        self.values = checks.unit_array("values", values, dimensions=2)
        self.means = np.mean(self.values, axis=0)
        self.links = len(self.means)
        self.names = link_names(names, self.links)
        self.table = recording_table(self.values, start)
        self.start = start if isinstance(start, str) else int(start)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        start: int | str = "random",
        header: bool | None = None,
        columns: Mapping[str, object] | None = None,
        encoding: str | None = None,
        day_first: bool | None = None,
    ) -> "ValueTrace":
        """Read a table of values. The arguments and the result are as for `Trace.read`.

        A table with a row for each slot and link has the role "value" in place of "on".
        """
        from laes_gym.files.table import Source
        from laes_gym.files.traces import read_value_trace

        source = Source(path, header, columns, encoding, day_first)
        return cls(*read_value_trace(source), start=start)

    def arguments(self) -> dict[str, object]:
        return {"values": self.values, "names": self.names, "start": self.start}

"""What a link's packets are worth: X in [0, 1], with a mean that schedulers must learn."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import VALUE_DRAW, beta, counter, uniform
from laes_gym.compiled.kernels import Kernel, floats, kernel, pack
from laes_gym.compiled.layout import MEAN, ORIGIN, SCHEDULE, VALUE, cells
from laes_gym.files.traces import read_value_trace
from laes_gym.network.part import Part, link_names
from laes_gym.network.recording import recording_table, replay
from laes_gym.storage.archive import PathLike


class Values(Part):
    """`draw` fills the VALUE field. A link that is not scheduled may get 0."""

    draw: ClassVar[Kernel]
    independent: ClassVar[bool] = True
    means: Floats


class _GivenByMeans(Values):
    def __init__(self, means: ArrayLike) -> None:
        self.means = checks.unit_array("values", means)
        self.links = len(self.means)

    def arguments(self) -> dict[str, Any]:
        return {"means": self.means}


@kernel
def _draw_bernoulli(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    for link in range(state.shape[1]):
        draw = counter(slot, link, VALUE_DRAW)
        for lane in range(len(keys)):
            state[VALUE, link, lane] = uniform(keys[lane] + draw) < state[MEAN, link, lane]


class Bernoulli(_GivenByMeans, stored_as="bernoulli"):
    """Each packet is worth 1 with the link's mean as its chance, and else 0."""

    draw = staticmethod(_draw_bernoulli)


@kernel
def _draw_constant(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    value, mean = cells(state, VALUE), cells(state, MEAN)
    for cell in range(len(value)):
        value[cell] = mean[cell]


class Constant(_GivenByMeans, stored_as="constant"):
    """Every packet of link n is worth `means[n]`."""

    draw = staticmethod(_draw_constant)


@kernel
def _draw_beta(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    a, b = floats(table, 0), floats(table, 1)
    for link in range(state.shape[1]):
        draw = counter(slot, link, VALUE_DRAW)
        for lane in range(len(keys)):
            state[VALUE, link, lane] = 0
            if state[SCHEDULE, link, lane]:
                origin = int(state[ORIGIN, link, lane])
                state[VALUE, link, lane] = beta(keys[lane] + draw, a[origin], b[origin])


class Beta(Values, stored_as="beta"):
    """Link n's packets are drawn from Beta(a[n], b[n]), whose mean is a / (a + b)."""

    draw = staticmethod(_draw_beta)

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = checks.number_array("a", a), checks.number_array("b", b)
        if len(self.a) != len(self.b):
            raise LaesError(f"a has {len(self.a)} links and b has {len(self.b)}; make them equal.")
        for name, shape in (("a", self.a), ("b", self.b)):
            checks.every(name, shape, (shape >= 1e-9) & (shape <= 1e12), "from 1e-9 to 1e12")
        self.means = self.a / (self.a + self.b)
        self.links = len(self.means)
        self.table = pack(self.a, self.b)

    def arguments(self) -> dict[str, Any]:
        return {"a": self.a, "b": self.b}


@kernel
def _draw_recorded(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    replay(table, floats(table, 1), state, keys, slot, VALUE)


class ValueTrace(Values, stored_as="value_trace"):
    """Recorded values, slots x links, replayed as a `Trace` is. A mean is that of a column."""

    draw = staticmethod(_draw_recorded)
    independent = False

    def __init__(
        self, values: ArrayLike, names: Iterable[str] | None = None, *, start: int | str = "random"
    ) -> None:
        self.values = checks.unit_array("values", values, dimensions=2)
        self.means = np.mean(self.values, axis=0)
        self.links = len(self.means)
        self.names = link_names(names, self.links)
        self.table = recording_table(self.values, start)
        self.start = start if isinstance(start, str) else int(start)

    @classmethod
    def read(
        cls, path: PathLike, *, start: int | str = "random", header: bool | None = None
    ) -> "ValueTrace":
        """Read a wide or long table. `header` settles a first row that could be either."""
        return cls(*read_value_trace(path, header), start=start)

    def arguments(self) -> dict[str, Any]:
        return {"values": self.values, "names": self.names, "start": self.start}

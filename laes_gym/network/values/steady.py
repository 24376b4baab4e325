"""Values that are drawn from one distribution for each link."""

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import VALUE_DRAW, beta, counter, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import MEAN, ORIGIN, SENT, VALUE, cells
from laes_gym.compiled.tables import floats, pack
from laes_gym.network.values.base import Values

_A, _B = range(2)


class _GivenByMeans(Values):
    def __init__(self, means: ArrayLike) -> None:
        self.means = checks.unit_array("values", means)
        self.links = len(self.means)

    def arguments(self) -> dict[str, object]:
        return {"means": self.means}


@stage
def _draw_bernoulli(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    senders = np.empty(len(keys), np.uint64)  # Few links send, and only their values are read.
    for link in range(state.shape[1]):
        draw = counter(slot, link, VALUE_DRAW)
        count = np.uint64(0)
        sent = state[SENT, link].view(np.uint64)
        mean = state[MEAN, link]
        value = state[VALUE, link]
        for lane in range(len(keys)):
            senders[count] = lane
            count += sent[lane] >> np.uint64(61)  # 1 for the bits of 1.0, and 0 for those of 0.0.
        for place in range(count):
            sender = senders[place]
            value[sender] = uniform(keys[sender] + draw) < mean[sender]


class Bernoulli(_GivenByMeans, stored_as="bernoulli"):
    """Each packet is worth 1 with the link's mean as its probability, and else 0."""

    draw = staticmethod(_draw_bernoulli)


@stage
def _draw_constant(table: Floats, block: Block) -> None:
    state = block.state
    value = cells(state, VALUE)
    mean = cells(state, MEAN)
    for cell in range(len(value)):
        value[cell] = mean[cell]


class Constant(_GivenByMeans, stored_as="constant"):
    """Packet values with no noise.

    Args:
        means: What every packet of each link is worth, in [0, 1].

    Example:
        >>> env = gym.make("LAES-v0", network=laes_gym.Network(laes_gym.Constant([0.7])))
        >>> _ = env.reset(seed=0)
        >>> float(env.step(1)[4]["value"])
        0.7
    """

    draw = staticmethod(_draw_constant)


@stage
def _draw_beta(table: Floats, block: Block) -> None:
    state = block.state
    keys = block.keys
    slot = block.slot
    a = floats(table, _A)
    b = floats(table, _B)
    for link in range(state.shape[1]):
        draw = counter(slot, link, VALUE_DRAW)
        for lane in range(len(keys)):
            state[VALUE, link, lane] = 0
            if state[SENT, link, lane]:
                origin = int(state[ORIGIN, link, lane])
                state[VALUE, link, lane] = beta(keys[lane] + draw, a[origin], b[origin])


class Beta(Values, stored_as="beta"):
    """Packet values from a Beta distribution for each link, whose mean is a / (a + b).

    Args:
        a: The first shape parameter of each link.
        b: The second.

    Example:
        >>> laes_gym.Network(laes_gym.Beta([2, 1], [2, 3])).means.tolist()
        [0.5, 0.25]
    """

    draw = staticmethod(_draw_beta)

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a = checks.number_array("a", a)
        self.b = checks.number_array("b", b)
        if len(self.a) != len(self.b):
            raise LaesError(f"a has {len(self.a)} links and b has {len(self.b)}; make them equal.")
        for name, shape in (("a", self.a), ("b", self.b)):
            checks.every(name, shape, (shape >= 1e-9) & (shape <= 1e12), "from 1e-9 to 1e12")
        self.means = self.a / (self.a + self.b)
        self.links = len(self.means)
        self.table = pack(self.a, self.b)

    def arguments(self) -> dict[str, object]:
        return {"a": self.a, "b": self.b}


class NoValues(Values, stored_as="none"):
    """Packets have no value, so that only age counts."""

    def __init__(self, links: int) -> None:
        self.links = checks.whole("The number of links", links)
        self.means = np.zeros(links)

    def arguments(self) -> dict[str, object]:
        return {"links": self.links}

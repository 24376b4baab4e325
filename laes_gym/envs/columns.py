"""What an observation shows of each link, and the kernels that write and read it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled import layout
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM

# The forms of a quantity. In the flat observation a NUMBER is divided by its scale. A COUNT c is
# scale / (scale + c): that stays in (0, 1] at any horizon, and float32 keeps its relative precision
# as it nears 0, so it decodes. A SHARE is its field over a count.
FLAG, NUMBER, COUNT, SHARE = range(4)
_SLOT_SCALE = 100.0

# What reading an observation finds. ROUNDED ones are in the space, but the env never gives them.
EXACT, ROUNDED, OUTSIDE = range(3)


class Quantity(NamedTuple):
    field: int
    form: int
    scale: float = 1.0
    whole: int = 0  # The count that a SHARE is of.


BASIC = {
    "channel": Quantity(layout.CHANNEL, FLAG),
    "age": Quantity(layout.AGE, COUNT, 10.0),
    "deliveries": Quantity(DELIVERIES, COUNT, 20.0),
    "mean_value": Quantity(VALUE_SUM, SHARE, whole=DELIVERIES),
    "on_rate": Quantity(ON_COUNT, SHARE, whole=OBSERVED),
}
ATTEMPTS = {"attempts": Quantity(OBSERVED, COUNT, 20.0)}
PACKETS = {
    "waiting": Quantity(layout.WAITING, FLAG),
    "packet_age": Quantity(layout.PACKET_AGE, COUNT, 10.0),
}
SUMMARIES = {
    "last_channel": Quantity(layout.LAST_CHANNEL, FLAG),
    "since_seen": Quantity(layout.SINCE_SEEN, COUNT, 10.0),
    "on_chance": Quantity(layout.ON_CHANCE, NUMBER),
    "correlation": Quantity(layout.CORRELATION, NUMBER),
    "on_belief": Quantity(layout.ON_BELIEF, NUMBER),
    "recent_value": Quantity(layout.RECENT_VALUE, NUMBER),
    "value_spread": Quantity(layout.VALUE_SPREAD, NUMBER),
}


def as_columns(quantities: Sequence[Quantity]) -> NDArray[Any]:
    """Quantities as kernels take them."""
    return np.array(list(quantities), list(Quantity.__annotations__.items()))


@inlined
def share(part: float, whole: float) -> float:
    """A sample mean or an ON rate: 1 before the first sample."""
    return part / whole if whole else 1.0


@kernel
def write_flat(columns: NDArray[Any], known: Floats, slot: int, flat: Singles) -> None:
    """Write the flat observation of each lane into a row of `flat`."""
    _, links, lanes = known.shape
    width, size = flat.shape[1], links * lanes
    fields, shown = known.reshape(len(known), size), np.empty(width * lanes, np.float32)
    for index in range(len(columns)):
        column = columns[index]
        source, target, scale = fields[column.field], shown[index * size :], column.scale
        if column.form == COUNT:
            for cell in range(size):
                target[cell] = scale / (scale + source[cell])
        elif column.form == SHARE:
            whole = fields[column.whole]
            for cell in range(size):
                target[cell] = share(source[cell], whole[cell])
        else:
            for cell in range(size):
                target[cell] = source[cell] * (1 / scale)
    for lane in range(len(flat)):
        for place in range(width - 1):
            flat[lane, place] = shown[np.uint64(place * lanes + lane)]
        flat[lane, width - 1] = _SLOT_SCALE / (_SLOT_SCALE + slot)


@inlined
def _decoded(shown: float, form: int, scale: float, is_flat: bool) -> tuple[float, int]:
    number = shown
    if is_flat:
        number = scale / shown - scale if form == COUNT else shown * scale
    nearest = np.rint(number) if form == COUNT else number
    if not 0 <= nearest < np.inf:
        return 0.0, OUTSIDE
    is_exact = abs(number - nearest) < 1e-4 + 1e-6 * nearest
    if form == FLAG:
        is_exact = (number == 0) | (number == 1)
    elif form == SHARE:
        is_exact = number <= 1
    return nearest, EXACT if is_exact else ROUNDED


@kernel
def read_row(columns: NDArray[Any], is_flat: bool, row: Floats, known: Floats) -> tuple[int, int]:
    """Fill the known fields of one lane from an observation. Gives its slot, and what was found.

    A dict observation comes as its parts, one after another.
    """
    links = known.shape[1]
    slot, found = _decoded(row[-1], COUNT, _SLOT_SCALE, is_flat)
    for link in range(links):
        known[OBSERVED, link, 0] = slot + 1  # Unless the observation has the attempts.
    for index in range(len(columns)):
        column = columns[index]
        for link in range(links):
            number, fit = _decoded(row[index * links + link], column.form, column.scale, is_flat)
            known[column.field, link, 0], found = number, max(found, fit)
    precision = 2.0**-23 if is_flat else 2.0**-52
    for link in range(links):
        known[ON_COUNT, link, 0] = np.rint(known[ON_COUNT, link, 0] * known[OBSERVED, link, 0])
        # A sum within rounding of a whole number is one, as every sum of Bernoulli values is.
        total = known[VALUE_SUM, link, 0] * known[DELIVERIES, link, 0]
        is_whole = abs(total - np.rint(total)) <= precision * total
        known[VALUE_SUM, link, 0] = np.rint(total) if is_whole else total
    return int(slot), found

"""The kernels that write the flat observation, and that read any observation back."""

from collections.abc import Iterable

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Singles
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import inlined, kernel, stage
from laes_gym.compiled.layout import (
    ATTEMPTS,
    CAN_SEND,
    COUNT,
    DELIVERED,
    DELIVERIES,
    FLAG,
    ON_COUNT,
    RATIO,
    SIGNED,
    VALUE_SUM,
    WAITING,
    Quantity,
    cells,
)
from laes_gym.compiled.scaling import decode_signed, encode_signed, ratio
from laes_gym.compiled.tables import floats, octets, pack, section_of

_SLOT_SCALE = 100.0
# What reading an observation finds. ROUNDED ones are in the space, but the env never gives them.
EXACT, ROUNDED, OUTSIDE = range(3)
_ROW, _FORM, _SCALE, _DIVISOR, _COLUMN_SIZE = range(5)
_COLUMNS, _RUNS, _FLAT, _DELIVERED = range(4)


def as_columns(quantities: Iterable[Quantity]) -> Floats:
    """Quantities as kernels take them: four numbers each, one after another."""
    return np.array(
        [
            (quantity.row, quantity.form, quantity.scale, quantity.divisor)
            for quantity in quantities
        ],
        float,
    ).ravel()


def outbox(columns: Floats, runs: int, links: int) -> tuple[Floats, Singles, Bools]:
    """The table of `write_outputs`, and its parts for the flat observations and the deliveries."""
    width = len(columns) // _COLUMN_SIZE * links + 1 if len(columns) else 0
    flat = np.zeros((runs, width), np.float32)
    delivered = np.zeros((runs, links), bool)
    table = pack(columns, np.array([float(runs)]), flat, delivered)
    shown = section_of(table, _FLAT, flat.shape, np.float32)
    return table, shown, section_of(table, _DELIVERED, delivered.shape, bool)


@stage
def write_outputs(table: Floats, block: Block) -> None:
    """Write each lane's deliveries and, if there are columns, its flat observation."""
    columns = floats(table, _COLUMNS)
    state = block.state
    flat = floats(table, _FLAT).view(np.float32)
    delivered = octets(table, _DELIVERED)
    _, links, lanes = state.shape
    count = len(columns) // _COLUMN_SIZE
    size = links * lanes
    width = count * links + 1
    shown = np.empty(count * size, np.float32)
    for index in range(count):
        column = columns[index * _COLUMN_SIZE :]
        target = shown[index * size :]
        source = cells(state, int(column[_ROW]))
        form = column[_FORM]
        scale = column[_SCALE]
        if form == COUNT:
            for cell in range(size):
                target[cell] = scale / (scale + source[cell])
        elif form == RATIO:
            whole = cells(state, int(column[_DIVISOR]))
            for cell in range(size):
                target[cell] = ratio(source[cell], whole[cell])
        elif form == SIGNED:
            for cell in range(size):
                target[cell] = encode_signed(source[cell], scale)
        else:
            for cell in range(size):
                target[cell] = source[cell] * (1 / scale)
    for lane in range(min(lanes, int(floats(table, _RUNS)[0]) - block.first_run)):
        run = block.first_run + lane
        for link in range(links):
            delivered[np.uint64(run * links + link)] = state[DELIVERED, link, lane] > 0
        for place in range(width - 1):
            flat[np.uint64(run * width + place)] = shown[np.uint64(place * lanes + lane)]
        if count:
            flat[run * width + width - 1] = _SLOT_SCALE / (_SLOT_SCALE + block.slot)


@inlined
def _decoded(shown: float, form: float, scale: float, is_flat: bool) -> tuple[float, int]:
    if form == SIGNED:
        is_inside = 0 <= shown <= 1 if is_flat else shown == shown
        return decode_signed(shown, scale) if is_flat else shown, EXACT if is_inside else OUTSIDE
    number = shown
    if is_flat:
        number = scale / shown - scale if form == COUNT else shown * scale
    nearest = np.rint(number) if form == COUNT else number
    if not 0 <= nearest < np.inf:
        return 0.0, OUTSIDE
    is_exact = abs(number - nearest) < 1e-4 + 1e-6 * nearest
    if form == FLAG:
        is_exact = (number == 0) | (number == 1)
    elif form == RATIO:
        is_exact = number <= 1
    return nearest, EXACT if is_exact else ROUNDED


@kernel
def read_row(columns: Floats, is_flat: bool, row: Floats, state: Floats) -> tuple[int, int]:
    """Fill the known rows of one lane from an observation. Gives its slot, and what was found.

    A dict observation comes as its parts, one after another.
    """
    links = state.shape[1]
    shows_can_send = False
    slot, exactness = _decoded(row[-1], float(COUNT), _SLOT_SCALE, is_flat)
    for link in range(links):
        state[ATTEMPTS, link, 0] = slot + 1  # Unless the observation has the attempts.
    for index in range(len(columns) // _COLUMN_SIZE):
        column = columns[index * _COLUMN_SIZE :]
        shows_can_send |= column[_ROW] == CAN_SEND
        for link in range(links):
            number, fit = _decoded(
                row[index * links + link], column[_FORM], column[_SCALE], is_flat
            )
            state[int(column[_ROW]), link, 0] = number
            exactness = max(exactness, fit)
    precision = 2.0**-23 if is_flat else 2.0**-52
    for link in range(links):
        state[ON_COUNT, link, 0] = np.rint(state[ON_COUNT, link, 0] * state[ATTEMPTS, link, 0])
        # A sum within rounding of a whole number is one, as every sum of Bernoulli values is.
        total = state[VALUE_SUM, link, 0] * state[DELIVERIES, link, 0]
        is_whole = abs(total - np.rint(total)) <= precision * total
        state[VALUE_SUM, link, 0] = np.rint(total) if is_whole else total
        if not shows_can_send:
            state[CAN_SEND, link, 0] = state[WAITING, link, 0]
    return int(slot), exactness

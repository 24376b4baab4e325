"""The kernels that write a step's outputs, and that read any observation back."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints, Singles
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
    SENT,
    SIGNED,
    VALUE_SUM,
    WAITING,
    Quantity,
    cells,
)
from laes_gym.compiled.scaling import decode_signed, encode_signed, ratio
from laes_gym.compiled.tables import floats, ints, octets, pack, section_of

SLOT_SCALE = 100.0  # The slot that a scaled observation shows as 0.5.
# What reading an observation finds. ROUNDED ones are in the space, but the env never gives them.
EXACT, ROUNDED, OUTSIDE = range(3)
_ROW, _FORM, _SCALE, _DIVISOR, _COLUMN_SIZE = range(5)
# The sections of the table of `write_outputs`.
_COLUMNS, _RUNS, _SOURCES, _NUMBER_ROWS, _OBSERVATIONS, _FLAGS, _NUMBERS = range(7)
_FLAG_ROWS = (DELIVERED, SENT)


def as_columns(quantities: Iterable[Quantity]) -> Floats:
    """Quantities as kernels take them: four numbers each, one after another."""
    return np.array(
        [
            (quantity.row, quantity.form, quantity.scale, quantity.divisor)
            for quantity in quantities
        ],
        float,
    ).ravel()


class Outbox(NamedTuple):
    """The table of `write_outputs`, and views of what that stage writes into it."""

    table: Floats
    observations: Singles  # [run, ...]; empty where the observation is a dict.
    delivered: Bools  # [run, link].
    sent: Bools  # [run, link].
    numbers: Floats  # [row, run, link], of the rows that were asked for.


def _sources(count: int, links: int, has_row_per_link: bool) -> Ints:
    """For each entry of an observation with that many columns, its place in `_scaled`."""
    if not count:
        return np.zeros(0, np.int64)
    places = np.arange(count * links, dtype=np.int64)
    slot = count * links
    if has_row_per_link:
        return np.column_stack([places.reshape(count, links).T, np.full(links, slot)]).ravel()
    return np.append(places, slot)


def outbox(
    columns: Floats, shape: tuple[int, ...], number_rows: Sequence[int], runs: int, links: int
) -> Outbox:
    """`shape` is that of one observation: one axis for the flat form, two for links x features."""
    observations = np.zeros((runs, *shape), np.float32)
    flags = np.zeros((len(_FLAG_ROWS), runs, links), bool)
    numbers = np.zeros((len(number_rows), runs, links))
    sources = _sources(len(columns) // _COLUMN_SIZE, links, has_row_per_link=len(shape) == 2)
    rows = np.array(number_rows, float)
    table = pack(columns, np.array([runs], np.int64), sources, rows, observations, flags, numbers)
    delivered, sent = section_of(table, _FLAGS, flags.shape, bool)
    return Outbox(
        table,
        section_of(table, _OBSERVATIONS, observations.shape, np.float32),
        delivered,
        sent,
        section_of(table, _NUMBERS, numbers.shape),
    )


@inlined
def _scaled(columns: Floats, state: Floats, slot: int) -> Singles:
    """Each column as the observation holds it, as [column, link, lane]; then each lane's slot."""
    count = len(columns) // _COLUMN_SIZE
    size = state.shape[1] * state.shape[2]
    shown = np.empty(count * size + state.shape[2], np.float32)
    for lane in range(state.shape[2]):
        shown[count * size + lane] = SLOT_SCALE / (SLOT_SCALE + slot)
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
    return shown


@stage
def write_outputs(table: Floats, block: Block) -> None:
    """Copy what a step gives from a block's lanes into arrays by run.

    Indices are unsigned, which spares Numba's test for negative ones.
    """
    runs = ints(table, _RUNS)[0]
    sources = ints(table, _SOURCES)
    number_rows = floats(table, _NUMBER_ROWS)
    observations = floats(table, _OBSERVATIONS).view(np.float32)
    flags = octets(table, _FLAGS)
    numbers = floats(table, _NUMBERS)
    state = block.state
    _, links, lanes = state.shape
    shown = _scaled(floats(table, _COLUMNS), state, block.slot)
    used = min(lanes, runs - block.first_run)
    for index, row in enumerate(_FLAG_ROWS):
        first = (index * runs + block.first_run) * links
        for link in range(links):
            for lane in range(used):
                flags[np.uint64(first + lane * links + link)] = state[row, link, lane] > 0
    for index in range(len(number_rows)):
        first = (index * runs + block.first_run) * links
        row = int(number_rows[index])
        for link in range(links):
            for lane in range(used):
                numbers[np.uint64(first + lane * links + link)] = state[row, link, lane]
    for lane in range(used):
        first = (block.first_run + lane) * len(sources)
        for place in range(len(sources)):
            observations[np.uint64(first + place)] = shown[np.uint64(sources[place] * lanes + lane)]


@inlined
def _decoded(shown: float, form: float, scale: float, is_scaled: bool) -> tuple[float, int]:
    if form == SIGNED:
        is_inside = 0 <= shown <= 1 if is_scaled else shown == shown
        return decode_signed(shown, scale) if is_scaled else shown, EXACT if is_inside else OUTSIDE
    number = shown
    if is_scaled:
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
def read_row(columns: Floats, is_scaled: bool, row: Floats, state: Floats) -> tuple[int, int]:
    """Fill the known rows of one lane from an observation. Gives its slot, and what was found.

    A dict observation comes as its parts, one after another.
    """
    links = state.shape[1]
    shows_can_send = False
    slot, exactness = _decoded(row[-1], float(COUNT), SLOT_SCALE, is_scaled)
    for link in range(links):
        state[ATTEMPTS, link, 0] = slot + 1  # Unless the observation has the attempts.
    for index in range(len(columns) // _COLUMN_SIZE):
        column = columns[index * _COLUMN_SIZE :]
        shows_can_send |= column[_ROW] == CAN_SEND
        for link in range(links):
            number, fit = _decoded(
                row[index * links + link], column[_FORM], column[_SCALE], is_scaled
            )
            state[int(column[_ROW]), link, 0] = number
            exactness = max(exactness, fit)
    precision = 2.0**-23 if is_scaled else 2.0**-52
    for link in range(links):
        state[ON_COUNT, link, 0] = np.rint(state[ON_COUNT, link, 0] * state[ATTEMPTS, link, 0])
        # A sum within rounding of a whole number is one, as every sum of Bernoulli values is.
        total = state[VALUE_SUM, link, 0] * state[DELIVERIES, link, 0]
        is_whole = abs(total - np.rint(total)) <= precision * total
        state[VALUE_SUM, link, 0] = np.rint(total) if is_whole else total
        if not shows_can_send:
            state[CAN_SEND, link, 0] = state[WAITING, link, 0]
    return int(slot), exactness

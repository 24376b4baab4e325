"""Recordings, wide (a column for each link) or long (a row for each slot and link)."""

import itertools
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from laes_gym.files import cells
from laes_gym.files.cells import INDEX_WORDS, LINK_WORDS, SLOT_WORDS, TIME_WORDS, Parser
from laes_gym.files.table import Table, one_row_each, open_table
from laes_gym.storage.archive import PathLike

Recording = tuple[NDArray[Any], list[str] | None]
_ORDER_WORDS = SLOT_WORDS | TIME_WORDS | INDEX_WORDS


def read_channel_trace(path: PathLike, header: bool | None) -> Recording:
    """ON or OFF as slots x links, and the links' names if the file has them."""
    return _read(path, header, lambda: cells.flag, bool)


def read_value_trace(path: PathLike, header: bool | None) -> Recording:
    """Values as slots x links, and the links' names if the file has them."""
    return _read(path, header, lambda: cells.Numbers().share, np.float64)


def _read(
    path: PathLike, header: bool | None, parser: Callable[[], Parser], kind: DTypeLike
) -> Recording:
    with open_table(path, _ORDER_WORDS | LINK_WORDS, wide=True, header=header) as table:
        foreign = [
            sum(not cells.parses(parser(), cell) for cell in column) for column in table.sample
        ]
        if long := _long_columns(table, foreign):
            return _read_long(table, *long, parser(), kind)
        keys = list(
            itertools.takewhile(lambda i: _is_key(table, i, foreign[i]), range(table.width))
        )
        keys += [i for i, name in enumerate(table.words) if name in ("slot", *TIME_WORDS)]
        return _read_wide(table, sorted(set(keys)), parser(), kind)


def _is_key(table: Table, column: int, foreign: int) -> bool:
    """Whether a leading column counts rows, given how many of its cells are not readings."""
    sample = table.sample[column]
    if table.header and table.words[column] in _ORDER_WORDS:
        return foreign > 0 or len(set(sample)) == len(sample) or table.words[column] == "slot"
    if not foreign or column > 1 or not all(cells.parses(cells.moment, cell) for cell in sample):
        return False
    moments = np.array([cells.moment(cell) for cell in sample])
    if not all(map(cells.is_number, sample)) or (np.diff(moments) > 0).all():
        return True
    return bool((moments % 1 == 0).all()) and 4 * len(set(sample)) > 3 * len(sample)


def _long_columns(table: Table, foreign: list[int]) -> tuple[int, int, int] | None:
    """The columns of slot, link and reading, if the table is long."""
    slots, links = (
        [column for column, name in enumerate(table.words) if name in words]
        for words in (SLOT_WORDS | TIME_WORDS, LINK_WORDS)
    )
    if slots and links:
        others = [i for i, name in enumerate(table.words) if name not in _ORDER_WORDS | LINK_WORDS]
        named = [i for i in others if table.words[i] in ("on", "channel", "state", "value")]
        if len(links) == 1 and len(readings := named or others) == 1:
            return _best_key(table, slots), links[0], readings[0]
        raise table.fault(
            table.header_line,
            "a long table needs one column of slots, one of links and one of readings. "
            "Name them slot, link and on (or value).",
        )
    if table.width != 3 and not (table.width == 4 and _is_key(table, 0, foreign[0])):
        return None
    first, second, reading = range(table.width - 3, table.width)
    rows = len(table.sample[first])
    for link, slot in ((second, first), (first, second)):
        worded = sum(not cells.parses(cells.moment, cell) for cell in table.sample[link])
        if 2 * foreign[link] > rows and 2 * worded > rows and not foreign[reading]:
            if link == first and not foreign[slot] and len(set(table.sample[link])) == rows:
                return None
            return slot, link, reading
    repeating = [
        len(set(table.sample[column])) >= 3 and 3 * len(set(table.sample[column])) <= 2 * rows
        for column in (first, second)
        if 4 * foreign[column] >= rows
    ]
    return (first, second, reading) if any(repeating) and not foreign[reading] else None


def _best_key(table: Table, keys: list[int]) -> int:
    """Of several columns that could order the rows, a slot's number counts before a time."""
    words = table.words or [""] * table.width
    return max(keys, key=lambda i: (words[i] in SLOT_WORDS, words[i] not in INDEX_WORDS, i))


def _refuse_gaps(table: Table, column: int, slots: Any, line_of: Callable[[int], Any]) -> None:
    """Slot numbers go up in even steps. Times only give the order."""
    is_time = bool(table.header) and table.words[column] in TIME_WORDS
    if is_time or (slots % 1).any() or not all(map(cells.is_number, table.sample[column])):
        return
    steps = np.diff(slots)
    if len(steps) and (uneven := np.flatnonzero(steps != steps.min())).size:
        before, after = slots[uneven[0] : uneven[0] + 2]
        raise table.fault(
            line_of(uneven[0] + 1),
            f"slots are missing between {before:.0f} and {after:.0f}. Add them; or, if column "
            f"{table.column_name(column)} holds times, name it 'time'.",
        )


def _read_wide(table: Table, keys: list[int], parser: Parser, kind: DTypeLike) -> Recording:
    links = [column for column in range(table.width) if column not in keys]
    if not links:
        raise table.fault(table.header_line, "no column holds a link's readings. Add one a link.")
    names = [table.header[column] for column in links] if table.header else None
    for name, count in Counter(names).items():
        if count > 1 or not cells.parses(cells.Labels(), name):
            cause = f"the link name {name!r} is repeated, empty or unprintable. Give each its own."
            raise table.fault(table.header_line, cause)
    order = [_best_key(table, keys)] if keys else []
    lines, readings, slots = table.read((links, parser, kind), (order, cells.moment, np.float64))
    if order:
        rows = one_row_each(table, lines, slots[:, 0], readings, "slot")
        _refuse_gaps(table, order[0], slots[rows, 0], lambda slot: lines[rows[slot]])
        readings = readings[rows]
    return readings, names


def _read_long(
    table: Table, slot: int, link: int, reading: int, parser: Parser, kind: DTypeLike
) -> Recording:
    labels = cells.Labels()
    lines, moments, codes, readings = table.read(
        ([slot], cells.moment, np.float64), ([link], labels, np.int32), ([reading], parser, kind)
    )
    met = labels.names
    order = cells.natural_order(met)
    names = [met[code] for code in order]
    slots = np.unique(moments)
    places = np.searchsorted(slots, moments[:, 0])
    del moments
    places *= len(names)
    places += np.argsort(order).astype(np.int32)[codes[:, 0]]
    rows = one_row_each(table, lines, places, readings, "slot and link")
    if len(rows) < len(slots) * len(names):
        absent = int(np.searchsorted(places[rows] - np.arange(len(rows)), 1))
        line = lines[np.argmax(places // len(names) == absent // len(names))]
        raise table.fault(
            line,
            f"the slot of this row ({slots[absent // len(names)]:.15g}) has a missing row for link "
            f"{names[absent % len(names)]!r}. Every link needs a row in every slot.",
        )
    _refuse_gaps(table, slot, slots, lambda slot: lines[rows[slot * len(names)]])
    return readings[rows].reshape(len(slots), len(names)), names

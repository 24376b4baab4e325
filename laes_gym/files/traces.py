"""Recordings: wide (a column for each link), long (a row for each slot and link), or by link."""

import functools
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from laes_gym.base.arrays import Floats, Ints
from laes_gym.files import cells, roles
from laes_gym.files.advice import UnsureError, asking
from laes_gym.files.cells import Parser
from laes_gym.files.roles import LINK_WORDS, Roles
from laes_gym.files.table import Source, Table, one_row_each, open_table
from laes_gym.files.text import fault
from laes_gym.files.times import Order
from laes_gym.files.trace_columns import FOR_PACKETS, ORDER_WORDS, TraceColumns

Recording = tuple[NDArray[Any], list[str] | None]


def _flag(cell: str) -> float:
    try:
        return cells.flag(cell)
    except ValueError as expected:
        hint = f". For signal strengths, give threshold=. {FOR_PACKETS[:-1]}"
        raise ValueError(f"{expected}{hint if cells.is_number(cell) else ''}") from None


@asking("links, or link with on or slots; and slot or time")
def read_channel_trace(
    source: Source, threshold: float | None, missing: Collection[float] | None
) -> Recording:
    """ON or OFF as slots x links, and the links' names if the file has them."""
    if threshold is None:
        return _read(source, lambda: _flag, _flag, "on", bool)
    new_parser = functools.partial(cells.Strengths, threshold, missing)
    strengths = new_parser()
    recording = _read(source, new_parser, strengths, "rssi", bool)
    if doubt := strengths.doubt():
        raise fault(source.path, None, doubt)
    return recording


@asking("links, or link with value or slots; and slot or time")
def read_value_trace(source: Source) -> Recording:
    """Values as slots x links, and the links' names if the file has them."""
    return _read(source, lambda: cells.Numbers().share, cells.Numbers().share, "value", np.float64)


def _read(
    source: Source, for_trials: Callable[[], Parser], parser: Parser, reading: str, kind: DTypeLike
) -> Recording:
    with open_table(source, ORDER_WORDS | LINK_WORDS, wide=True) as table:
        roles.settle_numbered_header(table, reading != "rssi" or not table.first_row[0].isdecimal())
        assigned = TraceColumns(table, for_trials, reading).assign_roles()
        if "links" in assigned:
            read = _read_wide
        elif "slots" in assigned:
            read = _read_by_link
        else:
            read = _read_long
        recording = read(table, assigned, parser, kind)
        slots, links = recording[0].shape
        hint = roles.link_hint(table, assigned)
        if not source.columns:
            if links > max(4, 2 * slots) and not table.header:
                cause = f"this may be {slots:,} slots of {links:,} links, or the other way round."
                fix = f'Say columns={{"links": range({links})}}, or give those the role "slots".'
                raise table.fault(None, f"{cause} {fix}")
            if hint:
                raise UnsureError(table, f"a row may be one link's.{hint}")
        roles.report_unused(table, assigned, hint)
        return recording


def _check_gaps(
    table: Table, assigned: Roles, order: Order, slots: Floats, line_of: Callable[[int], Any]
) -> None:
    """Slot numbers go up in even steps. Times only give the order."""
    steps = np.diff(slots)
    origin = order.origin
    if not len(steps):
        return
    if "slot" not in assigned or origin is None or (slots % 1).any():
        if (long := steps > 1.5 * np.median(steps)).any():
            message = f"time leaps here ({long.sum():,} leaps in all). A row is still one slot."
            table.note(line_of(int(long.argmax()) + 1), message)
    elif (uneven := np.flatnonzero(steps != steps.min())).size:
        before, after = slots[uneven[0] : uneven[0] + 2] + origin
        cause = f"slots are missing between {before:.0f} and {after:.0f}. {FOR_PACKETS}"
        fix = "Or add them, or give that column the role 'time'."
        raise UnsureError(table, f"{cause} {fix}", line=line_of(uneven[0] + 1))


def _read_wide(table: Table, assigned: Roles, parser: Parser, kind: DTypeLike) -> Recording:
    names = [table.header[column] for column in assigned["links"]] if table.header else None
    for name, count in Counter(names).items():
        if count > 1 or not cells.parses(cells.Labels(), name):
            cause = f"the link name {name!r} is repeated, empty or unprintable. Give each its own."
            raise table.fault(table.header_line, cause)
    order = Order(table, assigned)
    lines, readings, *parsed = table.read((assigned["links"], parser, kind), *order.wanted)
    if not parsed:
        return _with_empty_rows(table, lines, readings, isinstance(parser, cells.Strengths)), names
    slots = order.moments(parsed, lines)
    rows = one_row_each(
        table, lines, slots, readings, "slot", roles.link_hint(table, assigned, True)
    )
    _check_gaps(table, assigned, order, slots[rows], lambda slot: lines[rows[slot]])
    if (back := np.diff(slots) < 0).any():
        table.warn(lines[back.argmax() + 1], "rows are out of order, and are sorted by their time.")
    return readings[rows], names


def _with_empty_rows(table: Table, lines: Ints, readings: Floats, is_off: bool) -> Floats:
    """Where nothing numbers the slots, an empty row may be one."""
    last = np.inf if table.width > 1 else lines[-1]
    empty = [line for line in table.empty_lines if table.header_line < line < last]
    if not empty:
        return readings
    if not is_off:
        say = table.warn if empty[0] < lines[-1] else table.note
        say(empty[0], f"rows of empty cells ({len(empty):,}) are skipped, and are no slots.")
        return readings
    table.warn(empty[0], f"rows of empty cells ({len(empty):,}) are slots with every link OFF.")
    return np.insert(readings, np.searchsorted(lines, empty), 0, axis=0)


def _read_by_link(table: Table, assigned: Roles, parser: Parser, kind: DTypeLike) -> Recording:
    labels = cells.Labels()
    name = assigned.get("link", [])
    lines, codes, readings = table.read((name, labels, np.int32), (assigned["slots"], parser, kind))
    if not name:
        return readings.T, None
    return readings[one_row_each(table, lines, codes[:, 0], readings, "link")].T, labels.names


def _read_long(table: Table, assigned: Roles, parser: Parser, kind: DTypeLike) -> Recording:
    labels = cells.Labels()
    order = Order(table, assigned)
    wanted: Any = (
        (assigned["link"], labels, np.int32),
        (assigned["on"], parser, kind),
        *order.wanted,
    )
    lines, codes, readings, *parsed = table.read(*wanted)
    if parsed:
        moments = order.moments(parsed, lines)
    else:  # Where nothing numbers the slots, a link's k-th row is its k-th slot.
        firsts = np.searchsorted(np.sort(codes[:, 0]), codes[:, 0]).astype(float)
        moments = np.argsort(codes[:, 0], kind="stable").argsort() - firsts
    met = labels.names
    by_name = cells.natural_order(met)
    names = [met[code] for code in by_name]
    slots = np.unique(moments)
    places = np.searchsorted(slots, moments)
    del moments, parsed
    places *= len(names)
    places += np.argsort(by_name).astype(np.int32)[codes[:, 0]]
    rows = one_row_each(table, lines, places, readings, "slot and link")
    if len(rows) < len(slots) * len(names):
        absent = int(np.searchsorted(places[rows] - np.arange(len(rows)), 1))
        line = lines[np.argmax(places // len(names) == absent // len(names))]
        cause = f"this row's slot has a missing row for link {names[absent % len(names)]!r}."
        raise table.fault(line, f"{cause} Every link needs a row in every slot. {FOR_PACKETS}")
    _check_gaps(table, assigned, order, slots, lambda slot: lines[rows[slot * len(names)]])
    return readings[rows].reshape(len(slots), len(names)), names

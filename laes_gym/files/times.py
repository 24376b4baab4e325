"""The order of a table's rows, from columns of slot numbers, dates or clock times.

dateutil parses a date. What it cannot do is here: it refuses elapsed times such as 25:10:00, drops
nanoseconds, and chooses between day and month for each cell, where a column must choose once.
"""

import datetime
import decimal
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.terminal import progress_bar
from laes_gym.files import cells
from laes_gym.files.table import Table, Wanted

_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d?)(?::(\d\d?(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?z?", re.I)
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATED = re.compile(
    rf"\d[./-] ?\d\d?[./-] ?\d|\d\W*{_MONTH}|\b{_MONTH}\W+\d|\d:\d|\d{{8}}T|\d-W\d", re.I
)
_BEYOND_MICROSECONDS = re.compile(r"(?<=:\d\d[.,]\d{6})\d+")
# dateutil reverses the sign of an offset that follows a zone's name, as in GMT+0200.
_ZONE_BEFORE_OFFSET = re.compile(
    r"(:\d\d(?:[.,]\d+)?\s*(?:[ap]m\s*)?)[a-z]{3,5}\s*(?=[+-]\d)", re.I
)
_DAY = 86_400
_NO_YEAR = datetime.datetime(1904, 1, 1)
_EXPECTED = "a slot's number, or a time such as 2024-01-31 12:00:00"


def is_moment(cell: str) -> bool:
    return cells.is_number(cell) or _DATED.search(cell) is not None


def _clock_seconds(cell: str) -> float:
    if not (clock := _CLOCK.fullmatch(cell)):
        raise ValueError
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + (12 if clock[4].lower() == "p" else 0)
    return 3600 * hours + 60 * int(clock[2]) + cells.parsed_number(clock[3] or "0")


def _when(cell: str, day_first: bool, zones: set[str | None]) -> datetime.datetime:
    """Adds the name of its time zone to `zones`, or "UTC" if it has an offset from that."""
    from dateutil import parser

    def offset(name: str | None, seconds: int | None) -> int:
        zones.add(name if seconds is None else "UTC")
        return seconds or 0

    try:
        when = datetime.datetime.fromisoformat(cell)
    except ValueError:
        if not _DATED.search(cell):
            raise
        day_first = day_first and _DAY_AND_MONTH.search(cell) is not None
        cell = _ZONE_BEFORE_OFFSET.sub(r"\1", cell)
        when = parser.parse(cell, default=_NO_YEAR, dayfirst=day_first, tzinfos=offset)
    return when.replace(tzinfo=when.tzinfo or datetime.UTC)


class _Column:
    """A parser. A number is given less the first, which keeps nanoseconds apart. A text is given a
    code, since its meaning may depend on the rest of the column."""

    def __init__(self, table: Table, column: int) -> None:
        self._table = table
        self.column = column
        sample = table.sample[column]
        self.is_numbers = 2 * sum(map(cells.is_number, sample)) > len(sample)
        self.is_clock = bool(sample) and _CLOCK.fullmatch(sample[0]) is not None
        self.origin: Any = None
        self._codes = dict[str, int]()
        self._zones = set[str | None]()

    def __call__(self, cell: str) -> float:
        if not self.is_numbers:
            return self._codes.setdefault(cell, len(self._codes))
        if not cells.is_number(cell) or not np.isfinite(float(cell := cell.replace(",", "."))):
            raise ValueError(_EXPECTED)
        number = int(cell) if cell.isdecimal() else decimal.Decimal(cell)
        self.origin = number if self.origin is None else self.origin
        return float(number - self.origin)

    def _is_day_first(self) -> bool:
        dates = {match.groups() for match in map(_DAY_AND_MONTH.search, self._codes) if match}
        day_fits = all(int(second) <= 12 for _, _, second, _ in dates)
        month_fits = all(int(first) <= 12 for first, _, _, _ in dates)
        users_choice = self._table.source.day_first
        name = self._table.column_name(self.column)
        if not {None: day_fits or month_fits, True: day_fits, False: month_fits}[users_choice]:
            cause = f"column {name} does not keep the day in one place, or where day_first says."
            raise self._table.fault(None, f"{cause} Write its dates as 2024-01-31.")
        if users_choice is not None or day_fits != month_fits:
            return day_fits if users_choice is None else users_choice
        if len(dates) > 1 and any(mark != "." for _, mark, _, _ in dates):
            cause = f"no date in column {name} tells the day from the month."
            raise self._table.fault(None, f"{cause} Say day_first=True or day_first=False.")
        return True

    def _seconds(self, cell: str, day_first: bool) -> float:
        if self.is_clock:
            return _clock_seconds(cell)
        when = _when(cell, day_first, self._zones)
        rest = _BEYOND_MICROSECONDS.search(cell)
        if len(self._zones) > 1:
            raise ValueError("an offset such as +01:00, since its time zones differ")
        self.origin = self.origin or when
        nanoseconds = float(f"0.000000{rest[0]}") if rest else 0
        return float((when - self.origin).total_seconds()) + nanoseconds

    def moments(self, parsed: Floats, lines: Ints) -> Floats:
        if self.is_numbers:
            return parsed
        seconds = np.empty(len(self._codes))
        day_first = self._is_day_first()
        with progress_bar("Reading times", len(seconds), len(seconds) > 10_000) as advance:
            for cell, code in self._codes.items():
                try:
                    seconds[code] = self._seconds(cell, day_first)
                except (ValueError, ArithmeticError) as error:
                    line = lines[np.argmax(parsed == code)]
                    expected = error if len(self._zones) > 1 else _EXPECTED
                    raise self._table.bad_cell(line, self.column, cell, expected) from None
                advance(1)
        return seconds[parsed.astype(np.intp)]


class Order:
    """Reads the columns that order the rows: one, or a date and a clock."""

    def __init__(self, table: Table, roles: Mapping[str, Sequence[int]]) -> None:
        def is_date(column: _Column) -> bool:
            is_named_so = table.header is not None and table.words[column.column] == "date"
            return is_named_so or not (column.is_numbers or column.is_clock)

        self._table = table
        columns = roles.get("slot") or roles.get("time", [])
        self._columns = sorted(
            (_Column(table, column) for column in columns), key=is_date, reverse=True
        )
        self.wanted: list[Wanted] = [
            ([parser.column], parser, np.float64) for parser in self._columns
        ]

    @property
    def origin(self) -> float | None:
        """What to add to a moment to get the number in the file; None if it has no numbers."""
        is_numbers = len(self._columns) == 1 and self._columns[0].is_numbers
        return float(self._columns[0].origin) if is_numbers else None

    def slots(self, parsed: Sequence[Floats], lines: Ints, length: float) -> Floats:
        """Slot k holds the times from k to k + 1 lengths. Dates count in seconds."""
        moments = self.moments(parsed, lines)
        origin = self._columns[0].origin or 0
        origin = origin.timestamp() if isinstance(origin, datetime.datetime) else origin
        first, phase = divmod(Fraction(str(origin)), Fraction(str(length)))
        return np.floor((moments + float(phase)) / length + 1e-9) + float(first)

    def moments(self, parsed: Sequence[Floats], lines: Ints) -> Floats:
        """A number for each row that rises with time."""
        pairs = zip(self._columns, parsed, strict=True)
        by_column = [column.moments(codes[:, 0], lines) for column, codes in pairs]
        if len(by_column) > 1:
            _, ranks = np.unique(np.column_stack(by_column), axis=0, return_inverse=True)
            return ranks.ravel().astype(float)
        # Clocks, and dates without a year, come round again.
        has_no_year = getattr(self._columns[0].origin, "year", 0) == _NO_YEAR.year
        period = _DAY if self._columns[0].is_clock else 366 * _DAY * has_no_year
        return self._unwound(by_column[0], period, lines) if period else by_column[0]

    def _unwound(self, times: Floats, period: float, lines: Ints) -> Floats:
        """A clock that steps back by half a day or more has passed midnight."""
        turns = np.append(0, np.cumsum(np.diff(times) <= -period / 2))
        unwound: Floats = times + period * turns
        if (np.diff(unwound) >= 0).all():
            if turns[-1]:
                self._table.note(lines[np.argmax(turns > 0)], "the time comes round, and goes on.")
            return unwound
        if np.ptp(times) < period / 2:
            return times
        cause = "the time steps back, so the order is in doubt. Add the date, or sort the rows."
        raise self._table.fault(lines[1 + np.argmax(np.diff(unwound) < 0)], cause)

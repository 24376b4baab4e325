"""From a table's first lines: its separator, its header and where its data begins."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from laes_gym.files import cells
from laes_gym.files.text import fault
from laes_gym.storage.archive import PathLike

SPACES = " "


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_blank(line: str) -> bool:
    return not line.strip(' \t\n,;|"\N{NO-BREAK SPACE}')


def find_separator(lines: Sequence[str]) -> str:
    """The separator of the last few lines, which are data whatever stands above them."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return declared[1]
    last = [line for line in lines if not line.startswith("#")][-3:]
    last = [re.sub(r'"[^"]*"', "text", line).strip(" \n") for line in last]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in last) > len(last):
            return separator
    spaced = [line.split() for line in last]
    only_decimal_commas = all(
        cells.is_number(cell) for row in spaced[-2:] for cell in row if "," in cell
    )
    return SPACES if only_decimal_commas and spaced and len(spaced[-1]) > 1 else ","


def split(path: PathLike, lines: Sequence[str], separator: str, first_line: int) -> list[list[str]]:
    """The cells of each line, not yet trimmed."""
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise fault(path, first_line + reader.line_num - 1, f"{error}. Check its quotes.") from None
    if len(rows) != len(lines) or (rows and "\n" in "".join(rows[-1])):
        line = next(
            i for i, row in enumerate(rows) if "\n" in "".join(row) or lines[i].count('"') % 2
        )
        raise fault(path, first_line + line, "a quote is not closed on this line. Close it.")
    return rows


def trimmed(row: Sequence[str]) -> list[str]:
    """The cells with no space around them, and no empty ones at the end."""
    stripped = [cell.strip() for cell in row]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def _uncommented(row: Row, separator: str) -> Row:
    first = row.cells[0].lstrip("# ")
    return Row(row.line, [first] * bool(first or separator != SPACES) + row.cells[1:])


def _is_prose(row: Row) -> bool:
    return any(cell.endswith((",", ":", ".")) for cell in row.cells)


class Shape:
    """How the data rows look: how many cells, and which of them hold numbers or flags."""

    def __init__(self, rows: Sequence[Row]) -> None:
        plain = [row.cells for row in rows if not cells.is_remark(row.cells[0])]
        late = plain[len(plain) // 2 :] or [rows[-1].cells]
        self.width = max(Counter(map(len, late)).items(), key=lambda item: item[::-1])[0]
        columns = list(zip(*(row for row in late if len(row) == self.width), strict=True))
        self._worded = [any(cell.lower() in cells.FLAGS for cell in column) for column in columns]
        self.valued = [
            index
            for index, column in enumerate(columns)
            if 2 * sum(self._is_value(index, cell) for cell in column) > len(column)
        ]

    def _is_value(self, column: int, cell: str) -> bool:
        cell = cell.lower().replace("\N{MINUS SIGN}", "-").rstrip("% ")
        is_flag = self._worded[column] and cell in cells.FLAGS
        return is_flag or cells.is_number(cell) or cell in cells.ABSENT

    def is_comment(self, row: Sequence[str]) -> bool:
        """A row that starts with # is a comment, unless it is data whose name starts so."""
        is_named_so = 0 not in self.valued and row[0] != "#" and self.fits(row)
        return cells.is_remark(row[0]) and not is_named_so

    def fits(self, row: Sequence[str]) -> bool:
        """Whether this is a data row, if perhaps one with a fault."""
        if not self.valued:
            return len(row) == self.width
        found = [self._is_value(i, row[i]) for i in self.valued if i < len(row)]
        if len(row) != self.width:
            return bool(found) and all(found)
        return 2 * sum(found) > len(found)


def _numbers_name_columns(
    first: list[str], shape: Shape, words: Collection[str], wide: bool
) -> bool:
    """Whether a first row that looks like data is a header, such as `slot,1,2,3` or `0,1,2`."""
    if not shape.valued:
        return all(cells.word(cell) in words for cell in first)
    labels = first[1:]
    if not labels or not all(map(str.isdecimal, labels)) or len(set(labels)) < len(labels):
        return False
    if not first[0].isdecimal():
        return not first[0] or (wide and cells.word(first[0]) in words)
    return wide and first[0] not in labels and any(int(label) > 1 for label in labels[1:] or labels)


def find_header(
    path: PathLike,
    rows: list[Row],
    shape: Shape,
    separator: str,
    words: Collection[str],
    wide: bool,
    header: bool | None,
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the data rows. Any rows above both are a title.

    `words` are the column names that the caller knows. In a `wide` table, columns are links.
    """
    is_data = [shape.fits(row.cells) and not shape.is_comment(row.cells) for row in rows]
    start = is_data.index(True) if any(is_data) else len(rows)
    data = [row for row in rows[start:] if not shape.is_comment(row.cells)]
    above = [_uncommented(row, separator) for row in rows[:start]]

    def known(row: Row) -> int:
        return sum(cells.word(cell) in words for cell in row.cells if cell)

    def numbers(row: Row) -> int:
        return sum(map(cells.is_number, row.cells[min(shape.valued, default=0) :]))

    plain = [row for row in rows[:start] if not cells.is_remark(row.cells[0])]
    # Split at spaces, a sentence may have as many words as there are columns.
    full = [row for row in above if len(row.cells) == shape.width]
    full = [row for row in full if separator != SPACES or not _is_prose(row)]
    if header is False or not data:
        return None, data
    if full and any(row in plain for row in full):
        found = max(reversed(full), key=lambda row: (known(row), row in plain, -numbers(row)))
        # A first row of data with a fault in it must not pass for a header, or for a part of one.
        below = [row for row in plain if row.line > found.line and (numbers(row) or not known(row))]
        data = [row for row in below if not all(map(cells.is_unit, row.cells))] + data
        is_data_too = numbers(found) and not (wide or header or known(found))
        return (None, [found, *data]) if is_data_too else (found, data)
    first = data[0].cells
    if _numbers_name_columns(first, shape, words, wide):
        return data[0], data[1:]
    if full:
        return full[-1], data
    if header:
        return data[0], data[1:]
    if plain and len(plain[-1].cells) > 1 and (separator != SPACES or known(plain[-1])):
        raise fault(
            path,
            plain[-1].line,
            f"this row has {len(plain[-1].cells)} cells and the data (line {data[0].line}) has "
            f"{shape.width}. Give each column one name; if this is a title, start it with #.",
        )
    if first == [str(column) for column in range(shape.width)] and len(data) > 1:
        if not any(cell.isdecimal() for row in data[1:] for cell in row.cells):
            return data[0], data[1:]
        if not (wide and shape.width == 2 and any(row.cells[0] == "2" for row in data)):
            raise fault(
                path,
                data[0].line,
                f"{separator.join(first)!r} may be data, or the column numbers that pandas writes. "
                "Name the columns in a header, or say header=True or header=False.",
            )
    return None, data

"""How a table is spelled: its separator, its width, its header and where its data begins."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from laes_gym.files import cells
from laes_gym.files.text import fault
from laes_gym.storage.archive import PathLike

SPACES = " "
BLANKS = ' \t\n,;|"\N{NO-BREAK SPACE}'
_UNIT = re.compile(r"[(\[].*[)\]]|[^\W\d]{0,4}|[-=_:%]+")


class Row(NamedTuple):
    line: int
    cells: list[str]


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


def through_pandas(path: PathLike, start: Sequence[tuple[int, str]], separator: str) -> str:
    """The call of pandas, not yet closed, that reads a file less its rules and comments."""
    skiprows = [number - 1 for number, line in start if re.fullmatch(r"[-=_+|\s]+|#.*\s*", line)]
    gap = r"\s{2,}" if all("  " in line for _, line in start[-3:]) else r"\s+"
    options = f"sep=r'{gap}', engine='python'" if separator == SPACES else f"sep={separator!r}"
    return f"Or pass a DataFrame, from pandas.read_csv({str(path)!r}, {options}, {skiprows=}"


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
        is_open = ["\n" in "".join(row) or lines[i].count('"') % 2 for i, row in enumerate(rows)]
        line = is_open.index(True) if any(is_open) else 0
        raise fault(path, first_line + line, "a quote is not closed on this line. Close it.")
    return rows


def trimmed(row: Sequence[str]) -> list[str]:
    """The cells with no space around them, and no empty ones at the end."""
    stripped = [cell.strip() for cell in row]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def _width(rows: Sequence[list[str]]) -> int:
    """That of the later rows; or of a header, whose last columns they leave empty."""
    usual = max(Counter(map(len, rows[len(rows) // 2 :])).items(), key=lambda pair: pair[::-1])[0]
    filled = [trimmed(row) for row in rows]
    longest = [row for row in filled if len(row) == max(map(len, filled))]
    if len(longest) > 1 and not any(map(cells.is_number, longest[0])) and longest[0] is filled[0]:
        return len(longest[0])
    return max(len(row) for row in filled if len(row) <= usual)


def _filled_cells(rows: Sequence[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row) and row[column]]


class Shape:
    """How the data rows look: how many cells, and which of them hold numbers or flags."""

    def __init__(self, rows: Sequence[list[str]], separator: str) -> None:
        plain = [row for row in rows if not cells.is_remark(row[0].strip())] or rows[-1:]
        self.separator = separator
        self.width = _width(plain)
        self._met = {cell.strip() for row in plain if len(row) == self.width for cell in row}
        late = [self.evened(row) for row in plain[len(plain) // 2 :]]
        columns = [_filled_cells(late, place) for place in range(self.width)]
        self._worded = [any(cell.lower() in cells.FLAGS for cell in column) for column in columns]
        self.valued = []  # The columns in which most cells are values, and not names.
        for place, column in enumerate(columns):
            values = sum(self._is_value(place, cell) for cell in column)
            if 2 * values > len(column):
                self.valued.append(place)

    def evened(self, row: Sequence[str]) -> list[str]:
        """The trimmed cells, with the empty ones that belong to the table's columns."""
        without_blanks = trimmed(row)
        if self.separator == "\t" and len(row) < self.width:
            parts = " ".join(without_blanks).split()  # Tabs and spaces may be mixed.
            is_data = all(map(cells.is_number, parts[self.width > 2 :])) or self._met & {*parts}
            if len(parts) == self.width and is_data and not cells.is_remark(parts[0]):
                return parts
        return without_blanks + [""] * (min(len(row), self.width) - len(without_blanks))

    def _is_value(self, column: int, cell: str) -> bool:
        cell = cell.lower().replace("\N{MINUS SIGN}", "-").rstrip("% ")
        is_flag = self._worded[column] and cell in cells.FLAGS
        return is_flag or cells.is_number(cell) or cell in cells.ABSENT

    def is_comment(self, row: Sequence[str]) -> bool:
        """A row that starts with # is a comment, unless it is data whose name starts so."""
        is_named_so = 0 not in self.valued and row[0] != "#" and self.valued and self.fits(row)
        return cells.is_remark(row[0]) and not is_named_so

    def fits(self, row: Sequence[str]) -> bool:
        """Whether this is a data row, if perhaps one with a fault."""
        if not self.valued:
            return len(row) == self.width
        are_values = [self._is_value(i, row[i]) for i in self.valued if i < len(row) and row[i]]
        if not are_values:  # Empty cells after a time or a name; or after a title.
            return len(row) == self.width and re.match(r"\d+[-/.:]\d", row[0]) is not None
        return all(are_values) if len(row) != self.width else 2 * sum(are_values) > len(are_values)


def _uncommented(row: Row, separator: str) -> Row:
    first = row.cells[0].lstrip("# ")
    if not first and separator == SPACES:  # The mark stood alone, and is no empty cell.
        return Row(row.line, row.cells[1:])
    return Row(row.line, [first, *row.cells[1:]])


def find_header(
    rows: list[Row], shape: Shape, words: Collection[str], wide: bool
) -> tuple[Row | None, list[Row]]:
    """A header that differs from the data in kind, if there is one, and the data rows.

    `words` are the column names that the caller knows. In a `wide` table, columns are links.
    """
    is_data = [shape.fits(row.cells) and not shape.is_comment(row.cells) for row in rows]
    start = is_data.index(True) if any(is_data) else len(rows)
    data = [row for row in rows[start:] if not shape.is_comment(row.cells)]
    plain = [row for row in rows[:start] if not cells.is_remark(row.cells[0])]

    def known(row: Row) -> int:
        return sum(cells.word(cell) in words for cell in row.cells if cells.word(cell))

    def numbers(row: Row) -> int:
        after_names = row.cells[min(shape.valued, default=0) :]
        return sum(re.match(r"[~<>+-]?\.?\d", cell) is not None for cell in after_names)

    def may_name_columns(row: Row) -> bool:
        # Split at spaces, a sentence may have as many words as there are columns.
        is_prose = shape.separator == SPACES and any(cell[-1:] in {*",:."} for cell in row.cells)
        return len(trimmed(row.cells)) == shape.width and not is_prose

    def gives_units(row: Row) -> bool:
        is_bare_name = bool(shape.valued) and len(trimmed(row.cells)) <= min(shape.valued)
        return all(map(_UNIT.fullmatch, row.cells)) and not is_bare_name

    above = [_uncommented(row, shape.separator) for row in rows[:start]]
    full = list(filter(may_name_columns, above))
    if not any(row in plain for row in full):
        return (full[-1] if full else None), data
    header = max(reversed(full), key=lambda row: (known(row), row in plain, -numbers(row)))
    # A first row of data with a fault in it must not pass for a header, or for a part of one.
    below = [row for row in plain if row.line > header.line and (numbers(row) or not known(row))]
    data = [row for row in below if not gives_units(row)] + data
    is_data_too = numbers(header) and not (wide or known(header))
    return (None, [header, *data]) if is_data_too else (header, data)

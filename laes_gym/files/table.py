"""The one table reader. It streams, so time and memory are linear in what is kept."""

import contextlib
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from laes_gym.files import sniffing
from laes_gym.files.cells import Parser, word
from laes_gym.files.sniffing import Row
from laes_gym.files.text import FileError, fault, open_text
from laes_gym.storage.archive import PathLike

MOST_CELLS = 300_000_000
_SAMPLE_ROWS, _CHUNK_CELLS = 200, 20_000

Wanted = tuple[Sequence[int], Parser, DTypeLike]


class _Memo(dict[str, float]):
    """Parses each spelling once: a trace has millions of cells and few spellings."""

    def __init__(self, parser: Parser) -> None:
        self.parser = parser

    def __missing__(self, cell: str) -> float:
        if len(self) > _CHUNK_CELLS:
            self.clear()
        value = self[cell] = self.parser(cell.strip())
        return value


class Table:
    """An open table. Look at `header` and `sample`, then `read` the columns wanted, once."""

    def __init__(
        self, path: PathLike, text: IO[str], words: Collection[str], wide: bool, header: bool | None
    ) -> None:
        self.path, self._text = path, text
        numbered = ((n, line) for n, line in enumerate(text, 1) if not sniffing.is_blank(line))
        start = list(itertools.islice(numbered, _SAMPLE_ROWS))
        if not start:
            raise self.fault(None, "the file is empty. It needs a row of data at least.")
        self._next_line = start[-1][0] + 1
        self._separator = sniffing.find_separator([line for _, line in start])
        rows = [
            Row(n, cells)
            for n, line in start
            if (cells := sniffing.trimmed(sniffing.split(path, [line], self._separator, n)[0]))
            and not cells[0].lower().startswith("sep=")
        ] or [Row(1, ["#"])]
        self._shape = sniffing.Shape(rows)
        found, self._first_rows = sniffing.find_header(
            path, rows, self._shape, self._separator, words, wide, header
        )
        if not self._first_rows:
            raise self.fault(None, "no row of data was found. It needs one at least.")
        self.width = self._shape.width
        self.header = found.cells if found else None
        self.header_line = (found or self._first_rows[0]).line
        self.words = [word(cell) for cell in self.header or ()]
        whole = [row.cells for row in self._first_rows if len(row.cells) == self.width]
        self.sample = [[row[column] for row in whole] for column in range(self.width)]

    def fault(self, line: Any, cause: str) -> FileError:
        return fault(self.path, line, cause)

    def column_name(self, column: int) -> str:
        return repr(self.header[column]) if self.header else str(column + 1)

    def read(self, *wanted: Wanted) -> list[NDArray[Any]]:
        """Each row's line number, then rows x columns for each (columns, parser, type)."""
        memos = [_Memo(parser) for _, parser, _ in wanted]
        pieces: list[list[NDArray[Any]]] = [[] for _ in range(len(wanted) + 1)]
        count = 0
        for lines, rows in self._chunks():
            count += len(rows) * self.width
            if count > MOST_CELLS:
                raise self.fault(None, f"over the limit of {MOST_CELLS:,} cells. Use a part of it.")
            flat = list(itertools.chain.from_iterable(rows))
            pieces[0].append(lines)
            for kept, memo, (columns, _, kind) in zip(pieces[1:], memos, wanted, strict=True):
                parsed = np.empty((len(rows), len(columns)), kind)
                for place, column in enumerate(columns):
                    parsed[:, place] = self._parse(flat[column :: self.width], memo, column, lines)
                kept.append(parsed)
        return [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]

    def _parse(self, cells: list[str], memo: _Memo, column: int, lines: Any) -> NDArray[Any]:
        rest = iter(cells)
        try:
            return np.fromiter(map(memo.__getitem__, rest), np.float64, len(cells))
        except ValueError as expected:
            row = len(cells) - len(list(rest)) - 1
            cell = cells[row].strip()
            found = f"has {cell[:60]!r}" if cell else "has a missing cell"
            cause = f"column {self.column_name(column)} {found}; expected {expected}."
            raise self.fault(lines[row], cause) from None

    def _chunks(self) -> Iterator[tuple[NDArray[np.int32], list[list[str]]]]:
        lines = np.array([row.line for row in self._first_rows], np.int32)
        yield self._evened(lines, [row.cells for row in self._first_rows])
        while text := list(itertools.islice(self._text, max(64, _CHUNK_CELLS // self.width))):
            first, self._next_line = self._next_line, self._next_line + len(text)
            rows = sniffing.split(self.path, text, self._separator, first)
            yield self._evened(np.arange(first, self._next_line, dtype=np.int32), rows)

    def _evened(
        self, lines: NDArray[np.int32], rows: list[list[str]]
    ) -> tuple[NDArray[np.int32], list[list[str]]]:
        """Drop empty rows and comments, and bring the rest to the table's width."""
        width = self.width
        for index, row in enumerate(rows):
            if len(row) == width and row[-1].strip() and "#" not in row[0]:
                continue
            cells = sniffing.trimmed(row)
            if not cells or self._shape.is_comment(cells):
                rows[index] = []
            elif len(cells) > width:
                cause = f"this row has {len(cells)} cells and the others {width}. Make them equal."
                raise self.fault(lines[index], cause)
            else:
                rows[index] = cells + [""] * (width - len(cells))
        if all(rows):
            return lines, rows
        return lines[[bool(row) for row in rows]], [row for row in rows if row]


@contextlib.contextmanager
def open_table(
    path: PathLike, words: Collection[str], *, wide: bool = False, header: bool | None = None
) -> Iterator[Table]:
    """Open a table whose columns may be named by `words`, or by links if it is `wide`."""
    with open_text(path) as text:
        yield Table(path, text, words, wide, header)


def one_row_each(table: Table, lines: Any, keys: Any, rows: Any, what: str) -> NDArray[np.intp]:
    """The first row of each key, in the keys' order. A repeated key must repeat its row."""
    if (keys[1:] > keys[:-1]).all():
        return np.arange(len(keys))
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    differs = (rows[order[repeats]] != rows[order[repeats + 1]]).any(axis=1)
    if differs.any():
        earlier, later = lines[order[repeats[differs.argmax()] + np.arange(2)]]
        cause = f"this repeats the {what} of line {earlier} with another value. Keep one of them."
        raise table.fault(later, cause)
    return np.delete(order, repeats + 1)

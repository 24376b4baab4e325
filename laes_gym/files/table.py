"""The one table reader. It streams, so time and memory are linear in what is kept."""

import contextlib
import functools
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.terminal import progress_bar
from laes_gym.files import sniffing
from laes_gym.files.cells import LACKING, Parser, word
from laes_gym.files.formats import refuse_other_formats
from laes_gym.files.sniffing import SPACES, Row
from laes_gym.files.text import FileError, Text, fault, is_frame, note, open_text, place, warn

MOST_CELLS = 300_000_000
_SAMPLE_ROWS = 200  # The first rows, from which a table's form and its columns' roles are read.
_CHUNK_CELLS = 20_000  # Parsed at a time, which bounds the memory for text.
_TOTALS = {"total", "totals", "grand_total", "sum", "mean", "average", "summe", "gesamt"}

Wanted = tuple[Sequence[int], Parser, DTypeLike]
_Chunk = tuple[NDArray[np.int32], list[list[str]]]


class Source(NamedTuple):
    """A file's path or a DataFrame, and what its user says of it."""

    path: Any
    header: bool | None = None
    columns: Any = None
    encoding: str | None = None
    day_first: bool | None = None
    exact_names: bool = False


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

    through_pandas = ""  # The way in for a file that is too unusual for this reader.

    def __init__(self, source: Source, text: Text, words: Collection[str], wide: bool) -> None:
        self.source = source
        self._text = text
        self._words = words
        self.fault = functools.partial(fault, source.path)
        self.warn, self.note = (functools.partial(say, source.path) for say in (warn, note))
        self.empty_lines: list[int] = []  # Rows of nothing but empty cells, which `read` skips.
        self._settle_rows(wide)

    def _settle_rows(self, wide: bool) -> None:
        """Find the width, the header and the first rows of data."""
        source = self.source
        text = self._text
        words = self._words
        rows = self._start()
        self.width = self._shape.width
        if min(text.lines * self.width, text.size) > MOST_CELLS:
            raise self.fault(None, f"over the limit of {MOST_CELLS:,} cells. Use a part of it.")
        self._header, self._first_rows = sniffing.find_header(rows, self._shape, words, wide)
        self._has_plain_header = self._header in rows
        if source.header is False:
            self._header = None
        elif self._first_rows and not self._has_plain_header and self._is_header(self.first_row):
            self.take_first_row_as_header()
        self.through_pandas += ")." if self._header else ", header=None)."
        if not self._first_rows:
            raise self.fault(None, "no row of data was found. It needs one at least.")
        used = {row.line for row in (*self._first_rows, self._header) if row}
        self._report_skipped([row for row in rows if row.line not in used])

    def _start(self) -> list[Row]:
        """The first rows, from which the spelling is told."""
        start = list[tuple[int, str]]()
        blank = list[tuple[int, str]]()
        for numbered in enumerate(self._text.file, 1):
            (start if numbered[1].strip(sniffing.BLANKS) else blank).append(numbered)
            if len(start) == _SAMPLE_ROWS:
                break
        if not start:
            raise self.fault(None, "the file is empty. It needs a row of data at least.")
        refuse_other_formats(self.source.path, "".join(line[:1000] for _, line in start))
        self._next_line = start[-1][0] + 1
        separator = sniffing.find_separator([line for _, line in start])
        self.through_pandas = sniffing.through_pandas(self.source.path, start, separator)
        rows = (
            Row(n, sniffing.split(self.source.path, [line], separator, n)[0]) for n, line in start
        )
        filled = (row for row in rows if sniffing.trimmed(row.cells))
        split = [row for row in filled if row.cells[0][:4].lower() != "sep="] or [Row(1, ["#"])]
        self._shape = shape = sniffing.Shape([row.cells for row in split], separator)
        self.empty_lines += [n for n, line in blank if line.count(separator) + 1 >= shape.width]
        return [Row(row.line, shape.evened(row.cells)) for row in split]

    def _is_header(self, first: Sequence[str]) -> bool:
        """Whether a first row that looks like data is a header all the same."""
        if self.source.header and not self._header:
            return True
        if not self._shape.valued:
            return sum(word(cell) in self._words for cell in first) >= min(2, len(first))
        return not first[0] and self.numbers_columns(first)

    @staticmethod
    def numbers_columns(row: Sequence[str]) -> bool:
        """Whether the cells after the first could be the numbers of links."""
        return all(map(str.isdecimal, row[1:])) and 0 < len(set(row[1:])) == len(row) - 1

    def _report_skipped(self, rows: Iterable[Row]) -> None:
        for line, row in rows:
            text = " ".join(row).strip()
            filled = sniffing.trimmed(row)
            numbers = len(re.findall(r"(?<![^\s,;|])[+-]?[\d.]+(?![^\s,;|])", text))
            is_known = any(word(cell) in self._words for cell in row if cell)
            is_sentence = self._shape.separator == SPACES and not is_known
            count = len(filled)
            is_title = self._header and line < self.header_line and numbers < 2
            if self._shape.is_comment(row) or is_title:
                self.note(line, f"skipped, as a title or a comment: {text[:60]!r}.")
            elif self._header or count < 2 or is_sentence or self.source.header is False:
                self.warn(line, f"skipped, as a title or units: {text[:60]!r}. Is it data?")
            else:
                raise self._uneven(line, count, "Name each column, or start a title with #.")

    def _uneven(self, line: int, count: int, fix: str) -> FileError:
        cause = f"this row has {count} cells and the data {self.width}."
        return self.fault(line, f"{cause} {fix} {self.through_pandas}")

    @property
    def header(self) -> list[str] | None:
        return self._header.cells if self._header else None

    @property
    def header_line(self) -> int:
        return (self._header or self._first_rows[0]).line

    @functools.cached_property
    def words(self) -> list[str]:
        """The columns' names as `word` spells them; none if there is no header."""
        return [word(cell) for cell in self.header or ()]

    @property
    def first_row(self) -> list[str]:
        return self._first_rows[0].cells

    @property
    def may_start_with_header(self) -> bool:
        """Whether nothing has settled yet that the first row is data."""
        is_open = self.source.header is None and not self._has_plain_header
        return is_open and len(self._first_rows) > 1

    def take_first_row_as_header(self) -> None:
        if len(self.first_row) != self.width:
            raise self._uneven(self._first_rows[0].line, len(self.first_row), "Name each column.")
        self._header = self._first_rows.pop(0)
        self._has_plain_header = True
        for outdated in ("sample", "words"):
            vars(self).pop(outdated, None)

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """Each column's first cells."""
        whole = [row.cells for row in self._first_rows if len(row.cells) == self.width]
        return [[row[column] for row in whole] for column in range(self.width)]

    @property
    def is_ragged(self) -> bool:
        return len(self.sample[0]) < len(self._first_rows)

    def column_name(self, column: int) -> str:
        return repr(self.header[column]) if self.header else f"at place {column}"

    def column_names(self, columns: Iterable[int]) -> str:
        return checks.listed([self.column_name(column) for column in columns])

    def read(self, *wanted: Wanted, total_in: int | None = None) -> list[NDArray[Any]]:
        """Each row's line number, then rows x columns for each (columns, parser, type).

        A last row that has "Total" in the column `total_in` is left out.
        """
        memos = [_Memo(parser) for _, parser, _ in wanted]
        pieces: list[list[NDArray[Any]]] = [[] for _ in range(len(wanted) + 1)]
        chunks = self._chunks() if total_in is None else self._less_total(total_in)
        with progress_bar("Reading", self._text.lines, self._text.is_long) as advance:
            for lines, rows in chunks:
                flat = list(itertools.chain.from_iterable(rows))
                pieces[0].append(lines)
                for kept, memo, (columns, _, kind) in zip(pieces[1:], memos, wanted, strict=True):
                    parsed = np.empty((len(rows), len(columns)), kind)
                    for index, column in enumerate(columns):
                        parsed[:, index] = self._parse(
                            flat[column :: self.width], memo, column, lines
                        )
                    kept.append(parsed)
                advance(len(rows))
        return [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]

    def _parse(
        self, texts: list[str], memo: _Memo, column: int, lines: NDArray[np.int32]
    ) -> NDArray[Any]:
        rest = iter(texts)
        try:
            return np.fromiter(map(memo.__getitem__, rest), np.float64, len(texts))
        except ValueError as expected:
            row = len(texts) - len(list(rest)) - 1
            raise self.bad_cell(lines[row], column, texts[row], expected) from None

    def bad_cell(self, line: int, column: int, cell: str, expected: object) -> FileError:
        cell = cell.strip().strip(LACKING)
        fault = f"has {cell[:60]!r}" if cell else "has a missing cell"
        cause = f"column {self.column_name(column)} {fault}; expected {expected}."
        is_spaced = "engine" in self.through_pandas  # Then a cell may have been cut at a space.
        return self.fault(line, f"{cause} {self.through_pandas}" if is_spaced else cause)

    def _less_total(self, column: int) -> Iterator[_Chunk]:
        *chunks, (lines, rows) = (chunk for chunk in self._chunks() if chunk[1])
        if (chunks or len(rows) > 1) and word(rows[-1][column]) in _TOTALS:
            self.warn(lines[-1], f"the row {rows[-1][column]!r} is skipped. Rename it if a link.")
            lines = lines[:-1]
            rows = rows[:-1]
        yield from (*chunks, (lines, rows))

    def _chunks(self) -> Iterator[_Chunk]:
        lines = np.array([row.line for row in self._first_rows], np.int32)
        yield self._evened(lines, [row.cells for row in self._first_rows])
        while text := list(itertools.islice(self._text.file, max(64, _CHUNK_CELLS // self.width))):
            first = self._next_line
            self._next_line = self._next_line + len(text)
            rows = sniffing.split(self.source.path, text, self._shape.separator, first)
            yield self._evened(np.arange(first, self._next_line, dtype=np.int32), rows)

    def _evened(self, lines: NDArray[np.int32], rows: list[list[str]]) -> _Chunk:
        """Drop empty rows and comments, and bring the rest to the table's width."""
        width = self.width
        for index, row in enumerate(rows):
            if len(row) == width and row[-1].strip() and "#" not in row[0]:
                continue
            evened = self._shape.evened(row)
            if not any(evened):
                self.empty_lines += [lines[index]] if max(len(row), 1) >= width else []
                rows[index] = []
            elif self._shape.is_comment(evened):
                self.note(lines[index], f"skipped, as a comment: {' '.join(evened)[:60]!r}.")
                rows[index] = []
            elif len(evened) > width:
                raise self._uneven(lines[index], len(evened), "Make them equal.")
            else:
                rows[index] = evened + [LACKING] * (width - len(evened))
        if all(rows):
            return lines, rows
        return lines[[bool(row) for row in rows]], [row for row in rows if row]


def has_named_columns(table: Any) -> bool:
    return is_frame(table) and list(table.columns) != list(range(len(table.columns)))


class _FrameTable(Table):
    """Nothing is guessed of its spelling. An index of names or times is its first column."""

    def _settle_rows(self, wide: bool) -> None:
        frame = self.source.path
        index = self.source.path.index
        if frame.empty:
            raise fault(frame, None, "it is empty. It needs a row of data at least.")
        names = list(map(str, frame.columns)) if has_named_columns(frame) else []
        if names and (any(index.names) or index.dtype.kind not in "iu" or set(index) == set(frame)):
            unnamed = "time" if index.dtype.kind == "M" else ""
            names[:0] = [str(level or unnamed) for level in index.names]
            frame = frame.reset_index(allow_duplicates=True)
        self._cells = frame.astype(object).where(frame.notna(), "").astype(str)
        self.width = frame.shape[1]
        self._header = Row(0, names) if names else None
        self._has_plain_header = True
        self._first_rows = [
            Row(*numbered) for numbered in enumerate(next(self._chunks())[1][:_SAMPLE_ROWS], 1)
        ]

    def _chunks(self) -> Iterator[_Chunk]:
        for first in range(0, len(self._cells), _CHUNK_CELLS):
            rows = self._cells.iloc[first : first + _CHUNK_CELLS].values.tolist()
            yield np.arange(len(rows), dtype=np.int32) + first + 1, rows


@contextlib.contextmanager
def open_table(source: Source, words: Collection[str], *, wide: bool = False) -> Iterator[Table]:
    """Open a table whose columns may be named by `words`, or by links if it is `wide`."""
    for option in ("header", "day_first"):
        if getattr(source, option) is not None:
            checks.flag(option, getattr(source, option))
    if is_frame(source.path):
        yield _FrameTable(source, Text(io.StringIO(), len(source.path), 0), words, wide)
        return
    named_columns = source.columns.values() if isinstance(source.columns, Mapping) else ()
    names = [
        column
        for role in named_columns
        for column in (role if isinstance(role, list | tuple) else [role])
    ]
    if named := {word(name) for name in names if isinstance(name, str)}:
        source = source._replace(header=True) if source.header is None else source
    with open_text(source.path, encoding=source.encoding) as text:
        yield Table(source, text, {*words, *named}, wide)


def one_row_each(
    table: Table, lines: Ints, keys: Floats | Ints, rows: NDArray[Any], what: str, hint: str = ""
) -> NDArray[np.intp]:
    """The first row of each key, in the keys' order. A repeated key must repeat its row."""
    if (keys[1:] > keys[:-1]).all():
        return np.arange(len(keys))
    _, first_rows, key_of_row = np.unique(keys, return_index=True, return_inverse=True)
    original_of_row = first_rows[key_of_row]
    repeats = np.flatnonzero(original_of_row != np.arange(len(keys)))
    originals = original_of_row[repeats]

    def repeats_what(repeat: int) -> str:
        return f"this repeats the {what} of {place(table.source.path, lines[originals[repeat]])}"

    contradicts = (rows[repeats] != rows[originals]).any(axis=1)
    if contradicts.any():
        repeat = int(contradicts.argmax())
        cause = f"{repeats_what(repeat)} with another value. Keep one of them.{hint}"
        raise table.fault(lines[repeats[repeat]], cause)
    if len(repeats):
        outcome = f"Such rows ({len(repeats):,}) are counted once.{hint}"
        table.warn(lines[repeats[0]], f"{repeats_what(0)}. {outcome}")
    return first_rows

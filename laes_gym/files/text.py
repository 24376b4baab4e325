"""Text from a file as people save it: perhaps gzipped, and Unicode unless its user says."""

import contextlib
import gzip
import io
import json
import logging
import os
import re
import stat
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.storage.archive import PathLike, as_path

# What a reader did that loses no data. `laes describe` prints it.
NOTES = logging.getLogger("laes_gym.files")

MOST_BYTES = 2 * 2**30
MOST_LINES = 100_000_000
MOST_LINE_BYTES = 16 * 2**20
_CHUNK_BYTES = 2**20
_MARKED_ENCODINGS = ("utf-8-sig", "utf-16", "utf-32")
# The line of Python that opens a binary table, by the file's ending.
_OPENERS = {
    **dict.fromkeys([".xlsx", ".xls", ".ods"], "pandas.read_excel({path!r})"),
    ".parquet": "pandas.read_parquet({path!r})",
    ".npy": "pandas.DataFrame(numpy.load({path!r}))",
    ".npz": "pandas.DataFrame(numpy.load({path!r})[NAME])",
    ".mat": "pandas.DataFrame(scipy.io.loadmat({path!r})[NAME])",
}


class FileError(LaesError):
    """A fault in a user's file. `for_commands` is its text where no argument can be passed."""

    for_commands: str | None = None


class Text(NamedTuple):
    file: IO[str]
    lines: int
    size: int  # In bytes, unpacked.

    @property
    def is_long(self) -> bool:
        """Whether reading it deserves a progress bar."""
        return self.size > _CHUNK_BYTES


def is_frame(source: object) -> bool:
    """pandas is no dependency, so a DataFrame is told by its attributes."""
    return hasattr(source, "columns") and hasattr(source, "to_csv")


def place(source: Any, line: int) -> str:
    """A line of a file, or a row of a DataFrame by its label."""
    return f"row {source.index[line - 1]}" if is_frame(source) else f"line {line}"


def _placed(source: object, line: int | None, message: str) -> str:
    name = "The DataFrame" if is_frame(source) else source
    return f"{name}, {place(source, line)}: {message}" if line else f"{name}: {message}"


def fault(source: object, line: int | None, cause: str) -> FileError:
    return FileError(_placed(source, line, cause))


def warn(source: object, line: int | None, message: str) -> None:
    """Say that something was dropped, merged or reordered. A guess is a `fault` instead."""
    warnings.warn(_placed(source, line, message), stacklevel=2)


def note(source: object, line: int | None, message: str) -> None:
    NOTES.info(_placed(source, line, message))


def as_toml_keys(advice: str) -> str:
    """Advice such as `header=True` or `columns={"x": 1}`, as a network file spells it."""
    advice = re.sub(r"(?<=\w=)(True|False)\b", lambda flag: flag[0].lower(), advice)
    advice = re.sub(r'"(\w+)": ', r"\1 = ", advice)
    keys = "columns|counters|day_first|exact_names|header|missing|wrap"
    return re.sub(rf"\b({keys})=(?=\S)", r"\1 = ", advice)


def _unpacked(path: PathLike) -> IO[bytes]:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise fault(path, None, "this is a folder or a device. Give the path of a file.")
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else open(path, "rb")


def _not_text(path: Path, encoding: str | None) -> FileError:
    if opener := _OPENERS.get(path.suffix.lower()):
        line = opener.format(path=str(path))
        return fault(path, None, f"this is no text file. In place of its path, pass {line}.")
    cause = f"this is not text in {encoding or 'Unicode'}. Save it as CSV in UTF-8"
    return fault(path, None, f"{cause}, or name its encoding with encoding= (--encoding).")


def _lines_and_bytes(path: Path, most_bytes: int) -> tuple[int, int]:
    """From a quick pass that holds the file to the limits."""
    size = lines = line_length = 0
    on_disk = os.path.getsize(path)
    with _unpacked(path) as file, progress_bar("Opening", None, on_disk > _CHUNK_BYTES):
        while chunk := file.read(_CHUNK_BYTES):
            size += len(chunk)
            ends = chunk.count(b"\n") or chunk.count(b"\r")
            lines += ends
            line_length = 0 if ends else line_length + len(chunk)
            for amount, most, unit in (
                (max(size, on_disk), most_bytes, "bytes, unpacked"),
                (lines, MOST_LINES, "lines"),
                (line_length, MOST_LINE_BYTES, "bytes in one line"),
            ):
                if amount > most:
                    raise fault(path, None, f"over the limit of {most:,} {unit}. Use a part of it.")
    return lines, size


@contextlib.contextmanager
def open_text(
    path: PathLike, most_bytes: int = MOST_BYTES, encoding: str | None = None
) -> Iterator[Text]:
    """The file's text, with any line end as a newline. A byte-order mark beats `encoding`."""
    if not isinstance(path, str | os.PathLike):
        raise LaesError(f"Expected a file's path or a DataFrame; got {type(path).__name__}.")
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise LaesError(f"Unknown encoding {encoding!r}. Give Python's name for it.") from None
    file = as_path(path)
    try:
        with _unpacked(file) as binary:
            marked = json.detect_encoding(binary.read(4))
            binary.seek(0)
            encoding = marked if marked in _MARKED_ENCODINGS else encoding
            text = io.TextIOWrapper(binary, encoding or "utf-8")
            if "\0" in text.read(256):
                raise _not_text(file, encoding)
            text.seek(0)
            yield Text(text, *_lines_and_bytes(file, most_bytes))
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise fault(path, None, "the gzip data is cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise fault(path, None, f"cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        raise _not_text(file, encoding) from None

"""Text from a file as people save it: perhaps gzipped, in any common encoding."""

import codecs
import contextlib
import gzip
import io
import logging
import os
import stat
import warnings
import zlib
from collections.abc import Iterator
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
    """Say that something which may be data was dropped, merged, reordered or given a meaning."""
    warnings.warn(_placed(source, line, message), stacklevel=2)


def note(source: object, line: int | None, message: str) -> None:
    NOTES.info(_placed(source, line, message))


def _unpacked(path: PathLike) -> IO[bytes]:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise fault(path, None, "this is a folder or a device. Give the path of a file.")
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else open(path, "rb")


def _marked_encoding(path: PathLike, start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY")):
        raise fault(path, None, "this is a workbook or a binary archive. Save it as CSV.")
    for encoding in ("utf-32", "utf-16"):  # By its byte-order mark.
        if start.startswith(
            tuple("\ufeff".encode(f"{encoding}-{order}") for order in ("le", "be"))
        ):
            return encoding
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd:
        raise fault(path, None, "this is not a text file. Save it as CSV in UTF-8.")
    return "utf-8-sig"


def _checked_encoding(encoding: str) -> str:
    try:
        "".encode(encoding)
        name = codecs.lookup(encoding).name
    except (LookupError, TypeError):
        raise LaesError(f'Unknown encoding {encoding!r}. Give one such as "cp1251".') from None
    return "utf-8-sig" if name == "utf-8" else name


def _survey(path: PathLike, most_bytes: int, users_encoding: str | None) -> tuple[str, int, int]:
    """The encoding, lines and bytes, from a quick pass that holds the file to the limits."""
    size = lines = line_length = 0
    on_disk = os.path.getsize(path)
    with _unpacked(path) as file, progress_bar("Opening", None, on_disk > _CHUNK_BYTES):
        start = file.read(256)
        encoding = _marked_encoding(path, start)
        is_marked = encoding != "utf-8-sig" or start.startswith(codecs.BOM_UTF8)
        if users_encoding is not None and not is_marked:
            encoding = users_encoding
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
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
            if encoding == "utf-8-sig" and users_encoding is None:
                try:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK_BYTES)
                except UnicodeDecodeError:
                    encoding = "cp1252"
    return encoding, lines, size


@contextlib.contextmanager
def open_text(
    path: PathLike, most_bytes: int = MOST_BYTES, encoding: str | None = None, quiet: bool = False
) -> Iterator[Text]:
    """The file's text, with any line end as a newline. A byte-order mark beats `encoding`."""
    if not isinstance(path, str | os.PathLike):
        raise LaesError(f"Expected a file's path or a DataFrame; got {type(path).__name__}.")
    users_encoding = None if encoding is None else _checked_encoding(encoding)
    file = as_path(path)
    try:
        encoding, lines, size = _survey(file, most_bytes, users_encoding)
        if encoding == "cp1252" and users_encoding is None and not quiet:
            advice = 'If a name looks wrong, give its code page, as in encoding="cp1251".'
            warn(path, None, f"this is not UTF-8 and is read as Windows-1252. {advice}")
        with io.TextIOWrapper(_unpacked(file), encoding) as text:
            yield Text(text, lines, size)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise fault(path, None, "the gzip data is cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise fault(path, None, f"cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        cause = 'its encoding is unknown or damaged. Save it as UTF-8, or pass encoding="cp1251".'
        raise fault(path, None, cause) from None

"""Text from a file as people save it: perhaps gzipped, in any common encoding."""

import codecs
import contextlib
import gzip
import io
import os
import stat
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, cast

from laes_gym.base.errors import LaesError
from laes_gym.storage.archive import PathLike

MOST_BYTES = 2 * 2**30
MOST_LINES = 100_000_000
MOST_LINE_BYTES = 16 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(LaesError):
    """A fault in a user's file."""


def fault(path: PathLike, line: int | None, cause: str) -> FileError:
    return FileError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def _unpacked(path: PathLike) -> IO[bytes]:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise fault(path, None, "this is a folder or a device. Give the path of a file.")
    with open(path, "rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else open(path, "rb")


def _marked_encoding(path: PathLike, start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY")):
        raise fault(path, None, "this is a workbook or a binary archive. Save it as CSV.")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd:
        raise fault(path, None, "this is not a text file. Save it as CSV in UTF-8.")
    return "utf-8-sig"


def _survey(path: PathLike, most_bytes: int) -> str:
    """Find the encoding and hold the file to the limits, in a quick pass that keeps nothing."""
    size = lines = line_length = 0
    with _unpacked(path) as file:
        encoding = _marked_encoding(path, file.read(256))
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        on_disk = os.path.getsize(path)
        while chunk := file.read(2**20):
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
            if encoding == "utf-8-sig":
                try:
                    decoder.decode(chunk, final=len(chunk) < 2**20)
                except UnicodeDecodeError:
                    encoding = "cp1252"
    if encoding == "cp1252":
        warnings.warn(
            f"{path} is not UTF-8 and is read as Windows-1252. If a name looks wrong, save the "
            "file as UTF-8.",
            stacklevel=2,
        )
    return encoding


@contextlib.contextmanager
def open_text(path: PathLike, most_bytes: int = MOST_BYTES) -> Iterator[IO[str]]:
    """The file's text, with any kind of line end as a newline."""
    if not isinstance(path, str | os.PathLike):
        raise LaesError(f"Expected the path of a file; got {type(path).__name__}.")
    try:
        encoding = _survey(path, most_bytes)
        with io.TextIOWrapper(_unpacked(path), encoding) as text:
            yield text
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise fault(path, None, "the gzip data is cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise fault(path, None, f"cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        raise fault(path, None, "its encoding is unknown or damaged. Save it as UTF-8.") from None

"""Which files laes-gym wrote. It is told by what they hold, so no list of them can go stale."""

import contextlib
import re
import struct
import zipfile
from pathlib import Path

from laes_gym.storage.archive import kind_of, refuse_to_overwrite

# In the metadata of every picture.
SIGNATURE = "laes-gym"
# An attribute of the statistics of `VecNormalize` that a training saves.
STATISTICS_MARK = "laes_trained"
_PICTURE_ENDINGS = (".png", ".pdf")
_CSV_HEADER = re.compile(rb"(agent,[\w,]*,oracle,network,[\w,]*,version|steps,reward)\r?\n")
# Release 0.1.0 did not sign its pictures. They are Matplotlib's, and all of one size.
_UNSIGNED_SIZES = (b"IHDR" + struct.pack(">II", 1040, 780), b"/MediaBox [ 0 0 374.4 280.8 ]")


def picture_files(*names: str) -> list[str]:
    """The files that pictures of these names are written to."""
    return [name + ending for name in names for ending in _PICTURE_ENDINGS]


def _is_our_picture(content: bytes) -> bool:
    signed = (b"Software\0" + SIGNATURE.encode(), b"/Creator (%s)" % SIGNATURE.encode())
    is_unsigned = b"Matplotlib" in content and any(size in content for size in _UNSIGNED_SIZES)
    return is_unsigned or any(mark in content for mark in signed)


def was_written_by_us(path: Path) -> bool:
    try:
        if path.suffix == ".csv":
            with path.open("rb") as file:
                return _CSV_HEADER.fullmatch(file.readline(100_000)) is not None
        if path.suffix == ".zip" and not kind_of(path):
            with zipfile.ZipFile(path) as model:
                return b'"laes_curve"' in model.read("data")
        if path.suffix == ".pkl":
            return STATISTICS_MARK.encode() in path.read_bytes()
        if path.suffix in _PICTURE_ENDINGS:
            return _is_our_picture(path.read_bytes())
        return bool(kind_of(path))
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def _is_cut_off(path: Path) -> bool:
    """Whether it is only the start of a file that we might have written, and so holds nothing."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.readline(100_000)
        if path.suffix == ".npz" and b"PK".startswith(start[:2]):
            return not zipfile.is_zipfile(path)
        return b"agent,".startswith(start[:6]) and not start.endswith(b"\n")
    return False


def refuse_unless_ours(path: Path) -> None:
    """For a folder in which this very work may have written that file before."""
    refuse_to_overwrite(path, was_written_by_us(path) or _is_cut_off(path))

"""The one way that files are stored: written atomically, as `.npz` with no pickle.

An archive holds a JSON document, with its kind and format version, and the arrays that the
document refers to.
"""

import contextlib
import hashlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from laes_gym.base.errors import AlreadyThereError, LaesError

PathLike = str | os.PathLike[str]
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    RuntimeError,
    AttributeError,
    IndexError,
)


def as_path(path: PathLike) -> Path:
    """A user's path, in which ~ is the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise LaesError(f"Expected a path; got {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def remove_scratch_files(folder: Path) -> None:
    """Those that a killed process left."""
    for leftover in folder.glob(f".{'[0-9a-f]' * 32}.partial"):
        leftover.unlink(missing_ok=True)


def writable_folder(path: PathLike) -> Path:
    """Make the folder if need be, and prove that it takes files."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (scratch := _scratch_in(folder)).touch()
        scratch.unlink(missing_ok=True)
        return folder
    except OSError as error:
        raise LaesError(
            f"Cannot write to the folder {folder} ({error.strerror}). Choose another folder."
        ) from None


def refuse_to_overwrite(path: PathLike, overwrite: bool) -> None:
    if os.path.lexists(as_path(path)) and not overwrite:
        raise AlreadyThereError(
            f"{path} already exists. Choose another place, or ask to overwrite it "
            "(overwrite=True, or --overwrite)."
        )


def _cannot_write(target: Path, error: OSError, replaced: Sequence[Path] = ()) -> LaesError:
    advice = "Free some space or choose another place, and try again."
    if isinstance(error, PermissionError):  # Windows says so of a file that is open.
        advice = "If it is open in another program, such as a spreadsheet, close it and try again."
    account = "Earlier files are untouched."
    if replaced:
        account = f"Only {', '.join(path.name for path in replaced)} had been replaced."
    return LaesError(f"Cannot write {target} ({error.strerror or error}). {account} {advice}")


@contextlib.contextmanager
def together(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Give a scratch path for each. Once all are written whole, they replace them, in order."""
    scratches = [_scratch_in(path.parent) for path in paths]
    replaced: list[Path] = []
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        yield scratches
        for scratch in scratches:
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
        for scratch, path in zip(scratches, paths, strict=True):
            scratch.replace(path)
            replaced.append(path)
    except OSError as error:
        raise _cannot_write(paths[len(replaced)], error, replaced) from None
    finally:
        for scratch in scratches:
            with contextlib.suppress(OSError):
                scratch.unlink()


@contextlib.contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that replaces `path` once it is written whole."""
    with together([as_path(path)]) as (scratch,):
        yield scratch


def _json_and_arrays(document: Mapping[str, object]) -> tuple[str, dict[str, Any]]:
    """In the JSON, each array of the document is replaced by a reference to its name."""
    arrays: dict[str, Any] = {}

    def refer(array: object) -> dict[str, str]:
        name = f"array{len(arrays)}"
        arrays[name] = np.ascontiguousarray(array)
        return {"$array": name}

    return json.dumps(document, default=refer), arrays


def digest(document: Mapping[str, object]) -> str:
    """A short fingerprint of a document and its arrays."""
    text, arrays = _json_and_arrays(document)
    hashed = hashlib.sha256(text.encode())
    for array in arrays.values():
        hashed.update(str(array.shape).encode())
        hashed.update(array.data)
    return hashed.hexdigest()[:16]


def write_directly(
    path: Path, kind: str, version: int, document: Mapping[str, object], compress: bool = True
) -> None:
    """For a scratch path."""
    save = np.savez_compressed if compress else np.savez
    text, arrays = _json_and_arrays({"kind": kind, "format_version": version, **document})
    with path.open("wb") as file:
        save(file, document=np.frombuffer(text.encode(), np.uint8), **arrays)


def write(
    path: PathLike, kind: str, version: int, document: Mapping[str, object], compress: bool = True
) -> None:
    with atomically(path) as scratch:
        write_directly(scratch, kind, version, document, compress)


def kind_of(path: PathLike) -> str | None:
    """The kind of archive at a path: "" for any other file, None for none or an empty one."""
    file = as_path(path)
    if not file.exists() or not file.stat().st_size:
        return None
    try:
        with file.open("rb") as opened, np.load(opened, allow_pickle=False) as stored:
            return str(json.loads(stored["document"].tobytes())["kind"])
    except Exception:  # NumPy parses headers with Python's own parser, which raises anything.
        return ""


def _document(path: Path) -> Any:
    """Each member is read to its end, where its checksum is tested, before NumPy sees it."""
    with zipfile.ZipFile(path) as stored:

        def array(name: str) -> Any:
            return np.load(io.BytesIO(stored.read(f"{name}.npy")), allow_pickle=False)

        return json.loads(
            array("document").tobytes(),
            object_hook=lambda entry: array(entry["$array"]) if "$array" in entry else entry,
        )


@contextlib.contextmanager
def refusing_damage(subject: str, kind: str = "network") -> Iterator[None]:
    """A key or type error in the `with` body counts as damage."""
    try:
        yield
    except LaesError:
        raise
    except _DAMAGE as error:
        raise LaesError(
            f"{subject} is cut off, damaged or not a laes-gym {kind} ({type(error).__name__}). "
            "Copy it again from its source, or make it anew."
        ) from error


@contextlib.contextmanager
def reading(path: PathLike, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Give an archive's document, while `refusing_damage`."""
    try:
        with refusing_damage(str(path), kind):
            document = _document(as_path(path))
            if document["kind"] != kind:
                raise LaesError(f"{path} holds a {document['kind']}; give the path of a {kind}.")
            if document["format_version"] > version:
                raise LaesError(
                    f"{path} has format version {document['format_version']}, newer than the "
                    f"version {version} that this release reads. Upgrade laes-gym."
                )
            yield document
    except AlreadyThereError:
        raise
    except OSError as error:
        raise LaesError(f"Cannot read the {kind} {path} ({error.strerror or error}).") from None

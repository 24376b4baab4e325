"""One rule for a folder: it holds one piece of work, and says whether that is finished.

Other work is never replaced unasked, and a load never mixes two.
"""

import contextlib
import dataclasses
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.base.terminal import notice
from laes_gym.storage import archive
from laes_gym.storage.claims import GIVEN_UP, Claim, conflicts, read_claim, write_claim
from laes_gym.storage.file_names import (
    BLOCKS,
    CLAIM_FILE,
    RESULTS_FILE,
    RESULTS_FILES,
    SWEEP_FILE,
    SWEEP_FILES,
    is_our_picture,
)

WAYS_OUT = "Choose another folder, or ask to overwrite it (--overwrite, or overwrite=True)."
_LOCK_FILE = ".laes.lock"


@dataclasses.dataclass
class Folder:
    path: Path
    overwrite: bool  # Asked for by this call, or for a folder that this one is a part of.
    digest: str = ""
    """The work sets this before it writes its results. Failure then leaves it unfinished."""


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    import filelock

    # A soft lock is a file, which would outlive a job that is killed on another node.
    lock = filelock.FileLock(folder / _LOCK_FILE, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise LaesError(
            f"Another command is using {folder}. Wait for it to end, or choose another folder."
        ) from None
    except (OSError, NotImplementedError):
        notice(f"The file system of {folder} has no locks. Run only one command in it at a time.")
    try:
        yield
    finally:
        lock.release()


def _our_claim(folder: Path) -> Claim | None:
    with contextlib.suppress(ValueError):
        return read_claim(folder)
    return None


def require_finished(folder: Path) -> None:
    claim = _our_claim(folder)
    if claim and not claim.is_finished and not claim.is_training:
        earlier = folder / RESULTS_FILE
        hint = f" The results that were there before are in {earlier}." if earlier.exists() else ""
        raise LaesError(
            f"The work in {folder} is unfinished: it was interrupted, or is still under way. Run "
            f"it again, and it goes on from there.{hint}"
        )


def _set_aside(folder: Path, version: str, products: Sequence[str]) -> None:
    """Move another release's work into a folder of its own. Its claim goes last."""
    suffixes = (f"-{number}" if number else "" for number in itertools.count())
    places = (folder / f"version-{Path(version).name}{suffix}" for suffix in suffixes)
    aside = archive.writable_folder(next(place for place in places if not place.exists()))
    files = [*(folder / name for name in products), *folder.glob(f"{BLOCKS}/*.npz")]
    parts = (file.parent for file in folder.glob(f"*/{CLAIM_FILE}"))
    old_parts = [part for part in parts if not part.name.startswith("version-")]
    is_composite = RESULTS_FILE not in products
    for path in [*filter(Path.exists, files), *(old_parts if is_composite else ())]:
        moved = aside / path.relative_to(folder)
        moved.parent.mkdir(exist_ok=True)
        path.rename(moved)
    (folder / CLAIM_FILE).rename(aside / CLAIM_FILE)
    warnings.warn(
        f"{folder} held work of laes-gym {version}, which is now in {aside}.", stacklevel=2
    )


def _refuse_existing(folder: Path, products: Sequence[str]) -> None:
    """Refuse results of any kind, and any file with the name of a product."""
    for name in (*products, RESULTS_FILE, SWEEP_FILE):
        archive.refuse_to_overwrite(folder / name, False)


def _drop_other_results(folder: Path, products: Sequence[str]) -> None:
    """A load must not find those in place of the work that overwrites them."""
    for *further, main_file in (RESULTS_FILES, SWEEP_FILES):
        if main_file not in products and (folder / main_file).exists():
            for name in (*further, main_file):
                (folder / name).unlink(missing_ok=True)


def _is_cut_off(path: Path) -> bool:
    """Whether it is only the start of an archive or of a table of results, and so holds nothing."""
    with path.open("rb") as file:
        start = file.readline(100_000)
    if path.suffix == ".npz" and b"PK".startswith(start[:2]):
        return not zipfile.is_zipfile(path)
    return b"agent,".startswith(start[:6]) and not start.endswith(b"\n")


def _earlier_claim(folder: Path, claim: Claim, products: Sequence[str]) -> Claim | None:
    """That of the same work. Refuses a folder in which anything else would be replaced."""
    try:
        earlier = read_claim(folder)
    except ValueError:
        raise AlreadyThereError(
            f"{folder / CLAIM_FILE} is damaged or not ours. {WAYS_OUT}"
        ) from None
    if earlier is None:
        _refuse_existing(folder, products)
        return None
    is_outdated = earlier.work == claim.work and earlier.version != claim.version
    if not is_outdated and (reasons := conflicts(earlier, claim)):
        raise AlreadyThereError(f"{folder} holds other work: {'; '.join(reasons)}. {WAYS_OUT}")
    for file in filter(Path.is_file, (folder / name for name in products)):
        if not (earlier.has_written(file) or is_our_picture(file) or _is_cut_off(file)):
            raise AlreadyThereError(
                f"{file} already exists, and is not as this work left it. {WAYS_OUT}"
            )
    if is_outdated:
        _set_aside(folder, earlier.version, products)
        return None
    return earlier


@contextlib.contextmanager
def claimed(
    out: archive.PathLike,
    claim: Claim,
    products: Sequence[str],
    overwrite: bool,
    parts: Sequence[str] = (),
) -> Iterator[Folder]:
    """Lock the folder for long work, which is unfinished until the `with` body ends.

    `products` are the files that the work will write, and `parts` the folders inside that it will
    claim in turn. Leave to overwrite is recorded for those at once, so that it outlasts Ctrl-C.
    """
    path = archive.writable_folder(out)
    with _locked(path):
        folder = Folder(path, overwrite or _our_claim(path) == GIVEN_UP)
        earlier = None if folder.overwrite else _earlier_claim(path, claim, products)
        for place in (path, path / BLOCKS):
            archive.remove_scratch_files(place)
        write_claim(path, claim)
        if folder.overwrite:
            _drop_other_results(path, products)
            if SWEEP_FILE in products:  # Its parts are about to change.
                (path / SWEEP_FILE).unlink(missing_ok=True)
            for name in parts:
                write_claim(path / name, GIVEN_UP)
        outcome = claim
        try:
            yield folder
            outcome = dataclasses.replace(claim, is_finished=True, digest=folder.digest)
        except Exception:
            if earlier and not folder.digest:  # Failure must not stand in the way of earlier work.
                outcome = earlier
            raise
        finally:
            write_claim(path, outcome.with_files(path, products))


@contextlib.contextmanager
def saving(
    out: archive.PathLike, products: Sequence[str], digest: str, overwrite: bool
) -> Iterator[Path]:
    """Take a folder for results that are already there. Their main file says that they are whole.

    They replace the folder's work, unless they are that work's own results.
    """
    folder = archive.writable_folder(out)
    claim = _our_claim(folder)
    if claim and claim.is_training:
        claim = None
    with _locked(folder) if claim else contextlib.nullcontext():
        if not overwrite:
            _refuse_existing(folder, products)
            if claim:
                raise AlreadyThereError(f"{folder} holds other work: {claim.work}. {WAYS_OUT}")
        is_replaced = claim is not None and not (claim.is_finished and claim.digest == digest)
        if claim and is_replaced:
            write_claim(folder, dataclasses.replace(claim, is_finished=False))
        yield folder
        _drop_other_results(folder, products)
        if is_replaced:
            (folder / CLAIM_FILE).unlink()
        elif claim:
            write_claim(folder, claim.with_files(folder, claim.files or products))

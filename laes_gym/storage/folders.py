"""A folder of long work: one command at a time, and never mixed with other work."""

import contextlib
import dataclasses
import itertools
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.base.version import __version__
from laes_gym.storage import archive
from laes_gym.storage.ownership import is_ours, refuse_unless_ours

BLOCKS = "blocks"
WAYS_OUT = "Choose another folder, or ask to overwrite it (--overwrite, or overwrite=True)."
_CLAIM_FILE, _FORMAT = "contents.json", 2
# In place of a claim: the user has asked to overwrite this folder, and that is still to be done.
_GIVEN_UP = {"format_version": _FORMAT, "work": None}
_FIRST_VERSION = "0.1.0"  # Its claims name no version.


@dataclasses.dataclass
class Claim:
    """What a folder holds. Later work must have the same settings, and may add to the rest."""

    work: str
    settings: dict[str, Any]
    amounts: dict[str, int]
    agents: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)


class Folder(NamedTuple):
    path: Path
    overwrite: bool  # Asked for by this call, or for a folder that this one is a part of.


def _changes(there: Mapping[str, Any], here: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} is {there.get(key)} there and {here.get(key)} here"
        for key in {**there, **here}
        if there.get(key) != here.get(key)
    ]


def _conflicts(there: Claim, here: Claim) -> list[str]:
    if there.work != here.work:
        return [there.work]
    if conflicts := _changes(there.settings, here.settings):
        return conflicts
    for key, amount in there.amounts.items():
        if amount > here.amounts[key]:
            conflicts.append(f"it has {amount:,} {key}, more than the {here.amounts[key]:,} here")
    for name, members in there.agents.items():
        if len(members) > len(here.agents.get(name, ())):
            conflicts.append(f"it has the agent {name!r}, which is not (all) among those here")
        for old, new in zip(members, here.agents.get(name, ()), strict=False):
            conflicts += [f"for the agent {name!r}, {change}" for change in _changes(old, new)]
    return conflicts


def _set_aside(folder: Path, version: str, names: Sequence[str]) -> None:
    """Move another release's work into a folder of its own. Its claim goes last."""
    places = (folder / f"version-{version}{f'-{n}' if n else ''}" for n in itertools.count())
    aside = archive.writable_folder(next(place for place in places if not place.exists()))
    for path in [*(folder / name for name in names), *folder.glob(f"{BLOCKS}/*.npz")]:
        if (path / _CLAIM_FILE).exists() or is_ours(path):
            moved = aside / path.relative_to(folder)
            moved.parent.mkdir(exist_ok=True)
            path.rename(moved)
    (folder / _CLAIM_FILE).rename(aside / _CLAIM_FILE)
    warnings.warn(
        f"{folder} held work of laes-gym {version}, which is now in {aside}.", stacklevel=2
    )


def _check(folder: Path, claim: Claim, products: Sequence[str], parts: Sequence[str]) -> None:
    """Refuse a folder in which the work would replace anything but its own earlier files."""
    path = folder / _CLAIM_FILE
    if not path.exists():
        for name in products:
            archive.refuse_to_overwrite(folder / name, False)
        return
    try:
        stored = json.loads(path.read_bytes())
        there = Claim(*(stored[field.name] for field in dataclasses.fields(Claim)))
        version = stored.get("version", _FIRST_VERSION)
        is_outdated = there.work == claim.work and version != __version__
        conflicts = [] if is_outdated else _conflicts(there, claim)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise AlreadyThereError(f"{path} is damaged or not ours. {WAYS_OUT}") from None
    if conflicts:
        raise AlreadyThereError(f"{folder} holds other work: {'; '.join(conflicts)}. {WAYS_OUT}")
    for name in products:
        refuse_unless_ours(folder / name, False)
    if is_outdated:
        _set_aside(folder, Path(str(version)).name, [*products, *parts])


def _write_claim(folder: Path, document: Mapping[str, Any]) -> None:
    with archive.atomically(folder / _CLAIM_FILE) as scratch:
        scratch.write_text(json.dumps(document, indent=1))


def _is_given_up(folder: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return bool(json.loads((folder / _CLAIM_FILE).read_bytes()) == _GIVEN_UP)
    return False


@contextlib.contextmanager
def claimed(
    out: archive.PathLike,
    claim: Claim,
    products: Sequence[str],
    overwrite: bool,
    parts: Sequence[str] = (),
) -> Iterator[Folder]:
    """Lock the folder and record the claim.

    `products` are the files that the work will write, and `parts` the folders inside that it will
    claim in turn. Leave to overwrite is recorded for those at once, so that it outlasts Ctrl-C.
    """
    import filelock

    folder = archive.writable_folder(out)
    lock = filelock.FileLock(folder / ".laes.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise LaesError(
            f"Another command is using {folder}. Wait for it to end, or choose another folder."
        ) from None
    try:
        overwrite = overwrite or _is_given_up(folder)
        if not overwrite:
            _check(folder, claim, products, parts)
        for name in parts if overwrite else ():
            _write_claim(folder / name, _GIVEN_UP)
        for place in (folder, folder / BLOCKS):
            archive.remove_scratch_files(place)
        stamp = {"format_version": _FORMAT, "version": __version__}
        path = folder / _CLAIM_FILE
        earlier = json.loads(path.read_bytes()) if path.exists() and not overwrite else None
        _write_claim(folder, stamp | dataclasses.asdict(claim))
        try:
            yield Folder(folder, overwrite)
        except Exception:
            if earlier:  # Work that failed must not stand in the way of the work that was there.
                _write_claim(folder, earlier)
            raise
    finally:
        lock.release()

"""A folder of long work: one command at a time, and never mixed with other work."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.storage.archive import PathLike, atomically, refuse_to_overwrite, writable_folder

_CLAIM_FILE, _FORMAT = "contents.json", 1
_WAYS_OUT = "Choose another folder, or ask to overwrite it (--overwrite, or overwrite=True)."


@dataclasses.dataclass
class Claim:
    """What a folder holds. Later work must have the same settings, and may add to the rest."""

    work: str
    settings: dict[str, Any]
    amounts: dict[str, int]
    agents: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)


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


def _check(path: Path, claim: Claim) -> None:
    try:
        stored = json.loads(path.read_bytes())
        fields = (stored[field.name] for field in dataclasses.fields(Claim))
        conflicts = _conflicts(Claim(*fields), claim)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise AlreadyThereError(f"{path} is damaged or not ours. {_WAYS_OUT}") from None
    if conflicts:
        raise AlreadyThereError(
            f"{path.parent} holds other work: {'; '.join(conflicts)}. {_WAYS_OUT}"
        )


@contextlib.contextmanager
def claimed(
    out: PathLike, claim: Claim, products: Sequence[str], overwrite: bool
) -> Iterator[Path]:
    """Lock the folder and record the claim. `products` are the files that the work will write."""
    import filelock

    folder = writable_folder(out)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise LaesError(
            f"Another command is using {folder}. Wait for it to end, or choose another folder."
        ) from None
    try:
        if not (folder / _CLAIM_FILE).exists():
            for name in products:
                refuse_to_overwrite(folder / name, overwrite)
        elif not overwrite:
            _check(folder / _CLAIM_FILE, claim)
        for leftover in (*folder.glob(".*.partial"), *folder.glob("blocks/.*.partial")):
            leftover.unlink(missing_ok=True)
        with atomically(folder / _CLAIM_FILE) as scratch:
            document = {"format_version": _FORMAT, **dataclasses.asdict(claim)}
            scratch.write_text(json.dumps(document, indent=1))
        yield folder
    finally:
        lock.release()

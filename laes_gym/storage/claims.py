"""The record of which work a folder holds, and whether that work is finished."""

import dataclasses
import enum
import hashlib
import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from laes_gym.base.version import __version__
from laes_gym.storage import archive
from laes_gym.storage.file_names import CLAIM_FILE

_FORMAT = 4
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class Work(enum.StrEnum):
    """The kinds of work, as messages name them."""

    EVALUATION = "an evaluation"
    SWEEP = "a sweep"
    SUITE = "the suite"
    PAPER = "the paper's experiment"
    TRAINING = "the training of one seed"
    TRAININGS = "training"


@dataclasses.dataclass(frozen=True)
class Claim:
    """Later work in the same folder must have the same settings, and may add to the rest.

    With no `work`, the user has asked to overwrite the folder, and that is still to be done.
    `digest` is that of the results of finished work. `files` has a digest of each file that the
    work left; it is None while the work goes on, or if its process was killed.
    """

    work: str | None
    settings: dict[str, Any]
    amounts: dict[str, int]
    agents: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)
    is_finished: bool = False
    digest: str = ""
    version: str = __version__
    python: str = _PYTHON
    files: dict[str, str] | None = None

    @property
    def is_training(self) -> bool:
        """A training has no results of its own, so some may be saved beside it."""
        return self.work in (Work.TRAINING, Work.TRAININGS)

    def with_files(self, folder: Path, names: Iterable[str]) -> "Claim":
        written = {name: _file_digest(folder / name) for name in names if (folder / name).is_file()}
        return dataclasses.replace(self, files=written)

    def has_written(self, file: Path) -> bool:
        return self.files is None or self.files.get(file.name) == _file_digest(file)


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


GIVEN_UP = Claim(None, {}, {})


def read_claim(folder: Path) -> Claim | None:
    """None if there is none. Raises `ValueError` if its file is damaged, or not ours."""
    path = folder / CLAIM_FILE
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("format_version") and stored["work"] is None:
            return GIVEN_UP
        if stored.get("version") == __version__:
            return Claim(**stored)
        # Another release's work is only ever loaded or moved aside. The first ones say less.
        is_finished = stored.get("is_finished", True)
        version = str(stored.get("version", "0.1.0"))
        return Claim(stored["work"], {}, {}, is_finished=is_finished, version=version)
    except (OSError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(error) from error


def write_claim(folder: Path, claim: Claim) -> None:
    with archive.atomically(folder / CLAIM_FILE) as scratch:
        document = {"format_version": _FORMAT, **dataclasses.asdict(claim)}
        scratch.write_text(json.dumps(document, indent=1))


def _changes(there: Mapping[str, object], here: Mapping[str, object]) -> list[str]:
    return [
        f"{key} is {there.get(key)} there and {here.get(key)} here"
        for key in {**there, **here}
        if there.get(key) != here.get(key)
    ]


def _additions_lost(there: Claim, here: Claim) -> list[str]:
    lost = []
    for key, amount in there.amounts.items():
        if amount > here.amounts.get(key, 0):
            lost.append(f"it has {amount:,} {key}, more than the {here.amounts.get(key, 0):,} here")
    for name, members in there.agents.items():
        members_here = here.agents.get(name, [])
        if len(members) > len(members_here):
            lost.append(f"it has the agent {name!r}, which is not (all) among those here")
        for old, new in zip(members, members_here, strict=False):
            lost += [f"for the agent {name!r}, {change}" for change in _changes(old, new)]
    return lost


def conflicts(there: Claim, here: Claim) -> list[str]:
    """Why the work `here` cannot go on from that which is `there`."""
    if there.work != here.work:
        return [str(there.work)]
    reasons = _changes(there.settings, here.settings) or _additions_lost(there, here)
    if reasons and there.python != here.python:
        reasons.append(
            f"it was begun with Python {there.python} and this is {here.python}, under which the "
            f"same code has another digest, so use {there.python} to go on"
        )
    return reasons

"""The record of which work a folder holds, and whether that work is finished."""

import dataclasses
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from laes_gym.base.version import __version__
from laes_gym.storage import archive

CLAIM_FILE = "contents.json"
_FORMAT = 3
_FIRST_VERSION = "0.1.0"  # Its claims name no version.
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclasses.dataclass(frozen=True)
class Claim:
    """Later work in the same folder must have the same settings, and may add to the rest.

    With no `work`, the user has asked to overwrite the folder, and that is still to be done.
    `digest` is that of the results of finished work.
    """

    work: str | None
    settings: dict[str, Any]
    amounts: dict[str, int]
    agents: dict[str, list[dict[str, Any]]] = dataclasses.field(default_factory=dict)
    is_finished: bool = False
    digest: str = ""
    version: str = __version__
    python: str = _PYTHON


GIVEN_UP = Claim(None, {}, {})


def read_claim(folder: Path) -> Claim | None:
    """None if there is none. Raises `ValueError` if its file is damaged, or not ours."""
    path = folder / CLAIM_FILE
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
        if stored["work"] is None and stored["format_version"]:
            return GIVEN_UP
        return Claim(
            stored["work"],
            dict(stored["settings"]),
            dict(stored["amounts"]),
            dict(stored["agents"]),
            stored.get("is_finished", True),  # Formats 1 and 2 do not say.
            stored.get("digest", ""),
            str(stored.get("version", _FIRST_VERSION)),
            stored.get("python", _PYTHON),
        )
    except (OSError, KeyError, TypeError) as error:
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

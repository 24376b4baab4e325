"""Finished blocks of runs on disk, from which an interrupted evaluation goes on."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from laes_gym.base.errors import LaesError
from laes_gym.evaluation.playing import Entry, Figures
from laes_gym.results.results import RESULTS_FILE
from laes_gym.storage import archive
from laes_gym.storage.folders import Claim, claimed

_KIND, _FORMAT = "block of runs", 1


def _fingerprint(entry: Entry) -> dict[str, Any]:
    try:
        return entry.player.about() | {"model": entry.player.fingerprint()}
    except LaesError as error:
        raise LaesError(f"The agent {entry.name!r} cannot be stored: {error}") from error


class Store:
    """A block's file is named after everything that its figures depend on."""

    def __init__(self, folder: Path, identities: Sequence[str]) -> None:
        self._folder, self._identities = folder / "blocks", identities

    def _path(self, entry: int, runs: range) -> Path:
        return self._folder / f"{self._identities[entry]}-{runs.start}-{runs.stop}.npz"

    def put(self, entry: int, runs: range, figures: Figures) -> None:
        block = {"of": self._identities[entry], "first": runs.start, "figures": figures}
        archive.write(self._path(entry, runs), _KIND, _FORMAT, block, compress=False)

    def finished(self, entry: int) -> dict[range, Figures]:
        """The blocks that are whole. Any other is as good as not there."""
        blocks = {}
        for path in self._folder.glob(f"{self._identities[entry]}-*.npz"):
            with contextlib.suppress(LaesError), archive.reading(path, _KIND, _FORMAT) as block:
                runs = range(block["first"], block["first"] + len(block["figures"]["reward"]))
                if block["of"] == self._identities[entry] and path == self._path(entry, runs):
                    blocks[runs] = block["figures"]
        return blocks

    def drop_others(self) -> None:
        for path in self._folder.glob("*-*-*.npz"):
            if path.name.partition("-")[0] not in self._identities:
                path.unlink()


@contextlib.contextmanager
def open_store(
    out: archive.PathLike, entries: Sequence[Entry], runs: int, overwrite: bool
) -> Iterator[Store]:
    """Hold the folder for this evaluation, which may add runs or agents to an earlier one."""
    shared = entries[0].settings.identity() | {"seed": entries[0].seed}
    agents = [_fingerprint(entry) for entry in entries]
    claim = Claim("an evaluation", shared, {"runs": runs})
    for entry, agent in zip(entries, agents, strict=True):
        claim.agents.setdefault(entry.name, []).append(agent)
    with claimed(out, claim, [RESULTS_FILE], overwrite) as folder:
        store = Store(folder, [archive.digest({**shared, "agent": agent}) for agent in agents])
        if overwrite:
            store.drop_others()
        yield store

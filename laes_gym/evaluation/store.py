"""Finished blocks of runs on disk, from which an interrupted evaluation goes on."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.base.version import __version__
from laes_gym.evaluation.checking import changed_run
from laes_gym.evaluation.entries import Entry
from laes_gym.evaluation.recording import Figures
from laes_gym.results.results import SAVED_FILES
from laes_gym.storage import archive
from laes_gym.storage.folders import BLOCKS, WAYS_OUT, Claim, claimed

_KIND, _FORMAT = "block of runs", 1
_REPLAYED_RUNS = 8


def _described(entry: Entry) -> dict[str, Any]:
    is_known = entry.is_scheduled or entry.is_stock
    return entry.about | ({"model": entry.agent.fingerprint()} if is_known else {})


class Store:
    """A block's file is named after all that its figures are known to depend on."""

    def __init__(self, folder: Path, entries: Sequence[Entry], identities: Sequence[str]) -> None:
        self._folder, self._entries, self._identities = folder / BLOCKS, entries, identities

    def _path(self, entry: int, runs: range) -> Path:
        return self._folder / f"{self._identities[entry]}-{runs.start}-{runs.stop}.npz"

    def put(self, entry: int, runs: range, figures: Figures) -> None:
        block = {"of": self._identities[entry], "first": runs.start, "figures": figures}
        archive.write(self._path(entry, runs), _KIND, _FORMAT, block, compress=False)

    def finished(self, index: int) -> dict[range, Figures]:
        """The blocks that are whole, once a user's code is seen to act as it did in them."""
        blocks, entry = {}, self._entries[index]
        for path in self._folder.glob(f"{self._identities[index]}-*.npz"):
            with contextlib.suppress(LaesError), archive.reading(path, _KIND, _FORMAT) as block:
                runs = range(block["first"], block["first"] + len(block["figures"]["reward"]))
                if block["of"] == self._identities[index] and path == self._path(index, runs):
                    blocks[runs] = block["figures"]
        run = changed_run(entry, blocks, _REPLAYED_RUNS) if entry.has_user_code else None
        if run is not None:
            raise AlreadyThereError(
                f"{self._folder.parent} holds other work: the agent {entry.name!r} now plays run "
                f"{run} differently. It or the env has changed, or it does not repeat. {WAYS_OUT}"
            )
        return blocks

    def drop_doubtful(self) -> None:
        """Keep only blocks that are sure to be of these agents."""
        pairs = zip(self._identities, self._entries, strict=True)
        sure = {identity for identity, entry in pairs if not entry.has_user_code}
        for path in self._folder.glob(f"{'[0-9a-f]' * 16}-*-*.npz"):
            if path.name.partition("-")[0] not in sure:
                path.unlink()


@contextlib.contextmanager
def open_store(
    out: archive.PathLike, entries: Sequence[Entry], runs: int, overwrite: bool
) -> Iterator[Store]:
    """Hold the folder for this evaluation, which may add runs or agents to an earlier one."""
    shared = entries[0].settings.identity() | {"seed": entries[0].seed}
    claim, identities = Claim("an evaluation", shared, {"runs": runs}), []
    for entry in entries:
        members = claim.agents.setdefault(entry.name, [])
        members.append(_described(entry))
        place = [entry.name, len(members)] if entry.has_user_code else None
        known = {**shared, "version": __version__, "agent": members[-1], "place": place}
        identities.append(archive.digest(known))
    with claimed(out, claim, SAVED_FILES, overwrite) as folder:
        store = Store(folder.path, entries, identities)
        if folder.overwrite:
            store.drop_doubtful()
        yield store

"""Finished blocks of runs on disk, from which an interrupted evaluation goes on."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.base.version import __version__
from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.checking import changed_run
from laes_gym.evaluation.identity import Identity
from laes_gym.evaluation.recording import Metrics
from laes_gym.results.results import Results, write_results
from laes_gym.storage import archive
from laes_gym.storage.claims import Claim, Work
from laes_gym.storage.file_names import BLOCKS, RESULTS_FILES
from laes_gym.storage.folders import WAYS_OUT, Folder, claimed

_KIND = "block of runs"
_FORMAT = 1
_OURS = "ours"


def _described(spec: AgentSpec) -> dict[str, object]:
    """What a folder's claim holds of an agent. Its marks follow from that."""
    facts = spec.facts
    described: dict[str, object] = {
        "kind": facts.kind,
        "modes": facts.modes,
        "wrappers": facts.wrappers,
    }
    described |= {"deterministic": spec.deterministic and facts.deterministic}
    if spec.model:
        return described | {"model": spec.model.fingerprint()}
    if spec.is_scheduled:
        return facts.arguments | described | {"model": spec.agent.fingerprint()}
    return described


def _code_of(spec: AgentSpec) -> str:
    """The digest of all the user's code that a run depends on; empty where that is in doubt."""
    if not spec.has_user_code and not spec.model:
        return _OURS
    identity = Identity(spec.agent, spec.wraps, spec.env, spec.settings)
    return "" if identity.doubt else identity.digest


class Store:
    """A block's file is named after all that its metrics are known to depend on."""

    def __init__(
        self, folder: Folder, specs: Sequence[AgentSpec], identities: Sequence[str]
    ) -> None:
        self._home = folder
        self._folder = folder.path / BLOCKS
        self._specs = specs
        self._identities = identities
        self._codes = list(map(_code_of, specs))

    def finish(self, results: Results) -> None:
        self._home.digest = results.digest()
        write_results(results, self._home.path)

    def _path(self, spec: int, runs: range) -> Path:
        return self._folder / f"{self._identities[spec]}-{runs.start}-{runs.stop}.npz"

    def put(self, spec: int, runs: range, metrics: Metrics) -> None:
        block: dict[str, object] = {
            "of": self._identities[spec],
            "first": runs.start,
            "metrics": metrics,
        }
        block["code"] = self._codes[spec]
        archive.write(self._path(spec, runs), _KIND, _FORMAT, block, compress=False)

    def finished(self, index: int) -> dict[range, Metrics]:
        """The blocks that are whole. One whose code may have changed since is played again."""
        blocks = {}
        doubtful = []
        for path in self._folder.glob(f"{self._identities[index]}-*.npz"):
            with contextlib.suppress(LaesError), archive.reading(path, _KIND, _FORMAT) as block:
                runs = range(block["first"], block["first"] + len(block["metrics"]["reward"]))
                if block["of"] == self._identities[index] and path == self._path(index, runs):
                    if not block["code"] or block["code"] != self._codes[index]:
                        doubtful.append(runs)
                    blocks[runs] = block["metrics"]
        spec = self._specs[index]
        for runs in sorted(doubtful, key=lambda block: block.start):
            if (run := changed_run(spec, runs, blocks[runs])) is not None:
                raise AlreadyThereError(
                    f"{self._folder.parent} holds other work: the agent {spec.name!r} now plays "
                    f"run {run} differently. It or the env has changed, or it does not repeat. "
                    f"{WAYS_OUT}"
                )
            self.put(index, runs, blocks[runs])
        return blocks

    def drop_doubtful(self) -> None:
        """Keep only blocks that are sure to be of these agents."""
        pairs = zip(self._identities, self._codes, strict=True)
        sure = {identity for identity, code in pairs if code == _OURS}
        for path in self._folder.glob(f"{'[0-9a-f]' * 16}-*-*.npz"):
            if path.name.partition("-")[0] not in sure:
                path.unlink()


@contextlib.contextmanager
def open_store(
    out: archive.PathLike, specs: Sequence[AgentSpec], runs: int, overwrite: bool
) -> Iterator[Store]:
    """Hold the folder for this evaluation, which may add runs or agents to an earlier one."""
    shared = specs[0].settings.identity() | {"seed": specs[0].seed}
    shared |= {"warmup": specs[0].warmup} if specs[0].warmup else {}
    shared |= {"tails": True} if specs[0].tails else {}
    claim = Claim(Work.EVALUATION, shared, {"runs": runs})
    agents: dict[str, list[dict[str, object]]] = {}
    identities = []
    for spec in specs:
        members = agents.setdefault(spec.name, [])
        members.append(_described(spec))
        place = [spec.name, len(members)] if spec.has_user_code else None
        known = {**shared, "version": __version__, "agent": members[-1], "place": place}
        known["is_shuffled"] = spec.facts.links_shuffled
        identities.append(archive.digest(known))
        if not spec.facts.links_shuffled:  # That entry comes and goes with how its agent plays.
            claim.agents[spec.name] = members
    with claimed(out, claim, RESULTS_FILES, overwrite) as folder:
        store = Store(folder, specs, identities)
        if folder.overwrite:
            store.drop_doubtful()
        yield store

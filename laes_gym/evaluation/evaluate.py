"""`evaluate`: plan the blocks of runs, have them played, and put the results together."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.checking import examined, unrepeated_run
from laes_gym.evaluation.cluster import on_cluster
from laes_gym.evaluation.entries import Entry, Way, entries_of
from laes_gym.evaluation.playing import play
from laes_gym.evaluation.recording import Figures, checkpoints, joined
from laes_gym.evaluation.scheduled import Report
from laes_gym.evaluation.store import Store, open_store
from laes_gym.evaluation.workers import Task, locally
from laes_gym.results.figures import AgentResults
from laes_gym.results.results import Results
from laes_gym.simulator.simulator import lanes_for
from laes_gym.storage.archive import PathLike

MOST_RUNS, _MOST_WORKERS = 10_000_000, 1024
_RUNS_ALONE_IN_A_BLOCK = 8

Blocks = dict[range, Figures]


def evaluate(
    env: Any,
    agents: Mapping[str, Any],
    runs: int = 100,
    seed: int = 0,
    workers: int = 1,
    *,
    deterministic: bool = True,
    out: PathLike | None = None,
    overwrite: bool = False,
    cluster: Any = None,
    progress: bool = True,
) -> Results:
    """Let every agent play the same runs of `env`.

    A run's figures are what a plain Gymnasium loop gives on that episode, with a fresh copy of the
    agent.

    Args:
        env: From `gym.make`, wrapped or not. It is left as it was.
        agents: Names and agents: functions of one observation, anything with Stable-Baselines3's
            `predict`, or `Wrapped` ones. A list under one name is one agent trained with several
            seeds, and its intervals count their spread.
        runs: Episodes for each agent. Run k is episode k after `env.reset(seed=seed)`.
        workers: Cores to use. The figures do not depend on it.
        deterministic: Passed on to `predict`.
        out: A folder for the results, and for finished blocks that a later call goes on from.
        overwrite: Take `out` even if it holds other work.
        cluster: A Dask client, or a scheduler's address, to use in place of `workers`.
        progress: Show a progress bar, if there is a terminal.
    """
    runs = checks.whole("runs", runs, 1, MOST_RUNS)
    seed = checks.whole("seed", seed, 0, TUNING_SEED - 1)
    workers = checks.whole("workers", workers, 1, _MOST_WORKERS)
    entries = entries_of(env, agents, seed, checks.flag("deterministic", deterministic))
    with contextlib.ExitStack() as stack:
        with progress_bar("Evaluating", runs * len(entries), progress) as report:
            entries = list(map(examined, entries))
            store = None
            if out is not None:
                store = stack.enter_context(open_store(out, entries, runs, overwrite))
            played = _play_all(entries, runs, workers, cluster, store, report)
            entries = [_checked(*pair) for pair in zip(entries, played, strict=True)]
        results = _results(entries, played)
        if out is not None:
            results.save(out, overwrite=True)
    return results


def rewards_apart(env: Any, agent: Any, runs: int) -> Floats:
    """Rewards on a few runs that `evaluate` never plays, for learning curves."""
    with warnings.catch_warnings(action="ignore"):
        (entry,) = entries_of(env, {"trial": agent}, TUNING_SEED, True)
    return play(entry, range(runs))["reward"]


def check_plays(env: Any, name: str, agent: Any) -> None:
    """Raise what `evaluate` would, if the agent cannot start in this env."""
    with warnings.catch_warnings(action="ignore"):
        for entry in entries_of(env, {name: agent}, TUNING_SEED, True):
            examined(entry)


def _plan(entry: Entry, finished: Blocks, runs: int) -> Iterator[range]:
    """Ranges that cover the runs in order: those finished, and new ones up to whole blocks."""
    is_alone = entry.way in (Way.ALONE, Way.BATCH_OF_ONE)
    size = _RUNS_ALONE_IN_A_BLOCK if is_alone else lanes_for(entry.settings)
    usable = {block.start: block for block in sorted(finished, key=len) if block.stop <= runs}
    first = 0
    while first < runs:
        block = usable.get(first) or range(first, min(runs, (first // size + 1) * size))
        yield block
        first = block.stop


def _play_all(
    entries: Sequence[Entry],
    runs: int,
    workers: int,
    cluster: Any,
    store: Store | None,
    report: Report,
) -> list[Blocks]:
    """Each entry's blocks, in the order of their runs."""
    blocks = [store.finished(index) if store else {} for index in range(len(entries))]
    plans = [list(_plan(*pair, runs)) for pair in zip(entries, blocks, strict=True)]
    tasks = [
        Task(i, block) for i, plan in enumerate(plans) for block in plan if block not in blocks[i]
    ]
    tasks.sort(key=lambda task: task.runs.start)
    report(runs * len(entries) - sum(len(task.runs) for task in tasks))
    if cluster is None:
        playing = locally(entries, tasks, workers, report)
    else:
        playing = on_cluster(entries, tasks, cluster, report)
    with contextlib.closing(playing):
        for task, figures in playing:
            blocks[task.entry][task.runs] = figures
            if store:
                store.put(task.entry, task.runs, figures)
    return [{block: own[block] for block in plan} for own, plan in zip(blocks, plans, strict=True)]


def _checked(entry: Entry, blocks: Blocks) -> Entry:
    """Play a user's code again here, and mark it if it does not repeat."""
    if not entry.has_user_code:
        return entry
    if (run := unrepeated_run(entry, blocks)) is None:
        return entry
    warnings.warn(
        f"The agent {entry.name!r} does not repeat: run {run} gave other figures when played "
        "again. It keeps state outside itself, such as in a global or a class attribute, or draws "
        "from a generator that cannot be seeded. Keep both on the agent.",
        stacklevel=3,
    )
    return entry._replace(about=entry.about | {"note": "does not repeat"})


def _results(entries: Sequence[Entry], played: Sequence[Blocks]) -> Results:
    agents, first = {}, entries[0]
    for name in dict.fromkeys(entry.name for entry in entries):
        own = [index for index, entry in enumerate(entries) if entry.name == name]
        members = [joined(list(played[index].values())) for index in own]
        stacked = {key: np.stack([member[key] for member in members]) for key in members[0]}
        abouts = [entries[index].about for index in own]
        about = {key: value for it in abouts for key, value in it.items()} | abouts[0]
        agents[name] = AgentResults(about | {"oracle": any(it["oracle"] for it in abouts)}, stacked)
    return Results(agents, first.settings, first.seed, checkpoints(first.settings.horizon))

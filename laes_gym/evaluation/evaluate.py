"""`evaluate`: plan the blocks of runs, have them played, and put the results together."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.cluster import on_cluster
from laes_gym.evaluation.entries import bare_settings, entries_of
from laes_gym.evaluation.playing import Entry, Figures, checkpoints, joined
from laes_gym.evaluation.store import Store, open_store
from laes_gym.evaluation.workers import Task, locally
from laes_gym.results.results import AgentResults, Results
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import lanes_for
from laes_gym.storage.archive import PathLike

_MOST_RUNS, _MOST_WORKERS = 10_000_000, 1024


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

    Args:
        env: From `gym.make("LAES-v0", ...)`. It is not stepped; a wrapper on it is refused.
        agents: Names and agents: anything with Stable-Baselines3's `predict`. A list under one name
            is one agent trained with several seeds, and its intervals count their spread.
        runs: Episodes for each agent. Run k is episode k after `env.reset(seed=seed)`.
        workers: Cores to use. The figures do not depend on it.
        deterministic: Passed on to `predict`.
        out: A folder for the results, and for finished blocks that a later call goes on from.
        overwrite: Take `out` even if it holds other work.
        cluster: A Dask client, or a scheduler's address, to use in place of `workers`.
        progress: Show a progress bar, if there is a terminal.
    """
    settings = bare_settings(env)
    runs = checks.whole("runs", runs, 1, _MOST_RUNS)
    seed = checks.whole("seed", seed, 0, TUNING_SEED - 1)
    workers = checks.whole("workers", workers, 1, _MOST_WORKERS)
    entries = entries_of(agents, settings, seed, checks.flag("deterministic", deterministic))
    with contextlib.ExitStack() as stack:
        store = (
            None if out is None else stack.enter_context(open_store(out, entries, runs, overwrite))
        )
        results = _play_all(entries, runs, workers, cluster, store, progress)
        if out is not None:
            results.save(out, overwrite=True)
    return results


def reward_apart(settings: Settings, agent: Any, runs: int) -> float:
    """The mean reward on runs that `evaluate` never plays, for tuning and learning curves."""
    (entry,) = entries_of({"trial": agent}, settings, TUNING_SEED, True)
    results = _play_all([entry._replace(with_regret=False)], runs, 1, None, None, False)
    return float(results["trial"].reward.mean())


def _plan(finished: Mapping[range, Figures], runs: int, size: int) -> Iterator[range]:
    """Ranges that cover the runs in order: those finished, and new ones up to whole blocks."""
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
    progress: bool,
) -> Results:
    settings = entries[0].settings
    blocks = [store.finished(index) if store else {} for index in range(len(entries))]
    plans = [list(_plan(finished, runs, lanes_for(settings))) for finished in blocks]
    tasks = [
        Task(i, block) for i, plan in enumerate(plans) for block in plan if block not in blocks[i]
    ]
    tasks.sort(key=lambda task: task.runs.start)
    playing = (
        locally(entries, tasks, workers) if cluster is None else on_cluster(entries, tasks, cluster)
    )
    total = sum(len(task.runs) for task in tasks)
    with contextlib.closing(playing), progress_bar("Evaluating", total, progress) as advance:
        for task, figures in playing:
            blocks[task.entry][task.runs] = figures
            if store:
                store.put(task.entry, task.runs, figures)
            advance(len(task.runs))
    agents = {}
    for name in dict.fromkeys(entry.name for entry in entries):
        own = [index for index, entry in enumerate(entries) if entry.name == name]
        members = [joined([blocks[index].pop(block) for block in plans[index]]) for index in own]
        stacked = {key: np.stack([member[key] for member in members]) for key in members[0]}
        agents[name] = AgentResults(entries[own[0]].player.about(), stacked)
    return Results(agents, settings, entries[0].seed, checkpoints(settings.horizon))

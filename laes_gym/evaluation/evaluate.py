"""`evaluate`: plan the blocks of runs, have them played, and put the results together."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from laes_gym.base import checks
from laes_gym.base.errors import LaesError, OutOfMemoryError
from laes_gym.base.machine import require_memory
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.agent_specs import AgentSpec, agent_specs
from laes_gym.evaluation.checking import with_checked_mode, with_findings
from laes_gym.evaluation.cluster import on_cluster
from laes_gym.evaluation.compiled_rollouts import Report
from laes_gym.evaluation.fairness import made_fair, with_seed
from laes_gym.evaluation.provenance import library_versions, with_model_record
from laes_gym.evaluation.recording import FINDINGS, Metrics, checkpoints, joined
from laes_gym.evaluation.rollouts import block_size
from laes_gym.evaluation.store import Store, open_store
from laes_gym.evaluation.workers import Task, locally
from laes_gym.results.facts import AgentFacts
from laes_gym.results.metrics import AgentResults
from laes_gym.results.results import Results
from laes_gym.simulator.age_counts import BINS
from laes_gym.simulator.settings import EnvLike
from laes_gym.simulator.simulator import lanes_for
from laes_gym.storage.archive import PathLike

if TYPE_CHECKING:
    from distributed import Client

MOST_RUNS = 10_000_000  # These two limits only catch a slip of the keyboard.
_MOST_WORKERS = 1024

Blocks = dict[range, Metrics]


def evaluate(
    env: EnvLike,
    agents: Mapping[str, object],
    runs: int = 100,
    seed: int | None = None,
    workers: int = 1,
    *,
    warmup: int = 0,
    deterministic: bool | None = None,
    shuffled: bool = True,
    tails: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    cluster: "Client | str | None" = None,
    progress: bool = True,
) -> Results:
    """Let every agent play the same runs of `env`.

    A run's metrics are what a plain Gymnasium loop gives on that episode, with a fresh copy of the
    agent. Only a net may differ, at ties: it is asked for a whole batch of runs, and rounds by the
    batch's shape. That shape is fixed, so `runs`, `workers` and resuming change nothing.

    Args:
        env: From `gym.make`, wrapped or not, or from `parallel_env`. It is left as it was.
        agents: Names and agents: functions of one observation, anything with Stable-Baselines3's
            `predict`, or `Wrapped` ones. A list under one name is one agent trained with several
            seeds, and its intervals count their spread. For a parallel env, an agent other than a
            scheduler is a policy for one link, and each link plays its own copy; or a dict with
            a policy for each of "link_0", "link_1" and so on.
        runs: Episodes for each agent. Run k is episode k after `env.reset(seed=seed)`.
        seed: Default: 0, unless some model is known to have trained on those runs.
        workers: Cores to use. The metrics do not depend on it.
        warmup: Slots at the start of each run that no metric counts, for long-run averages. The
            horizon includes them. The table then has no upper bound.
        deterministic: Passed on to `predict`. Default: True, unless sampling is clearly better.
        shuffled: On a fixed network, try each agent that is no scheduler with the links shuffled.
            One that does clearly worse is marked, and followed by "NAME, links shuffled".
        tails: Keep each run's distribution of ages, for metrics such as "age_p99".
        out: A folder for the results, and for finished blocks that a later call goes on from.
        overwrite: Take `out` even if it holds other work.
        cluster: A Dask client, or a scheduler's address, to use in place of `workers`.
        progress: Show a progress bar in a terminal or a notebook.

    Returns:
        Each agent's metrics by its name. Printed, they are a table with 95% intervals.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agents = {"UCB": laes_agents.UCB(env), "LAES": laes_agents.LAES(env, eta=30)}
        >>> results = laes_gym.evaluate(env, agents, runs=20)
        >>> results.difference("LAES", "UCB").low > 0
        True
    """
    runs = checks.whole("runs", runs, 1, MOST_RUNS)
    workers = checks.whole("workers", workers, 1, _MOST_WORKERS)
    shuffled = checks.flag("shuffled", shuffled)
    specs = planned(env, agents, seed, deterministic)
    if checks.whole("warmup", warmup, 0) >= (horizon := specs[0].settings.horizon):
        raise LaesError(f"A warmup of {warmup:,} leaves none of the {horizon:,} slots. Lower it.")
    specs = [spec._replace(warmup=int(warmup), tails=checks.flag("tails", tails)) for spec in specs]
    with _explaining_memory(specs, runs, workers), contextlib.ExitStack() as stack:
        with progress_bar("Trying the agents", None, progress):
            specs = made_fair(list(map(with_checked_mode, specs)), deterministic is None, shuffled)
        with progress_bar("Evaluating", runs * len(specs), progress) as report:
            store = None
            if out is not None:
                store = stack.enter_context(open_store(out, specs, runs, overwrite))
            played = _play_all(specs, runs, workers, cluster, store, report)
            specs = [with_findings(*pair) for pair in zip(specs, played, strict=True)]
        results = _results(specs, played)
        if store:
            store.finish(results)
    return results


def planned(
    env: EnvLike, agents: Mapping[str, object], seed: int | None, deterministic: bool | None
) -> list[AgentSpec]:
    """The specs with their seed. They act greedily, unless `deterministic` is False."""
    if seed is not None:
        seed = checks.whole("seed", seed, 0, TUNING_SEED - 1)
    specs = with_seed(agent_specs(env, agents), seed)
    if deterministic is None or checks.flag("deterministic", deterministic):
        return specs
    return [spec.sampling() for spec in specs]


@contextlib.contextmanager
def _explaining_memory(specs: Sequence[AgentSpec], runs: int, workers: int) -> Iterator[None]:
    """Refuse work that is too large at once. Should the memory end all the same, say so."""
    settings = specs[0].settings
    rules = settings.network.rules
    runs_at_once = min(runs, workers * lanes_for(settings))
    scratch_rows = 12
    state = (rules.rows + scratch_rows) * settings.network.links * runs_at_once
    # Each run has four metrics of links and three curves, and metrics are held three times over.
    of_links = (4 + len(rules.sums)) * settings.network.links
    of_curves = 3 * len(checkpoints(settings.horizon)) + BINS * specs[0].tails
    metrics = 3 * (of_links + of_curves) * runs * len(specs)
    size = 8 * (state + metrics)
    require_memory(size, "Ask for fewer runs, links or workers.")
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError:
        raise OutOfMemoryError(size) from None


def _plan(spec: AgentSpec, finished: Blocks, runs: int) -> Iterator[range]:
    """Ranges that cover the runs in order: those finished, and new ones up to whole blocks."""
    size = block_size(spec)
    usable = {block.start: block for block in sorted(finished, key=len) if block.stop <= runs}
    first = 0
    while first < runs:
        block = usable.get(first) or range(first, min(runs, (first // size + 1) * size))
        yield block
        first = block.stop


def _play_all(
    specs: Sequence[AgentSpec],
    runs: int,
    workers: int,
    cluster: "Client | str | None",
    store: Store | None,
    report: Report,
) -> list[Blocks]:
    """Each spec's blocks, in the order of their runs."""
    blocks = [store.finished(index) if store else {} for index in range(len(specs))]
    plans = [list(_plan(*pair, runs)) for pair in zip(specs, blocks, strict=True)]
    tasks = [
        Task(i, block) for i, plan in enumerate(plans) for block in plan if block not in blocks[i]
    ]
    tasks.sort(key=lambda task: task.runs.start)
    report(runs * len(specs) - sum(len(task.runs) for task in tasks))
    if cluster is None:
        playing = locally(specs, tasks, workers, report)
    else:
        playing = on_cluster(specs, tasks, cluster, report)
    with contextlib.closing(playing):
        for task, metrics in playing:
            blocks[task.spec][task.runs] = metrics
            if store:
                store.put(task.spec, task.runs, metrics)
    return [
        {block: finished[block] for block in plan}
        for finished, plan in zip(blocks, plans, strict=True)
    ]


def _agent_results(members: Sequence[tuple[AgentSpec, Blocks]]) -> AgentResults:
    """Those of one entry, from each of its training seeds."""
    by_seed = [joined(list(blocks.values())) for _, blocks in members]
    stacked = {
        name: np.stack([metrics[name] for metrics in by_seed])
        for name in by_seed[0]
        if name not in FINDINGS
    }
    facts = (with_model_record(spec).facts for spec, _ in members)
    return AgentResults(functools.reduce(AgentFacts.with_other_seed, facts), stacked)


def _results(specs: Sequence[AgentSpec], played: Sequence[Blocks]) -> Results:
    by_name = itertools.groupby(zip(specs, played, strict=True), lambda pair: pair[0].name)
    agents = {name: _agent_results(list(members)) for name, members in by_name}
    first = specs[0]
    slots = first.warmup + checkpoints(first.settings.horizon - first.warmup)
    results = Results(agents, first.settings, first.seed, slots, warmup=first.warmup)
    results.libraries = library_versions(specs)
    return results

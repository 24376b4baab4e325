"""`evaluate`: plan the blocks of runs, have them played, and put the results together."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from laes_gym.base import checks
from laes_gym.base.errors import LaesError, OutOfMemoryError
from laes_gym.base.memory import require_memory
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.agent_specs import AgentSpec, agent_specs
from laes_gym.evaluation.checking import unrepeated_run, with_checked_mode
from laes_gym.evaluation.cluster import on_cluster
from laes_gym.evaluation.compiled_rollouts import Report
from laes_gym.evaluation.modes import warn_of_flags
from laes_gym.evaluation.provenance import library_versions, model_records
from laes_gym.evaluation.recording import Metrics, checkpoints, joined
from laes_gym.evaluation.rollouts import block_size, play
from laes_gym.evaluation.store import Store, open_store
from laes_gym.evaluation.workers import Task, locally
from laes_gym.results.metrics import AgentResults
from laes_gym.results.results import Results
from laes_gym.simulator.settings import EnvLike
from laes_gym.simulator.simulator import lanes_for
from laes_gym.storage.archive import PathLike

if TYPE_CHECKING:
    from distributed import Client

MOST_RUNS = 10_000_000  # These two limits only catch a slip of the keyboard.
_MOST_WORKERS = 1024
_MOSTLY_TIED = 0.9  # With a greater share of slots decided by ties, a table says so.

Blocks = dict[range, Metrics]


def evaluate(
    env: EnvLike,
    agents: Mapping[str, object],
    runs: int = 100,
    seed: int = 0,
    workers: int = 1,
    *,
    warmup: int = 0,
    deterministic: bool = True,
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
        workers: Cores to use. The metrics do not depend on it.
        warmup: Slots at the start of each run that no metric counts, for long-run averages. The
            horizon includes them. The table then has no upper bound.
        deterministic: Passed on to `predict`.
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
    seed = checks.whole("seed", seed, 0, TUNING_SEED - 1)
    workers = checks.whole("workers", workers, 1, _MOST_WORKERS)
    specs = agent_specs(env, agents, seed, checks.flag("deterministic", deterministic))
    if checks.whole("warmup", warmup, 0) >= (horizon := specs[0].settings.horizon):
        raise LaesError(f"A warmup of {warmup:,} leaves none of the {horizon:,} slots. Lower it.")
    specs = [spec._replace(warmup=int(warmup)) for spec in specs]
    with _explaining_memory(specs, runs, workers), contextlib.ExitStack() as stack:
        with progress_bar("Evaluating", runs * len(specs), progress) as report:
            specs = list(map(with_checked_mode, specs))
            store = None
            if out is not None:
                store = stack.enter_context(open_store(out, specs, runs, overwrite))
            played = _play_all(specs, runs, workers, cluster, store, report)
            specs = [_checked(*pair) for pair in zip(specs, played, strict=True)]
        results = _results(specs, played)
        if store:
            store.finish(results)
    return results


@contextlib.contextmanager
def _explaining_memory(specs: Sequence[AgentSpec], runs: int, workers: int) -> Iterator[None]:
    """Refuse work that is too large at once. Should the memory end all the same, say so."""
    settings = specs[0].settings
    rules = settings.network.rules
    runs_at_once = min(runs, workers * lanes_for(settings))
    # The state and its scratch copies; and the metrics of links and curves, each copied twice.
    per_link = (rules.rows + 12) * runs_at_once + 3 * (4 + len(rules.sums)) * runs * len(specs)
    per_run = 3 * 3 * len(checkpoints(settings.horizon)) * len(specs)
    size = 8 * (settings.network.links * per_link + per_run * runs)
    require_memory(size, "Ask for fewer runs, links or workers.")
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError:
        raise OutOfMemoryError(size) from None


def held_out(env: EnvLike, agent: object, runs: int) -> Metrics:
    """The metrics of a few runs that `evaluate` never plays, for learning curves."""
    with warnings.catch_warnings(action="ignore"):
        (spec,) = agent_specs(env, {"trial": agent}, TUNING_SEED, True)
    return play(spec, range(runs))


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


def _checked(spec: AgentSpec, blocks: Blocks) -> AgentSpec:
    """Mark what playing showed. A user's code is played again here, to see that it repeats."""
    findings = {
        name
        for block in blocks.values()
        for name, metric in block.items()
        if name[0] == "_" and metric.any()
    }
    if "_oracle" in findings:
        spec = spec._replace(about=spec.about | {"oracle": True})
    if "_flags" in findings:
        warn_of_flags(spec.name, "If they are schedules, make the env with that mode.")
        spec = spec._replace(about=spec.about | {"note": "0 and 1 played as priorities"})
    if "_tied" in findings:
        tied_share = float(np.concatenate([block["_tied"] for block in blocks.values()]).mean())
        if tied_share > _MOSTLY_TIED:
            spec = spec._replace(about=spec.about | {"tied_share": tied_share})
    if not spec.has_user_code:
        return spec
    if (run := unrepeated_run(spec, blocks)) is None:
        return spec
    warnings.warn(
        f"The agent {spec.name!r} does not repeat: run {run} gave other metrics when played "
        "again. It keeps state outside itself, such as in a global or a class attribute, or draws "
        "from a generator that cannot be seeded. Keep both on the agent.",
        stacklevel=3,
    )
    return spec._replace(about=spec.about | {"note": "does not repeat"})


def _results(specs: Sequence[AgentSpec], played: Sequence[Blocks]) -> Results:
    agents = {}
    first = specs[0]
    for name in dict.fromkeys(spec.name for spec in specs):
        member_places = [index for index, spec in enumerate(specs) if spec.name == name]
        members = [joined(list(played[index].values())) for index in member_places]
        stacked = {
            key: np.stack([member[key] for member in members])
            for key in members[0]
            if key[0] != "_"
        }
        abouts = [specs[index].about for index in member_places]
        about = {key: value for described in abouts for key, value in described.items()} | abouts[0]
        about["oracle"] = any(described["oracle"] for described in abouts)
        if models := model_records([specs[index] for index in member_places]):
            about["models"] = models
        agents[name] = AgentResults(about, stacked)
    slots = first.warmup + checkpoints(first.settings.horizon - first.warmup)
    results = Results(agents, first.settings, first.seed, slots, warmup=first.warmup)
    results.libraries = library_versions(specs)
    return results

"""One agent plays one block of runs.

The metrics of a run are those of `_loop`: a plain Gymnasium or PettingZoo loop, with a fresh copy
of the agent. The other ways give the same, for agents that are known to allow them.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.batch import row_of, rows_of
from laes_gym.envs.layers import WrapperError, started, stepped, time_limit
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.compiled_rollouts import Report, play_scheduler, simulator_for, unreported
from laes_gym.evaluation.link_policies import LinkPolicies
from laes_gym.evaluation.predictors import ActionGetter
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.recorded_batch import RecordedBatch
from laes_gym.evaluation.recording import Finding, Metrics, joined
from laes_gym.evaluation.sandbox import AgentSandbox
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import EnvLike
from laes_gym.simulator.simulator import Simulator, lanes_for

_SLOTS_A_REPORT = 250
_RUNS_ALONE_IN_A_BLOCK = 8  # Such runs are slow, and small blocks spread well over workers.
# The usual numbers of runs are multiples of these, so that no row is played in vain.
_ROWS_OF_A_BATCH = 100
_FEWER_ROWS = 50
_MANY_LINKS = 32  # With more, a batch has the fewer rows.


class AgentError(LaesError):
    """An agent failed as it played."""


@contextlib.contextmanager
def _errors_attributed(spec: AgentSpec, simulator: Simulator) -> Iterator[None]:
    try:
        yield
    except (MemoryError, WrapperError):
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, LaesError) else f"{type(error).__name__}: {error}"
        later = " or later" if spec.mode is ExecutionMode.COMPILED else ""
        raise AgentError(
            f"The agent {spec.name!r} failed in slot {simulator.slot}{later}: {cause}"
        ) from error


def _steps(spec: AgentSpec, agent: Any, env: Any, key: int) -> Iterator[bool]:
    """Play an episode. After each step, gives whether it has ended."""
    ask = ActionGetter(agent, spec.deterministic)
    masks_of = env.get_wrapper_attr("action_masks") if ask.takes_masks else None
    needs_batch = spec.mode is ExecutionMode.BATCH_OF_ONE
    in_a_batch = (1, *(env.action_space.shape or ()))
    # The run is pinned. This seed is for wrappers that draw from the env's `np_random`.
    observation = started(env, key)
    while True:
        masks = masks_of() if masks_of else None
        if needs_batch:
            observation = rows_of(observation, None)
            masks = None if masks is None else rows_of(masks, None)
        action = ask(observation, 1, masks)
        if np.shape(action) == in_a_batch or (needs_batch and isinstance(action, dict)):
            action = row_of(action, 0)
        observation, _, has_ended, _ = stepped(env, action)
        yield has_ended


def _episode(spec: AgentSpec, agent: Any, env: Any, key: int) -> Iterator[bool]:
    if isinstance(agent, LinkPolicies):
        return agent.steps(key, spec.deterministic)
    if isinstance(agent, Sb3Agent) and agent.needs_the_env:
        return agent.steps(env, key, spec.deterministic)
    return _steps(spec, agent, env, key)


def _loop(
    spec: AgentSpec, batch: RecordedBatch, agent: object, env: EnvLike, report: Report
) -> None:
    key = int(batch.pinned[0])
    horizon = spec.settings.horizon
    steps = 0
    reported = 0
    episode = _episode(spec, agent, env, key)
    while batch.recorded is None:
        has_ended = next(episode)
        steps += 1
        if has_ended and batch.recorded is None:
            raise LaesError(f"a wrapper ended the episode before its horizon of {horizon:,} slots.")
        if batch.slot >= reported + _SLOTS_A_REPORT:
            report((batch.slot - reported) / horizon)
            reported = batch.slot
    if time_limit(spec.env) == horizon != steps:
        raise LaesError(
            "a time limit counts steps, and these are not slots. Use `horizon` instead."
        )
    report(1 - reported / horizon)


def _in_batch(spec: AgentSpec, batch: RecordedBatch, agent: object, report: Report) -> None:
    ask = ActionGetter(agent, spec.deterministic)
    batch.reset(batch.pinned)
    observations = batch.observe()
    while batch.recorded is None:
        actions = ask(observations, batch.runs, batch.masks() if ask.takes_masks else None)
        observations = batch.step(actions, (batch.runs,))
        report(batch.runs / spec.settings.horizon)


def _scheduled(
    spec: AgentSpec, scheduler: Scheduler, keys: Keys, report: Report, row: int = 0
) -> Metrics:
    """`row` is that of the run to watch, if the spec watches one."""
    watched_run = row if spec.is_watched else None
    simulator = simulator_for(spec.settings, scheduler, keys, True, watched_run, spec.tails)
    with _errors_attributed(spec, simulator) if spec.has_user_code else contextlib.nullcontext():
        return play_scheduler(simulator, scheduler, report, spec.warmup)


def _in_sandbox(sandbox: AgentSandbox, agent: Any, env: EnvLike, report: Report) -> Metrics:
    spec = sandbox.spec
    batch = sandbox.batch
    if spec.is_scheduled:
        return _scheduled(spec, agent, batch.pinned, report, sandbox.row)
    batch.slot = 0
    with _errors_attributed(spec, batch):
        if spec.mode is ExecutionMode.BATCHED:
            _in_batch(spec, batch, agent, report)
        else:
            _loop(spec, batch, agent, env, report)
    assert batch.recorded is not None
    return batch.recorded | {
        Finding.ORACLE: np.full(batch.runs, float(bool(sandbox.oracles or batch.copies))),
        Finding.FLAGS: np.full(batch.runs, float(batch.got_flags)),
        Finding.TIED: batch.tied_share,
    }


class _UsedRandomnessError(BaseException):
    """The agent drew random numbers, so the runs of a block would depend on one another."""


def block_size(spec: AgentSpec) -> int:
    """The most runs that are played as one piece of work. A block starts at a multiple of it."""
    if spec.mode in (ExecutionMode.SINGLE, ExecutionMode.BATCH_OF_ONE):
        return _RUNS_ALONE_IN_A_BLOCK
    if spec.mode is ExecutionMode.BATCHED and spec.runs_a_net:
        return _ROWS_OF_A_BATCH if spec.settings.network.links <= _MANY_LINKS else _FEWER_ROWS
    return lanes_for(spec.settings)


def _play_batch(spec: AgentSpec, keys: Keys, rows: slice, report: Report) -> Metrics:
    """The metrics of those rows of a batch."""
    sandbox = AgentSandbox(spec, len(keys), rows.start)
    share_wanted = len(keys[rows]) / len(keys)
    must_not_draw = not spec.may_sample_in_batch
    calls = 0
    reported = 0.0
    with sandbox.fresh(keys) as (agent, env):
        randomness = Randomness(agent)
        randomness.note()

        def watch(runs: float) -> None:
            nonlocal calls, reported
            calls += 1
            reported += runs
            report(runs * share_wanted)
            is_last = reported > len(keys) - runs / 2
            # Looking is slow, so it is done after 1, 2, 4, ... calls, and at the end.
            is_due = calls.bit_count() == 1 or is_last
            if is_due and must_not_draw and randomness.was_used():
                report(-reported * share_wanted)
                raise _UsedRandomnessError

        metrics = _in_sandbox(sandbox, agent, env, watch)
    return {name: metric[rows] for name, metric in metrics.items()}


def _play_together(spec: AgentSpec, runs: range, report: Report) -> Metrics:
    """Play runs of one block, each in its own row of a batch that always has the same shape.

    A float32 net rounds differently in a batch of another shape, and that decides ties between
    equal links. An agent that may sample plays the whole block, and so draws alike whichever runs
    are wanted. For any other, the rows that are not wanted play copies of the first that is.
    """
    wanted = run_keys(spec.seed, runs)
    if not spec.runs_a_net:  # Its weights are float64 numbers, worked out link by link.
        return _play_batch(spec, wanted, slice(0, len(runs)), report)
    first_row = runs.start % block_size(spec)
    rows = slice(first_row, first_row + len(runs))
    if spec.may_sample_in_batch:
        first_run = runs.start - first_row
        keys = run_keys(spec.seed, range(first_run, first_run + block_size(spec)))
    else:
        keys = np.full(block_size(spec), wanted[0])
        keys[rows] = wanted
    return _play_batch(spec, keys, rows, report)


def play(spec: AgentSpec, runs: range, report: Report = unreported) -> Metrics:
    """The metrics of each run. They do not depend on which other runs are played with it."""
    keys = run_keys(spec.seed, runs)
    if spec.mode is ExecutionMode.COMPILED:
        return _scheduled(spec, spec.agent, keys, report)
    if spec.mode is ExecutionMode.BATCHED:
        in_block = block_size(spec) - runs.start % block_size(spec)
        if len(runs) > in_block:
            return joined([play(spec, part, report) for part in (runs[:in_block], runs[in_block:])])
        with contextlib.suppress(_UsedRandomnessError):
            return _play_together(spec, runs, report)
    sandbox = AgentSandbox(spec, 1)
    blocks = []
    for key in keys[:, None]:
        with sandbox.fresh(key) as (agent, env):
            blocks.append(_in_sandbox(sandbox, agent, env, report))
    return joined(blocks)


def play_in_any_batch(spec: AgentSpec, runs: range) -> Metrics:
    """For trials, which need only repeat as a whole. An agent's draws may then mix the runs."""
    if spec.mode is not ExecutionMode.BATCHED:
        return play(spec, runs)
    sandbox = AgentSandbox(spec, len(runs))
    with sandbox.fresh(run_keys(spec.seed, runs)) as (agent, env):
        return _in_sandbox(sandbox, agent, env, unreported)

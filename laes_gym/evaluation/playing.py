"""One agent plays one block of runs.

The figures of a run are those of `_loop`: a plain Gymnasium loop, with a fresh copy of the agent.
The other ways give the same, for agents that are known to allow them.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.batch import row_of
from laes_gym.evaluation.entries import Entry, Way
from laes_gym.evaluation.predictors import Asker
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.recording import Figures, joined
from laes_gym.evaluation.scheduled import Report, play_scheduler, simulator_for, unreported
from laes_gym.evaluation.stage import RecordedBatch, Stage
from laes_gym.evaluation.wrappers import time_limit
from laes_gym.simulator.simulator import Simulator

_SLOTS_A_REPORT = 250


class AgentError(LaesError):
    """An agent failed as it played."""


@contextlib.contextmanager
def _blaming(entry: Entry, simulator: Simulator) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, LaesError) else f"{type(error).__name__}: {error}"
        raise AgentError(
            f"The agent {entry.name!r} failed in slot {simulator.slot}: {cause}"
        ) from error


def _as_batch(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {name: _as_batch(part) for name, part in observation.items()}
    return None if observation is None else np.asarray(observation)[None]


def _loop(entry: Entry, batch: RecordedBatch, agent: Any, env: Any, report: Report) -> None:
    ask, horizon = Asker(agent, entry.deterministic), entry.settings.horizon
    masks_of = env.get_wrapper_attr("action_masks") if ask.takes_masks else lambda: None
    shown = _as_batch if entry.way is Way.BATCH_OF_ONE else lambda seen: seen
    in_a_batch, steps, reported = (1, *(env.action_space.shape or ())), 0, 0
    # The run is pinned. This seed is for wrappers that draw from the env's `np_random`.
    observation, _ = env.reset(seed=int(batch.pinned[0]))
    while batch.recorded is None:
        action = ask(shown(observation), 1, shown(masks_of()))
        if np.shape(action) == in_a_batch or (isinstance(action, dict) and shown is _as_batch):
            action = row_of(action, 0)
        observation, _, terminated, truncated, _ = env.step(action)
        steps += 1
        if (terminated or truncated) and batch.recorded is None:
            raise LaesError(f"a wrapper ended the episode before its horizon of {horizon:,} slots.")
        if batch.slot >= reported + _SLOTS_A_REPORT:
            report((batch.slot - reported) / horizon)
            reported = batch.slot
    if time_limit(entry.env) == horizon != steps:
        raise LaesError(
            "a time limit counts steps, and these are not slots. Use `horizon` instead."
        )
    report(1 - reported / horizon)


def _together(entry: Entry, batch: RecordedBatch, agent: Any, report: Report) -> None:
    ask = Asker(agent, entry.deterministic)
    batch.reset(batch.pinned)
    observations = batch.observe()
    while batch.recorded is None:
        actions = ask(observations, batch.runs, batch.masks() if ask.takes_masks else None)
        observations, _ = batch.step(actions, (batch.runs,))
        report(batch.runs / entry.settings.horizon)


def _scheduled(entry: Entry, scheduler: Any, keys: Keys, report: Report) -> Figures:
    simulator = simulator_for(entry.settings, scheduler, keys, regret=True)
    with _blaming(entry, simulator) if scheduler.has_user_code else contextlib.nullcontext():
        return play_scheduler(simulator, scheduler, report)


def _on_stage(stage: Stage, agent: Any, env: Any, report: Report) -> Figures:
    entry, batch = stage.entry, stage.batch
    if entry.is_scheduled:
        return _scheduled(entry, agent, batch.pinned, report)
    batch.slot = 0
    with _blaming(entry, batch):
        if entry.way is Way.TOGETHER:
            _together(entry, batch, agent, report)
        else:
            _loop(entry, batch, agent, env, report)
    assert batch.recorded is not None
    return batch.recorded


class _DrewError(BaseException):
    """The agent drew random numbers, so the runs of a block would depend on one another."""


def _play_together(entry: Entry, keys: Keys, report: Report) -> Figures:
    stage, calls, reported = Stage(entry, len(keys)), 0, 0.0
    with stage.fresh(keys) as (agent, env):
        randomness = Randomness(agent)
        randomness.note()

        def watch(runs: float) -> None:
            nonlocal calls, reported
            calls, reported = calls + 1, reported + runs
            report(runs)
            is_last = reported > len(keys) - runs / 2
            if (calls.bit_count() == 1 or is_last) and randomness.was_used():
                report(-reported)
                raise _DrewError

        return _on_stage(stage, agent, env, watch)


def play(entry: Entry, runs: range, report: Report = unreported) -> Figures:
    """The figures of each run. They do not depend on which other runs are in the block."""
    keys = run_keys(entry.seed, runs)
    if entry.way is Way.COMPILED:
        return _scheduled(entry, entry.agent, keys, report)
    if entry.way is Way.TOGETHER and len(runs) > 1:
        with contextlib.suppress(_DrewError):
            return _play_together(entry, keys, report)
    stage, blocks = Stage(entry, 1), []
    for key in keys[:, None]:
        with stage.fresh(key) as (agent, env):
            blocks.append(_on_stage(stage, agent, env, report))
    return joined(blocks)

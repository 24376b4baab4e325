"""What cannot be known of an agent is found out by playing it."""

import warnings
from collections.abc import Mapping

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.layers import probe
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.predictors import check_spaces
from laes_gym.evaluation.recording import Metrics, agree
from laes_gym.evaluation.rollouts import AgentError, play
from laes_gym.evaluation.sandbox import AgentSandbox
from laes_gym.evaluation.sb3 import Sb3Agent, has_negative

_TRIAL_RUNS = 3  # The runs of the batch on which an agent's `batched` is checked.
_TRIAL_SLOTS = 1000  # Longer episodes are cut short for that check.
_REPEATED_RUNS = 2  # Those that are played again, to see that an agent repeats.


def _shortened(spec: AgentSpec, slots: int) -> AgentSpec:
    return spec._replace(settings=spec.settings.changed(horizon=min(spec.settings.horizon, slots)))


def _check_sandbox(spec: AgentSpec) -> None:
    sandbox = AgentSandbox(spec, 1)
    try:
        with sandbox.fresh(run_keys(spec.seed, 0)) as (agent, env):
            check_spaces(agent, env)
            is_unscaled = isinstance(agent, Sb3Agent) and agent.lost_statistics
            if is_unscaled and not any(map(has_negative, probe(env))):
                agent.refuse_plain_observations()
    except Exception as error:
        raise LaesError(f"The agent {spec.name!r} cannot play: {error}") from error
    if sandbox.copier.failure:
        warnings.warn(
            f"The agent {spec.name!r} cannot be copied whole ({sandbox.copier.failure}). Its runs "
            "share what cannot be copied, so that must keep nothing from one run to the next.",
            stacklevel=2,
        )


def _unbatched_mode(spec: AgentSpec) -> ExecutionMode:
    """An agent gets a batch only if it cannot answer the very first observation on its own."""
    try:
        play(_shortened(spec, 1), range(1))
    except AgentError as error:
        try:
            play(_shortened(spec, 1)._replace(mode=ExecutionMode.BATCH_OF_ONE), range(1))
        except AgentError:
            raise error from error.__cause__
        return ExecutionMode.BATCH_OF_ONE
    return ExecutionMode.SINGLE


def _batched_mode(spec: AgentSpec) -> ExecutionMode:
    """Hold a user's word that rows are answered on their own against a few runs.

    A net of Stable-Baselines3's may round differently when it is asked for one row. So it is
    compared in a batch of the same shape, whose other rows differ.
    """
    trial = _shortened(spec, _TRIAL_SLOTS)
    last = range(_TRIAL_RUNS - 1, _TRIAL_RUNS)
    is_net = isinstance(spec.agent, Sb3Agent)
    alone = trial if is_net else trial._replace(mode=ExecutionMode.BATCH_OF_ONE)
    if agree(play(trial, range(_TRIAL_RUNS)), -1, play(alone, last)):
        return ExecutionMode.BATCHED
    warnings.warn(
        f"The agent {spec.name!r} gave a run other metrics in a batch than alone, so it plays one "
        "run at a time.",
        stacklevel=2,
    )
    return ExecutionMode.SINGLE if spec.is_scheduled else ExecutionMode.BATCH_OF_ONE


def with_checked_mode(spec: AgentSpec) -> AgentSpec:
    """The spec with the way in which it is to play."""
    if spec.mode is ExecutionMode.COMPILED:
        return spec
    _check_sandbox(spec)
    if spec.mode is ExecutionMode.SINGLE:
        return spec._replace(mode=_unbatched_mode(spec))
    return spec if spec.is_stock else spec._replace(mode=_batched_mode(spec))


def changed_run(spec: AgentSpec, blocks: Mapping[range, Metrics], most: int) -> int | None:
    """Play some of these runs again; give one whose metrics differ now, if any does.

    Where many runs cost little more than one, it is the first block. Else it is `most` runs.
    """
    ordered = sorted(blocks, key=lambda block: block.start)
    again = ordered[:1]
    if spec.mode not in (ExecutionMode.COMPILED, ExecutionMode.BATCHED):
        runs = [run for block in ordered for run in block]
        places = np.unique(np.linspace(0, len(runs) - 1, min(most, len(runs))).astype(int))
        again = [range(runs[place], runs[place] + 1) for place in places]
    for runs_again in again:
        metrics = play(spec, runs_again)
        block = next(
            block for block in ordered if runs_again[0] in block and runs_again[-1] in block
        )
        for row, run in enumerate(runs_again):
            if not agree(
                blocks[block], run - block.start, {k: v[row:] for k, v in metrics.items()}
            ):
                return run
    return None


def unrepeated_run(spec: AgentSpec, blocks: Mapping[range, Metrics]) -> int | None:
    """Of blocks that were just played, a run that gives other metrics a second time."""
    last = max(blocks, key=lambda block: block.start)
    if spec.mode is ExecutionMode.BATCHED:
        # The whole block, which costs no more than a part of it.
        blocks = {last: blocks[last]}
    elif spec.mode is ExecutionMode.COMPILED:
        tail = slice(-_REPEATED_RUNS, None)
        blocks = {last[tail]: {name: metric[tail] for name, metric in blocks[last].items()}}
    return changed_run(spec, blocks, _REPEATED_RUNS)

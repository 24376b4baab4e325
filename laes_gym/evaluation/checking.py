"""What cannot be known of an agent is found out by playing it."""

import warnings
from collections.abc import Mapping

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import run_keys
from laes_gym.evaluation.agent_specs import AgentSpec, ExecutionMode
from laes_gym.evaluation.predictors import check_spaces
from laes_gym.evaluation.recording import Finding, Metrics, agree
from laes_gym.evaluation.rollouts import AgentError, play
from laes_gym.evaluation.sandbox import AgentSandbox

_TRIAL_RUNS = 3  # The runs of the batch on which an agent's `batched` is checked.
_TRIAL_SLOTS = 1000  # Longer episodes are cut short for that check.
_REPEATED_RUNS = 2  # Those that are played again, to see that an agent repeats.
_MOSTLY_TIED = 0.9  # With a greater share of slots decided by ties, a table says so.


def _check_sandbox(spec: AgentSpec) -> None:
    try:
        with AgentSandbox(spec, 1).fresh(run_keys(spec.seed, 0)) as (agent, env):
            check_spaces(agent, env)
    except Exception as error:
        raise LaesError(f"The agent {spec.name!r} cannot play: {error}") from error


def _unbatched_mode(spec: AgentSpec) -> ExecutionMode:
    """An agent gets a batch only if it cannot answer the very first observation on its own."""
    try:
        play(spec.shortened(1), range(1))
    except AgentError as error:
        try:
            play(spec.shortened(1)._replace(mode=ExecutionMode.BATCH_OF_ONE), range(1))
        except AgentError:
            raise error from error.__cause__
        return ExecutionMode.BATCH_OF_ONE
    return ExecutionMode.SINGLE


def _batched_mode(spec: AgentSpec) -> ExecutionMode:
    """Hold a user's word that rows are answered on their own against a few runs.

    A net of Stable-Baselines3's may round differently when it is asked for one row. So it is
    compared in a batch of the same shape, whose other rows differ.
    """
    trial = spec.shortened(_TRIAL_SLOTS)
    last = range(_TRIAL_RUNS - 1, _TRIAL_RUNS)
    is_net = spec.model is not None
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


def changed_run(spec: AgentSpec, runs: range, earlier: Metrics) -> int | None:
    """Play these runs again; give the first whose metrics differ now, if any does."""
    metrics = play(spec, runs)
    for row, run in enumerate(runs):
        if not agree(earlier, row, {name: metric[row:] for name, metric in metrics.items()}):
            return run
    return None


def unrepeated_run(spec: AgentSpec, blocks: Mapping[range, Metrics]) -> int | None:
    """Of blocks that were just played, one of the last runs that gives other metrics again."""
    last = max(blocks, key=lambda block: block.start)
    tail = slice(-_REPEATED_RUNS, None)
    return changed_run(
        spec, last[tail], {name: metric[tail] for name, metric in blocks[last].items()}
    )


def with_findings(spec: AgentSpec, blocks: Mapping[range, Metrics]) -> AgentSpec:
    """Mark what playing showed. A user's code is played again here, to see that it repeats."""
    facts = spec.facts
    found = {
        finding: np.concatenate([block[finding] for block in blocks.values()]).mean()
        for finding in (Finding.ORACLE, Finding.FLAGS, Finding.TIED)
        if all(finding in block for block in blocks.values())
    }
    if found.get(Finding.ORACLE):
        facts = facts.changed(oracle=True)
    if found.get(Finding.FLAGS):
        warn_of_flags(spec.name, "If they are schedules, make the env with that mode.")
        facts = facts.noting("0 and 1 played as priorities")
    if found.get(Finding.TIED, 0) > _MOSTLY_TIED:
        facts = facts.changed(tied_share=float(found[Finding.TIED]))
    if spec.has_user_code and (run := unrepeated_run(spec, blocks)) is not None:
        _report_unrepeated(spec, run)
        facts = facts.noting("does not repeat")
    return spec._replace(facts=facts)


def _report_unrepeated(spec: AgentSpec, run: int) -> None:
    """Draws that cannot be seeded leave a score true. State that runs share does not."""
    finding = (
        f"The agent {spec.name!r} does not repeat: run {run} gave other metrics a second time."
    )
    if spec.mode is not ExecutionMode.COMPILED and (
        failure := AgentSandbox(spec, 1).copier.failure
    ):
        raise LaesError(
            f"{finding} A part of it cannot be copied ({failure}), so one run can pass what it has "
            "learned to the next. Make that part within the run, or let it be copied."
        )
    warnings.warn(
        f"{finding} It draws from a generator that cannot be seeded, or keeps state outside "
        "Python, such as in a file. Keep both on the agent.",
        stacklevel=4,
    )


def warn_of_flags(name: str, outcome: str) -> None:
    warnings.warn(
        f'The agent {name!r} gives integers 0 and 1, as for action="binary". Under '
        f'action="priority" a link at 0 may send too. {outcome}',
        stacklevel=4,
    )

"""What cannot be known of an agent is found out by playing it."""

import warnings
from collections.abc import Mapping

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import run_keys
from laes_gym.evaluation.entries import Entry, Way
from laes_gym.evaluation.playing import AgentError, play
from laes_gym.evaluation.predictors import check_spaces
from laes_gym.evaluation.recording import Figures, agree
from laes_gym.evaluation.stage import Stage

_TRIAL_RUNS, _TRIAL_SLOTS = 3, 1000
_REPEATED_RUNS = 2


def _shortened(entry: Entry, slots: int) -> Entry:
    return entry._replace(
        settings=entry.settings.changed(horizon=min(entry.settings.horizon, slots))
    )


def _check_stage(entry: Entry) -> None:
    stage = Stage(entry, 1)
    try:
        with stage.fresh(run_keys(entry.seed, 0)) as (agent, env):
            check_spaces(agent, env)
    except Exception as error:
        raise LaesError(f"The agent {entry.name!r} cannot play: {error}") from error
    if stage.copier.failure:
        warnings.warn(
            f"The agent {entry.name!r} cannot be copied whole ({stage.copier.failure}). Its runs "
            "share what cannot be copied, so that must keep nothing from one run to the next.",
            stacklevel=2,
        )


def _way_alone(entry: Entry) -> Way:
    """An agent gets a batch only if it cannot answer the very first observation on its own."""
    try:
        play(_shortened(entry, 1), range(1))
    except AgentError as error:
        try:
            play(_shortened(entry, 1)._replace(way=Way.BATCH_OF_ONE), range(1))
        except AgentError:
            raise error from error.__cause__
        return Way.BATCH_OF_ONE
    return Way.ALONE


def _way_together(entry: Entry) -> Way:
    """Hold a user's word that rows are answered on their own against a few runs."""
    trial = _shortened(entry, _TRIAL_SLOTS)
    last = range(_TRIAL_RUNS - 1, _TRIAL_RUNS)
    if agree(play(trial, range(_TRIAL_RUNS)), -1, play(trial, last)):
        return Way.TOGETHER
    warnings.warn(
        f"The agent {entry.name!r} gave a run other figures in a batch than alone, so it plays one "
        "run at a time.",
        stacklevel=2,
    )
    return Way.ALONE if entry.is_scheduled else Way.BATCH_OF_ONE


def examined(entry: Entry) -> Entry:
    """The entry with the way in which it is to play."""
    if entry.way is Way.COMPILED:
        return entry
    _check_stage(entry)
    if entry.way is Way.ALONE:
        return entry._replace(way=_way_alone(entry))
    return entry if entry.is_stock else entry._replace(way=_way_together(entry))


def changed_run(entry: Entry, blocks: Mapping[range, Figures], most: int) -> int | None:
    """Play some of these runs again; give one whose figures differ now, if any does.

    Where many runs cost little more than one, it is the first block. Else it is `most` runs.
    """
    ordered = sorted(blocks, key=lambda block: block.start)
    again = ordered[:1]
    if entry.way not in (Way.COMPILED, Way.TOGETHER):
        runs = [run for block in ordered for run in block]
        places = np.unique(np.linspace(0, len(runs) - 1, min(most, len(runs))).astype(int))
        again = [range(runs[place], runs[place] + 1) for place in places]
    for runs_again in again:
        figures = play(entry, runs_again)
        block = next(
            block for block in ordered if runs_again[0] in block and runs_again[-1] in block
        )
        for row, run in enumerate(runs_again):
            if not agree(
                blocks[block], run - block.start, {k: v[row:] for k, v in figures.items()}
            ):
                return run
    return None


def unrepeated_run(entry: Entry, blocks: Mapping[range, Figures]) -> int | None:
    """Of blocks that were just played, a run that gives other figures a second time."""
    last = max(blocks, key=lambda block: block.start)
    if entry.way is Way.TOGETHER:
        # The whole block, since a net may round differently in a batch of another size.
        blocks = {last: blocks[last]}
    elif entry.way is Way.COMPILED:
        tail = slice(-_REPEATED_RUNS, None)
        blocks = {last[tail]: {name: figure[tail] for name, figure in blocks[last].items()}}
    return changed_run(entry, blocks, _REPEATED_RUNS)

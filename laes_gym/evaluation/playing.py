"""One agent plays one block of runs."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.batch import Batch, row_of
from laes_gym.evaluation.predictors import Predictor, one_torch_thread
from laes_gym.evaluation.randomness import Randomness
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.slot import play_slots

Player = Scheduler | Predictor
# By name, arrays whose first axis is the run.
Figures = dict[str, Floats]
# Plays at least one slot, and not beyond the one given.
Advance = Callable[[int], None]

# Compiled code cannot be interrupted, so it returns to Python about this often.
_SECONDS_A_CALL = 0.1
# Random generators are global, so agents written in Python take turns within a process.
_python_turn = threading.RLock()


class Entry(NamedTuple):
    """An agent (or one training seed of it) in one evaluation."""

    name: str
    player: Player
    settings: Settings
    seed: int
    with_regret: bool = True

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.player, Scheduler) and type(self.player).weigh is not None


class _PlayAloneError(Exception):
    """This agent has to play its runs one at a time."""


def checkpoints(horizon: int) -> Ints:
    """The numbers of slots after which curves are recorded: evenly spaced, and denser at first."""
    even = np.linspace(0, horizon, 91)[1:]
    early = np.geomspace(1, max(1, even[0]), 11)[:-1]
    return np.unique(np.ceil(np.append(early, even))).astype(int)


def _record(simulator: Simulator, keys: Keys, advance: Advance) -> Figures:
    simulator.reset(keys)
    horizon = simulator.settings.horizon
    slots = checkpoints(horizon)
    seen = np.empty((len(slots), *simulator.figures.shape))
    for index, checkpoint in enumerate(slots.tolist()):
        while simulator.slot < checkpoint:
            advance(checkpoint)
        seen[index] = simulator.figures
    curves = simulator.by_run(seen.transpose(1, 2, 0, 3))
    value, age = curves[:, layout.TOTAL_VALUE, -1], curves[:, layout.TOTAL_AGE]
    own_order = np.argsort(simulator.field(layout.ORIGIN), axis=1)
    deliveries = np.take_along_axis(simulator.field(layout.DELIVERIES), own_order, axis=1)
    return {
        "reward": simulator.reward(value, age[:, -1]) / horizon,
        "delivery_ratio": deliveries / horizon,
        "regret_curve": curves[:, layout.TOTAL_REGRET].copy(),
        # Mean age counts the ages before each slot: 0 in slot 0, and the last are left out.
        "mean_age_curve": (age - curves[:, layout.SLOT_AGE]) / slots,
    }


def _compiled(simulator: Simulator, scheduler: Scheduler, stop: threading.Event) -> Advance:
    rule, stride = scheduler.rule(), 1

    def advance(until: int) -> None:
        nonlocal stride
        if stop.is_set():
            raise KeyboardInterrupt
        first, began = simulator.slot, time.perf_counter()
        simulator.slot = min(until, first + stride)
        play_slots(simulator.parts, rule, simulator.blocks, first, simulator.slot)
        pace = (time.perf_counter() - began + 1e-7) / (simulator.slot - first)
        stride = max(1, int(_SECONDS_A_CALL / pace))

    return advance


def _weighing(simulator: Simulator, scheduler: Scheduler) -> Advance:
    rule = scheduler.rule()

    def advance(until: int) -> None:
        for state in simulator.state:
            scheduler.weigh_in_python(state, simulator.slot)
        play_slots(simulator.parts, rule, simulator.blocks, simulator.slot, simulator.slot + 1)
        simulator.slot += 1

    return advance


def _predicting(batch: Batch, predictor: Predictor, alone: bool) -> Advance:
    observations: Any = None
    state = None

    def advance(until: int) -> None:
        nonlocal observations, state
        observations = observations if batch.slot else batch.observe()
        masks = batch.masks() if predictor.takes_masks else None
        if alone:
            observations, masks = row_of(observations, 0), None if masks is None else masks[0]
        starts = np.full(batch.runs, batch.slot == 0)
        answer = predictor.predict(observations, state, starts, predictor.deterministic, masks)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise LaesError("predict must return a pair, (action, state); the state may be None.")
        actions, state = answer
        observations, _ = batch.step(actions, () if alone else (batch.runs,))

    return advance


def _play_in_python(entry: Entry, keys: Keys, randomness: Randomness, alone: bool) -> Figures:
    simulator: Simulator
    if isinstance(entry.player, Scheduler):
        simulator = Simulator(entry.settings, len(keys), entry.with_regret)
        step = _weighing(simulator, entry.player)
    else:
        simulator = Batch(entry.settings, len(keys), entry.with_regret)
        step = _predicting(simulator, entry.player, alone and not entry.player.takes_batches)

    def advance(until: int) -> None:
        try:
            step(until)
        except Exception as error:
            if not alone and simulator.slot == 0 and isinstance(entry.player, Predictor):
                entry.player.takes_batches = False
                raise _PlayAloneError from None
            raise LaesError(
                f"The agent {entry.name!r} failed in slot {simulator.slot}: "
                f"{type(error).__name__}: {error}"
            ) from error
        if not alone and simulator.slot == until and randomness.was_used():
            raise _PlayAloneError

    randomness.seed(int(keys[0]))
    return _record(simulator, keys, advance)


def play(entry: Entry, runs: range, stop: threading.Event | None = None) -> Figures:
    """The figures of each run. They do not depend on which other runs are in the block.

    An agent that draws random numbers, or cannot take a batch, plays one run at a time.
    """
    keys = run_keys(entry.seed, runs)
    if entry.is_compiled and isinstance(entry.player, Scheduler):
        simulator = Simulator(entry.settings, len(runs), entry.with_regret)
        return _record(
            simulator, keys, _compiled(simulator, entry.player, stop or threading.Event())
        )
    randomness = Randomness(entry.player)
    with _python_turn, randomness.borrowed(), one_torch_thread():
        try:
            return _play_in_python(entry, keys, randomness, alone=False)
        except _PlayAloneError:
            pass
        return joined(
            [_play_in_python(entry, key, randomness, alone=True) for key in keys[:, None]]
        )


def joined(blocks: list[Figures]) -> Figures:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

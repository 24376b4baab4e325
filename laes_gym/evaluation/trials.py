"""Runs that `evaluate` never plays, for tuning."""

import numpy as np

from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.evaluation.compiled_rollouts import Report, play_scheduler, simulator_for, unreported
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import lanes_for

_LINK_SLOTS = 2_560_000  # Links x slots x runs of one trial.
_LEAST_RUNS = 16
# On a large graph a trial gets this many steps of the solver: a quarter of a second or so.
_SOLVER_STEPS = 300_000_000
_SMALL_LINKS = 64
_LEAST_SLOTS = 50


def trial_size(settings: Settings, most_runs: int) -> tuple[Settings, int]:
    """The env and the runs for one trial. Work is counted and not timed, so trials repeat."""
    network = settings.network
    runs = min(most_runs, max(_LEAST_RUNS, _LINK_SLOTS // (settings.horizon * network.links)))
    steps = network.interference.steps()
    if network.links <= _SMALL_LINKS or not steps:
        return settings, runs
    slots = _SOLVER_STEPS // steps
    runs = min(runs, max(1, min(4, slots // _LEAST_SLOTS), slots // settings.horizon))
    return settings.changed(horizon=min(settings.horizon, max(_LEAST_SLOTS, slots // runs))), runs


def reward_apart(
    settings: Settings, scheduler: Scheduler, runs: int, report: Report = unreported
) -> float:
    """The scheduler's mean reward. The whole trial is reported as 1."""
    keys = run_keys(TUNING_SEED, range(runs))
    size = lanes_for(settings)
    rewards = []
    for first in range(0, runs, size):
        simulator = simulator_for(settings, scheduler, keys[first : first + size], measures=False)
        metrics = play_scheduler(simulator, scheduler, lambda played: report(played / runs))
        rewards.append(metrics["reward"])
    return float(np.concatenate(rewards).mean())

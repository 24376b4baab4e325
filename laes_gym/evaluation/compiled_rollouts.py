"""A scheduler of ours plays a block of runs in the simulator, with no observations or actions."""

import time
from collections.abc import Callable

from laes_gym.base.arrays import Keys
from laes_gym.envs.observations import Observations
from laes_gym.evaluation.recording import Metrics, Recorder
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

# Is told how many runs' worth of slots were played since it was last called. It may raise.
Report = Callable[[float], None]

# Compiled code cannot be interrupted, so it returns to Python about this often.
_SECONDS_A_CALL = 0.1


def unreported(runs: float) -> None:
    """A `Report` that nobody reads."""


def simulator_for(
    settings: Settings,
    scheduler: Scheduler,
    keys: Keys,
    measures: bool,
    watched_run: int | None = None,
    tails: bool = False,
) -> Simulator:
    """Without `measures`, the reward is the only metric that means anything."""
    simulator = Simulator(
        settings,
        len(keys),
        regret=measures,
        measures=measures,
        tails=tails,
        memory=scheduler.remembers,
        extra_rows=scheduler.extra_rows(settings),
        watched_run=watched_run,
    )
    simulator.splits_reward = scheduler.reads_reward(settings)
    simulator.reset(keys)
    if scheduler.extra_rows(settings):
        state = simulator.by_run(simulator.state)
        scheduler.start_episodes(settings, state, keys)
        simulator.state[:] = simulator.by_block(state)
    return simulator


def play_scheduler(
    simulator: Simulator, scheduler: Scheduler, report: Report, warmup: int = 0
) -> Metrics:
    """Play the runs to their end."""
    pipeline = simulator.pipeline(scheduler.decision_stages(simulator.settings))
    recorder = Recorder(simulator, warmup)
    stride = 1
    known_rows = []
    if scheduler.weigher is None:
        known_rows = Observations(scheduler.settings).known_rows_in(simulator.settings)
    while not recorder.is_done:
        first = simulator.slot
        began = time.perf_counter()
        if known_rows:
            known = simulator.by_run(simulator.state[:, known_rows])
            for row, values in scheduler.decide_in_python(simulator.settings, known, first).items():
                simulator.state[:, row] = simulator.by_block(values)
            stride = 1
        simulator.play(pipeline, min(recorder.due - first, stride))
        recorder.record_if_due()
        report(simulator.runs * (simulator.slot - first) / simulator.settings.horizon)
        pace = (time.perf_counter() - began + 1e-7) / (simulator.slot - first)
        stride = max(1, int(_SECONDS_A_CALL / pace))
    return recorder.metrics()

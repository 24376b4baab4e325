"""A scheduler of ours plays a block of runs in the simulator, with no observations or actions."""

import time
from collections.abc import Callable

from laes_gym.base.arrays import Keys
from laes_gym.compiled.layout import KNOWN_FIELDS, WEIGHT
from laes_gym.evaluation.recording import Figures, Recorder
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.slot import play_slots

# Is told how many runs' worth of slots were played since it was last called. It may raise.
Report = Callable[[float], None]

# Compiled code cannot be interrupted, so it returns to Python about this often.
_SECONDS_A_CALL = 0.1


def unreported(runs: float) -> None:
    """A `Report` that nobody reads."""


def simulator_for(settings: Settings, scheduler: Scheduler, keys: Keys, regret: bool) -> Simulator:
    simulator = Simulator(settings, len(keys), regret=regret, memory=scheduler.remembers)
    simulator.reset(keys)
    return simulator


def play_scheduler(simulator: Simulator, scheduler: Scheduler, report: Report) -> Figures:
    """Play the runs to their end."""
    rule, recorder, stride = scheduler.rule, Recorder(simulator), 1
    while not recorder.is_done:
        first, began = simulator.slot, time.perf_counter()
        if first >= simulator.supplied:
            simulator.supply()
        if scheduler.weigher is None:
            known = simulator.by_run(simulator.state[:, :KNOWN_FIELDS])
            simulator.state[:, WEIGHT] = simulator.by_block(scheduler.weigh_in_python(known, first))
            stride = 1
        last = min(recorder.due, simulator.supplied, first + stride)
        play_slots(simulator.parts, rule, simulator.blocks, first, last)
        simulator.slot = last
        recorder.note()
        report(simulator.runs * (last - first) / simulator.settings.horizon)
        pace = (time.perf_counter() - began + 1e-7) / (last - first)
        stride = max(1, int(_SECONDS_A_CALL / pace))
    return recorder.figures()

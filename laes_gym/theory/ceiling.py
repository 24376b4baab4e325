"""The figure that a table of rewards is held against."""

import contextlib
from typing import NamedTuple

from laes_gym.compiled import layout
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import deal
from laes_gym.theory import assumptions
from laes_gym.theory.bound import reward_bound
from laes_gym.theory.optimum import TooLargeError, solve
from laes_gym.theory.relaxation import relax

_QUICK_WORK = 3e9


class Ceiling(NamedTuple):
    """A long-run reward a slot; its kind is "optimum" or "upper bound". Or None, and why."""

    value: float | None
    kind: str
    reason: str = ""


def ceiling(settings: Settings, seed: int, runs: int) -> Ceiling:
    network, penalty = settings.network, settings.age_penalty
    try:
        assumptions.assume_long_run(network, penalty, "The theory")
    except assumptions.AssumptionError as error:
        return Ceiling(None, "none", str(error))
    if not assumptions.same_every_run(settings):
        truth = deal(settings, run_keys(seed, range(runs)))
        bounds = relax(network, truth[layout.MEAN], truth[layout.CHANCE], penalty).bound
        return Ceiling(float(bounds.mean()), "upper bound", ", on average over the runs' networks")
    with contextlib.suppress(TooLargeError):
        return Ceiling(solve(network, penalty, _QUICK_WORK).reward, "optimum")
    return Ceiling(reward_bound(network, penalty), "upper bound")

"""Tuning the multipliers of the solved index, so that it keeps its limits within an episode.

The solver's multipliers are right for the long run, and for a medium that is shared only on
average. So each is moved up or down, by what runs that no evaluation plays show of its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.evaluation.recording import Metrics
from laes_gym.evaluation.trials import metrics_apart
from laes_gym.results.limits import is_missed
from laes_gym.results.metrics import limited_metric
from laes_gym.scheduling.debt_play import DebtIndexPlay
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.theory.solver.solution import Solution

_ROUNDS = 10
_MOST_ROUNDS = 24  # While no round has kept all limits.
_LONGEST_HORIZON = 100_000  # Over more slots, the debts alone keep a limit.
# A round has at least the first number of slots, and for a rare event enough to see it this often.
_LEAST_SLOTS = 176_000
_EVENTS = 400
_MOST_SLOTS = 4_000_000
_LEAST_RUNS = 8
# A limit counts as kept if its average, plus this many standard errors, is within this share of it.
_STANDARD_ERRORS = 2
_KEPT = 0.01
_CLOSE = 0.0075  # The search aims this far inside of that, and ends once it is as near as that.
# Over 1,000 slots, an excess of 1% has moved a multiplier by about 5%: so far is the first step.
_STEP_PER_EXCESS = 5
_LEAST_STEP = 0.05
_LARGEST_STEP = math.log(8)
_FOR_ZERO = 16  # A limit of 0 starts this much dearer, since nothing is lost by keeping it surely.


class _Round(NamedTuple):
    play: DebtIndexPlay
    reward: float
    excess: Floats  # For each limit, as a share of it, beyond what counts as kept.


class _Search:
    def __init__(self, scheduler: Scheduler, solution: Solution) -> None:
        self._scheduler = scheduler
        self._solution = solution
        self._limits = solution.user_limits
        self.first = DebtIndexPlay(solution)
        self.is_zero: Bools = np.array([limit.is_zero for limit in self._limits])
        horizon = min(scheduler.settings.horizon, _LONGEST_HORIZON)
        self._settings = scheduler.settings.changed(horizon=horizon)
        rarities = (limit.costliest / limit.size for limit in self._limits if not limit.is_zero)
        slots = np.clip(_EVENTS * max(rarities, default=0), _LEAST_SLOTS, _MOST_SLOTS)
        self.runs = max(_LEAST_RUNS, round(slots / horizon))

    def metrics(self, play: DebtIndexPlay, runs: range) -> Metrics:
        self._scheduler.weigher = play
        return metrics_apart(self._settings, self._scheduler, runs, measures=True)

    def round_at(self, multipliers: Floats) -> _Round:
        play = self.first.at(self._solution.repriced(multipliers))
        metrics = self.metrics(play, range(self.runs))
        excess = []
        for limit in self._limits:
            averages = metrics[limited_metric(limit.constraint)][:, limit.links]
            beyond = limit.constraint.sign * averages.sum(axis=1) - limit.most
            margin = _STANDARD_ERRORS * beyond.std() / math.sqrt(self.runs)
            excess.append((beyond.mean() + margin) / limit.size - (0 if limit.is_zero else _KEPT))
        return _Round(play, float(metrics["reward"].mean()), np.array(excess))


def _best_round(search: _Search, solution: Solution) -> _Round:
    """Each multiplier has a step of its own, which doubles until it overshoots and then halves."""
    least = np.array([limit.least_multiplier for limit in solution.user_limits])
    multipliers = np.array([limit.multiplier for limit in solution.user_limits])
    multipliers[search.is_zero] = _FOR_ZERO * np.maximum(multipliers, least)[search.is_zero]
    steps = np.zeros(len(multipliers))
    has_turned = np.zeros(len(multipliers), bool)
    rounds: list[_Round] = []
    kept: list[_Round] = []
    while len(rounds) < (_ROUNDS if kept else _MOST_ROUNDS):
        rounds.append(latest := search.round_at(multipliers))
        is_over = latest.excess > 0
        has_room = (latest.excess < -2 * _CLOSE) & (multipliers > 0) & ~search.is_zero
        if not is_over.any():
            kept.append(latest)
            if not has_room.any():
                break
        is_rescue = len(rounds) >= _ROUNDS  # From then on, multipliers only rise.
        directions = 1.0 * is_over - (has_room & (not is_rescue))
        turns = directions * steps < 0
        has_turned |= turns
        growth = np.where(turns, 0.5, np.where(has_turned & (not is_rescue), 1, 2))
        first = np.clip(_STEP_PER_EXCESS * abs(latest.excess + _CLOSE), _LEAST_STEP, math.log(2))
        sizes = np.minimum(np.where(steps == 0, first, growth * abs(steps)), _LARGEST_STEP)
        steps = np.where(directions == 0, steps, directions * sizes)
        multipliers = np.where(is_over & (multipliers == 0), least, multipliers)
        multipliers = multipliers * np.exp(directions * sizes)
    if kept:
        return max(kept, key=lambda candidate: candidate.reward)
    return min(rounds, key=lambda candidate: candidate.excess.max())


def keep_limits(scheduler: Scheduler, solution: Solution) -> None:
    """Give the scheduler the weigher that keeps the limits, or raise an error."""
    search = _Search(scheduler, solution)
    with progress_bar("Tuning the multipliers", None):
        best = _best_round(search, solution)
        fresh = search.metrics(best.play, range(search.runs, 2 * search.runs))
    for constraint in solution.constraints:
        if is_missed(constraint, fresh[limited_metric(constraint)][None]):
            is_priority = scheduler.settings.action == "priority"
            advice = 'Use action="weight", so that links can idle' if is_priority else "Loosen them"
            raise LaesError(
                f"SolvedIndex finds no multipliers that keep the limits of {constraint.name!r} "
                f"within {scheduler.settings.horizon:,} slots. {advice}; or lengthen the horizon, "
                "or try laes_agents.train."
            )

"""The figure that a table of rewards is held against: no scheduler can expect more on its runs."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import run_keys
from laes_gym.network.interference.base import Interference
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.network import Network
from laes_gym.simulator.settings import Settings
from laes_gym.theory import assumptions
from laes_gym.theory.alone import slots_inducted
from laes_gym.theory.bound import by_count
from laes_gym.theory.hindsight import SCALES, hindsight_bounds
from laes_gym.theory.optimum import TooLargeError, optimum_over_horizon
from laes_gym.theory.prices import SCHEDULES_SOLVED, gains_alone, links_in, priced_bounds

# Work is counted in steps, of which a core does about 1e9 a second.
_QUICK_WORK, _USUAL_WORK, _MOST_WORK = 3e9, 5e9, 2e11
_STEPS_A_LINK_SLOT, _STEPS_A_CHOICE = 40, 15
_LEAST_RUNS, _MOST_LINKS_AT_ONCE = 4, 2000


class Ceiling(NamedTuple):
    """A reward a slot over the runs' horizon; its kind is "optimum" or "upper bound".

    `reason` says how it was found, or why `value` is None.
    """

    value: float | None
    kind: str
    reason: str = ""


def _ages_are_the_state(settings: Settings) -> bool:
    with contextlib.suppress(assumptions.AssumptionError):
        assumptions.assume_ages_are_the_state(settings.network, "")
        return True
    return False


def _solved_exactly(interference: Interference) -> Interference:
    """A bound needs the very heaviest schedule. Leaving out conflicts only raises it."""
    is_too_large = isinstance(interference, ConflictGraph) and not interference.exact
    return interference.in_pieces() if is_too_large else interference  # type: ignore[attr-defined]


def _of_one_network(settings: Settings, network: Network) -> Ceiling:
    penalty, cost, horizon = settings.age_penalty, settings.age_cost, settings.horizon
    with contextlib.suppress(TooLargeError, assumptions.AssumptionError):
        best = optimum_over_horizon(network, penalty, cost, horizon, _QUICK_WORK)
        return Ceiling(best, "optimum", "by backward induction over all the ages")
    unshuffled, key = settings.changed(shuffle_links=False), run_keys(0, 0)
    bound, variance = priced_bounds(unshuffled, key, _solved_exactly(network.interference))
    found = {"a price for each link": float(bound[0] + 2 * np.sqrt(variance[0]))}
    if counted := by_count(network, penalty, cost):
        offers = counted.offers[None]
        prices = np.broadcast_to(counted.prices, offers.shape)
        gains = gains_alone(links_in(unshuffled, key), prices, offers, horizon)
        found["a price for each number of ON links"] = float(
            gains[0] + counted.prices @ counted.room
        )
    how = min(found, key=found.__getitem__)
    return Ceiling(found[how], "upper bound", f"by {how}")


def _work_a_run(settings: Settings, interference: Interference) -> float:
    links, horizon = settings.network.links, settings.horizon
    choosing = interference.steps() + _STEPS_A_CHOICE * links
    if _ages_are_the_state(settings):
        return SCHEDULES_SOLVED * choosing + _STEPS_A_LINK_SLOT * links * slots_inducted(horizon)
    planning = _STEPS_A_LINK_SLOT * len(SCALES) * links * horizon
    return (SCHEDULES_SOLVED + horizon) * choosing + planning


def _run_by_run(settings: Settings, keys: Keys, rewards: Floats) -> Ceiling:
    """Where all runs would be costly, the first ones show how far it lies above `rewards`."""
    from scipy.special import stdtrit

    interference, runs = _solved_exactly(settings.network.interference), len(keys)
    work, is_priced = _work_a_run(settings, interference), _ages_are_the_state(settings)
    count = min(runs, max(_LEAST_RUNS, int(_USUAL_WORK / work)))
    if count * work > _MOST_WORK:
        return Ceiling(None, "none", "It would take too long to find for runs of this size.")
    size = min(56, max(1, _MOST_LINKS_AT_ONCE // settings.network.links))
    bounds, variances = np.zeros(count), np.zeros(count)
    for first in range(0, count, size):
        own = slice(first, min(count, first + size))
        if is_priced:
            bounds[own], variances[own] = priced_bounds(settings, keys[own], interference)
        else:
            bounds[own] = hindsight_bounds(settings, keys[own], interference)
    how = "by a price for each link" + ("" if is_priced else ", which is told its own future")
    gaps, error = bounds - rewards[:count], 2 * math.sqrt(variances.sum()) / count
    if count < runs:
        error += stdtrit(count - 1, 0.975) * gaps.std(ddof=1) * math.sqrt(1 / count - 1 / runs)
        how += f"; estimated on {count} runs, with its error of {error:.2g} added"
    return Ceiling(float(rewards.mean() + gaps.mean() + error), "upper bound", how)


def ceiling(settings: Settings, seed: int, rewards: Floats) -> Ceiling:
    """For the runs of that seed, in which some good scheduler had these rewards."""
    network = settings.network
    try:
        with progress_bar("Finding the ceiling", None):
            is_one = assumptions.same_every_run(settings) and _ages_are_the_state(settings)
            if is_one and isinstance(network, Network):
                return _of_one_network(settings, network)
            return _run_by_run(settings, run_keys(seed, range(len(rewards))), rewards)
    except LaesError as error:  # A user's generator or cost that fails outside the runs played.
        return Ceiling(None, "none", str(error))

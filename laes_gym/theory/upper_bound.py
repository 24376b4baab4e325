"""The upper bound in a table of rewards. It depends on the env and the runs alone."""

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
from laes_gym.theory.hindsight import SCALES, hindsight_bounds
from laes_gym.theory.long_run_bound import by_count
from laes_gym.theory.optimum import TooLargeError, optimum_over_horizon
from laes_gym.theory.prices import SCHEDULES_SOLVED, links_in, priced_bounds, single_link_gains
from laes_gym.theory.relaxation import relax
from laes_gym.theory.single_link import slots_inducted
from laes_gym.theory.solver.reader import TooManyStatesError
from laes_gym.theory.solver.table_bound import solved_bound

# Work is counted in steps, of which a core does about 1e9 a second.
_QUICK_WORK, _USUAL_WORK, _MOST_WORK = 3e9, 5e9, 2e11
_STEPS_A_LINK_SLOT, _STEPS_A_CHOICE = 40, 15
_LEAST_RUNS, _MOST_LINKS_AT_ONCE, _CONTROLS_A_RUN = 4, 2000, 20
_PRICED = "by Lagrangian relaxation, with a price for each link"


class UpperBound(NamedTuple):
    """A reward per slot over the runs' horizon; its kind is "optimum" or "upper bound".

    `reason` says how it was found, or why `value` is None.
    """

    value: float | None
    kind: str
    reason: str = ""


def _solved_exactly(interference: Interference) -> Interference:
    """A bound needs the very heaviest schedule. Leaving out conflicts only raises it."""
    is_too_large = isinstance(interference, ConflictGraph) and not interference.exact
    return interference.in_pieces() if is_too_large else interference  # type: ignore[attr-defined]


def _trivial_bounds(settings: Settings, keys: Keys) -> Floats:
    """Each run's reward if the most valuable links always delivered, and every age were 1."""
    network, links = settings.network, links_in(settings, keys)
    means = links.means if network.values.independent else np.ones_like(links.means)
    at_once = _solved_exactly(network.interference).most_at_once(network.links)
    least_costs = np.array([part.up_to(1)[0] for part in settings.age_cost.parts])[links.index]
    bounds: Floats = np.sort(means)[:, -at_once:].sum(axis=1) - (links.penalties * least_costs).sum(
        axis=1
    )
    return bounds


def _of_one_network(settings: Settings, network: Network) -> UpperBound:
    penalty, cost, horizon = settings.age_penalty, settings.age_cost, settings.horizon
    with contextlib.suppress(TooLargeError, assumptions.AssumptionError):
        best = optimum_over_horizon(network, penalty, cost, horizon, _QUICK_WORK)
        # Constraints and older initial ages can only lower the optimum.
        is_plain = network.min_delivery is None and settings.oldest_age == horizon
        kind = "optimum" if is_plain else "upper bound"
        return UpperBound(best, kind, "by backward induction over all the ages")
    unshuffled, key = settings.changed(shuffle_links=False), run_keys(0, 0)
    bound, variance = priced_bounds(unshuffled, key, _solved_exactly(network.interference))
    found = {
        _PRICED: float(bound[0] + 2 * np.sqrt(variance[0])),
        "by serving the most valuable links at the least age": float(
            _trivial_bounds(unshuffled, key)[0]
        ),
    }
    if counted := by_count(network, penalty, cost):
        offers = counted.offers[None]
        prices = np.broadcast_to(counted.prices, offers.shape)
        gains = single_link_gains(links_in(unshuffled, key), prices, offers, horizon)
        found["by Lagrangian relaxation, with a price for each number of ON links"] = float(
            gains[0] + counted.prices @ counted.room
        )
    how = min(found, key=found.__getitem__)
    return UpperBound(found[how], "upper bound", how)


def _work_a_run(settings: Settings, interference: Interference) -> float:
    links, horizon = settings.network.links, settings.horizon
    choosing = interference.steps() + _STEPS_A_CHOICE * links
    if assumptions.ages_are_the_state(settings.network):
        return SCHEDULES_SOLVED * choosing + _STEPS_A_LINK_SLOT * links * slots_inducted(horizon)
    planning = _STEPS_A_LINK_SLOT * len(SCALES) * links * horizon
    return (SCHEDULES_SOLVED + horizon) * choosing + planning


def _long_run_bounds(settings: Settings, keys: Keys) -> Floats:
    """A cheap bound for each run's network. It varies between runs much as the true bound does."""
    network = settings.network
    limits = [(list(range(network.links)), network.interference.most_at_once(network.links))]
    parts = np.array_split(keys, -(-len(keys) * network.links // _MOST_LINKS_AT_ONCE))
    return np.concatenate([
        relax(links_in(settings, part), limits, network.channel_known).bound
        for part in parts if len(part)
    ])  # fmt: skip


def _estimated(settings: Settings, keys: Keys, bounds: Floats) -> tuple[float, float]:
    """The mean bound of all runs from that of the first, by a control variate; and its error."""
    from scipy.special import stdtrit

    count, runs = len(bounds), len(keys)
    controls = _long_run_bounds(settings, keys[: _CONTROLS_A_RUN * count])
    if not (bounds - controls[:count]).std() < bounds.std():
        controls = np.zeros(len(controls))
    gaps = bounds - controls[:count]
    variance = gaps.var(ddof=1) * (1 / count - 1 / runs) + controls.var(ddof=1) * (
        1 / len(controls) - 1 / runs
    )
    return float(controls.mean() + gaps.mean()), float(
        stdtrit(count - 1, 0.975) * math.sqrt(variance)
    )


def _run_by_run(settings: Settings, keys: Keys) -> UpperBound:
    """Where all runs would be costly, it is estimated from the first ones."""
    interference, runs = _solved_exactly(settings.network.interference), len(keys)
    work, is_priced = (
        _work_a_run(settings, interference),
        assumptions.ages_are_the_state(settings.network),
    )
    count = min(runs, max(_LEAST_RUNS, int(_USUAL_WORK / work)))
    if count * work > _MOST_WORK:
        return UpperBound(None, "none", "It would take too long to find for runs of this size.")
    size = min(56, max(1, _MOST_LINKS_AT_ONCE // settings.network.links))
    bounds, variances = np.zeros(count), np.zeros(count)
    for first in range(0, count, size):
        own = slice(first, min(count, first + size))
        if is_priced:
            bounds[own], variances[own] = priced_bounds(settings, keys[own], interference)
        else:
            bounds[own] = hindsight_bounds(settings, keys[own], interference)
    trivial = np.concatenate(
        [_trivial_bounds(settings, keys[it : it + 1000]) for it in range(0, runs, 1000)]
    )
    bounds = np.fmin(bounds, trivial[:count])
    how = _PRICED + ("" if is_priced else ", which is told its own future")
    mean, error = float(bounds.mean()), 2 * math.sqrt(variances.sum()) / count
    if count < runs:
        mean, sampling_error = _estimated(settings, keys, bounds)
        error += sampling_error
        how += f"; estimated on {count} runs, with its error of {error:.2g} added"
    return UpperBound(min(mean + error, float(trivial.mean())), "upper bound", how)


def _by_solver(settings: Settings, keys: Keys, may_waste: bool) -> UpperBound:
    try:
        value, method = solved_bound(settings, keys, may_waste)
    except TooManyStatesError:
        return UpperBound(
            None, "none", "Solving would take too long for a table. Call theory.solve."
        )
    except LaesError as error:
        return UpperBound(None, "none", str(error))
    return UpperBound(value, "upper bound", method)


def upper_bound(settings: Settings, seed: int, runs: int, may_waste: bool = True) -> UpperBound:
    """For the first runs of that seed. With `may_waste`, an agent may send on an OFF channel."""
    network, keys = settings.network, run_keys(seed, range(runs))
    is_plain, is_one = assumptions.ages_are_the_state(network), assumptions.same_every_run(settings)
    with progress_bar("Finding the upper bound", None):
        if network.mechanisms:
            return _by_solver(settings, keys, may_waste)
        try:
            if is_one and is_plain and isinstance(network, Network):
                return _of_one_network(settings, network)
            found = [_run_by_run(settings, keys)]
        except LaesError as error:  # A user's generator or cost that fails outside the runs played.
            return UpperBound(None, "none", str(error))
        if not is_plain and (is_one or not (network.channel_known or network.channels.independent)):
            # Without mechanisms, a collision only loses a packet.
            found.append(_by_solver(settings.changed(collisions=False), keys, False))
    return min(found, key=lambda it: math.inf if it.value is None else it.value)

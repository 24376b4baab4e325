"""The base model's bounds on the reward per slot over a table's own horizon and runs."""

import math
from collections.abc import Callable

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import run_keys
from laes_gym.network.interference.base import Interference
from laes_gym.simulator.settings import Settings
from laes_gym.theory import assumptions
from laes_gym.theory.base_model.hindsight import SCALES, hindsight_bounds
from laes_gym.theory.base_model.long_run_bound import by_count
from laes_gym.theory.base_model.optimum import age_optimum, optimum_over_horizon
from laes_gym.theory.base_model.prices import (
    SCHEDULES_SOLVED,
    links_in,
    priced_bounds,
    single_link_gains,
)
from laes_gym.theory.base_model.relaxation import relax_links
from laes_gym.theory.base_model.single_link import slots_inducted
from laes_gym.theory.bounds import Runs, UpperBound
from laes_gym.theory.mdp.bracket import TOLERANCE
from laes_gym.theory.mdp.budget import STEPS_PER_SECOND

OPTIMUM_SECONDS = 3.0
SAMPLE_SECONDS = 5.0
"""Where all runs would take longer than this, the bound is estimated from the first ones."""
_STEPS_PER_LINK_SLOT = 40
_STEPS_PER_CHOICE = 15
_LEAST_RUNS = 4
_MOST_LINKS_AT_ONCE = 2000
_MOST_RUNS_AT_ONCE = 56
_CONTROLS_PER_RUN = 20  # Networks whose long-run bound is a control variate, per sampled run.
_PRICED = "by Lagrangian relaxation, with a price for each link"


def _one_run(runs: Runs) -> Runs:
    """Where all runs have the same network, one stands for them."""
    if not (runs.settings.same_every_run and runs.settings.network.ages_are_the_state):
        return runs
    return Runs(runs.settings.changed(shuffle_links=False), run_keys(0, 0), runs.may_waste)


def by_induction(runs: Runs) -> UpperBound:
    settings = runs.settings
    network = assumptions.fixed(settings.network, "The exact optimum")
    optimum = age_optimum(network, settings.age_penalty, settings.age_cost, OPTIMUM_SECONDS)
    value = optimum_over_horizon(optimum, settings.horizon, OPTIMUM_SECONDS)
    # Constraints and older initial ages can only lower the optimum.
    is_plain = not network.all_constraints and settings.oldest_age == settings.horizon
    kind = "optimum" if is_plain and optimum.bracket.is_within(TOLERANCE) else "upper bound"
    return UpperBound(value, kind, "by backward induction over all the ages")


def _at_least_age(settings: Settings, keys: Keys) -> Floats:
    """Each run's reward if the most valuable links always delivered, and every age were 1."""
    network = settings.network
    links = links_in(settings, keys)
    means = links.means if network.values.independent else np.ones_like(links.means)
    at_once = network.interference.solved_exactly().most_at_once(network.links)
    least_costs = np.array([part.up_to(1)[0] for part in settings.age_cost.parts])[links.index]
    best_values = np.sort(means)[:, -at_once:].sum(axis=1)
    bounds: Floats = best_values - (links.penalties * least_costs).sum(axis=1)
    return bounds


def at_least_age(runs: Runs) -> UpperBound:
    settings, keys, _ = _one_run(runs)
    parts = np.array_split(keys, math.ceil(len(keys) / 1000))
    bounds = np.concatenate([_at_least_age(settings, part) for part in parts])
    method = "by serving the most valuable links at the least age"
    return UpperBound(float(bounds.mean()), "upper bound", method)


def by_count_of_on_links(runs: Runs) -> UpperBound:
    settings, keys, _ = _one_run(runs)
    network = assumptions.fixed(settings.network, "This bound")
    counted = by_count(network, settings.age_penalty, settings.age_cost)
    if counted is None:
        return UpperBound(None, "none")
    offers = counted.offers[None]
    prices = np.broadcast_to(counted.prices, offers.shape)
    gains = single_link_gains(links_in(settings, keys), prices, offers, settings.horizon)
    method = "by Lagrangian relaxation, with a price for each number of ON links"
    return UpperBound(float(gains[0] + counted.prices @ counted.room), "upper bound", method)


def _seconds_per_run(settings: Settings) -> float:
    links = settings.network.links
    horizon = settings.horizon
    choosing = settings.network.interference.solved_exactly().steps() + _STEPS_PER_CHOICE * links
    if settings.network.ages_are_the_state:
        planning = _STEPS_PER_LINK_SLOT * links * slots_inducted(horizon)
        return (SCHEDULES_SOLVED * choosing + planning) / STEPS_PER_SECOND
    planning = _STEPS_PER_LINK_SLOT * len(SCALES) * links * horizon
    return ((SCHEDULES_SOLVED + horizon) * choosing + planning) / STEPS_PER_SECOND


def _sample_size(runs: Runs) -> int:
    affordable = int(SAMPLE_SECONDS / _seconds_per_run(runs.settings))
    return min(len(runs.keys), max(_LEAST_RUNS, affordable))


def seconds_with_link_prices(runs: Runs) -> float:
    return _sample_size(_one_run(runs)) * _seconds_per_run(runs.settings)


def _long_run_bounds(settings: Settings, keys: Keys) -> Floats:
    """A cheap bound for each run's network. It varies between runs much as the true bound does."""
    network = settings.network
    limits = [(list(range(network.links)), network.interference.most_at_once(network.links))]
    parts = np.array_split(keys, math.ceil(len(keys) * network.links / _MOST_LINKS_AT_ONCE))
    samples = (links_in(settings, part) for part in parts if len(part))
    return np.concatenate(
        [relax_links(links, limits, network.channel_known).bound for links in samples]
    )


def _estimated(settings: Settings, keys: Keys, bounds: Floats) -> tuple[float, float]:
    """The mean bound of all runs from that of the first, by a control variate; and its error."""
    from scipy.special import stdtrit

    count = len(bounds)
    controls = _long_run_bounds(settings, keys[: _CONTROLS_PER_RUN * count])
    if not (bounds - controls[:count]).std() < bounds.std():
        controls = np.zeros(len(controls))
    gaps = bounds - controls[:count]
    variance_of_gaps = gaps.var(ddof=1) * (1 / count - 1 / len(keys))
    variance_of_controls = controls.var(ddof=1) * (1 / len(controls) - 1 / len(keys))
    error = stdtrit(count - 1, 0.975) * math.sqrt(variance_of_gaps + variance_of_controls)
    return float(controls.mean() + gaps.mean()), float(error)


def _run_by_run(
    runs: Runs,
    bounds_of: Callable[[Settings, Keys, Interference], tuple[Floats, Floats]],
    method: str,
) -> UpperBound:
    """`bounds_of` gives each run's bound, and the variance with which that is estimated."""
    settings, keys, _ = runs
    interference = settings.network.interference.solved_exactly()
    sample = keys[: _sample_size(runs)]
    size = min(_MOST_RUNS_AT_ONCE, max(1, _MOST_LINKS_AT_ONCE // settings.network.links))
    parts = (sample[first : first + size] for first in range(0, len(sample), size))
    bounds, variances = np.hstack([bounds_of(settings, part, interference) for part in parts])
    bounds = np.fmin(bounds, _at_least_age(settings, sample))
    mean = float(bounds.mean())
    error = 2 * math.sqrt(variances.sum()) / len(sample)
    if len(sample) < len(keys):
        mean, sampling_error = _estimated(settings, keys, bounds)
        error += sampling_error
        method += f"; estimated on {len(sample)} runs, with its error of {error:.2g} added"
    elif error > TOLERANCE**2 * abs(mean):
        method += f"; channels are sampled, and that error of {error:.2g} is added"
    return UpperBound(mean + error, "upper bound", method)


def by_link_prices(runs: Runs) -> UpperBound:
    return _run_by_run(_one_run(runs), priced_bounds, _PRICED)


def in_hindsight(runs: Runs) -> UpperBound:
    def bounds_of(settings: Settings, keys: Keys, exact: Interference) -> tuple[Floats, Floats]:
        return hindsight_bounds(settings, keys, exact), np.zeros(len(keys))

    return _run_by_run(runs, bounds_of, f"{_PRICED}, which is told its own future")

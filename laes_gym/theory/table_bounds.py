"""The upper bound in a table of rewards. It depends on the env and the runs alone."""

from collections.abc import Callable
from typing import NamedTuple

from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.theory.base_model import table_bounds as base_model
from laes_gym.theory.bounds import Runs, UpperBound
from laes_gym.theory.mdp.relaxation import InfeasibleError
from laes_gym.theory.solver import networks
from laes_gym.theory.solver.table_bound import by_solver

# No method that would take longer is tried.
_MOST_SECONDS = 200


class Method(NamedTuple):
    """A way to find a bound. If it fails, it raises a `LaesError` or gives no value."""

    find: Callable[[Runs], UpperBound]
    applies: Callable[[Settings], bool]
    seconds: Callable[[Runs], float]


def _has_no_mechanisms(settings: Settings) -> bool:
    return not settings.network.mechanisms


def _is_base_model(settings: Settings) -> bool:
    return settings.network.ages_are_the_state


def _is_one_base_network(settings: Settings) -> bool:
    return _is_base_model(settings) and settings.same_every_run


def _has_other_draws(settings: Settings) -> bool:
    """Such as bursts, arrivals, drift or a trace."""
    return _has_no_mechanisms(settings) and not _is_base_model(settings)


def _needs_solver(settings: Settings) -> bool:
    """The other methods ignore constraints. Their bounds hold all the same."""
    return not _is_base_model(settings) or bool(settings.network.all_constraints)


METHODS = (
    Method(base_model.by_induction, _is_one_base_network, lambda _: 2 * base_model.OPTIMUM_SECONDS),
    Method(base_model.by_link_prices, _is_base_model, base_model.seconds_with_link_prices),
    Method(base_model.in_hindsight, _has_other_draws, base_model.seconds_with_link_prices),
    Method(base_model.at_least_age, _has_no_mechanisms, lambda _: 0),
    Method(base_model.by_count_of_on_links, _is_one_base_network, lambda _: 1),
    Method(by_solver, _needs_solver, lambda _: 2 * networks.QUICK_SECONDS),
)
"""Of two equal bounds, a table names the earlier."""


def _tried(method: Method, runs: Runs) -> UpperBound:
    if method.seconds(runs) > _MOST_SECONDS:
        return UpperBound(None, "none", "It would take too long to find for runs of this size.")
    try:
        return method.find(runs)
    except InfeasibleError:
        raise
    except LaesError as error:  # Such as a user's generator that fails outside the runs played.
        return UpperBound(None, "none", str(error))


def upper_bound(settings: Settings, seed: int, runs: int, may_waste: bool = True) -> UpperBound:
    """The tightest that is proved and quick, for the first runs of that seed."""
    played = Runs(settings, run_keys(seed, range(runs)), may_waste)
    bounds = []
    with progress_bar("Finding the upper bound", None):
        for method in (method for method in METHODS if method.applies(settings)):
            try:
                bounds.append(_tried(method, played))
            except InfeasibleError as error:
                return UpperBound(None, "none", str(error))
            if bounds[-1].kind == "optimum":
                return bounds[-1]
    return min(
        bounds, key=lambda bound: (bound.value is None, not bound.is_proved, bound.value or 0)
    )

"""The long-run optimum and its bound: by the base model's own methods, or else by the solver."""

from typing import cast

from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.network.named import NetworkLike
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.age_cost import AgeCostLike
from laes_gym.simulator.settings import EnvLike, Settings, is_env, settings_of
from laes_gym.theory import assumptions
from laes_gym.theory.base_model.long_run_bound import long_run_bound
from laes_gym.theory.base_model.optimum import AgeOptimum, age_optimum
from laes_gym.theory.solver.networks import check_solvable
from laes_gym.theory.solver.optimum import JointOptimum, joint_optimum
from laes_gym.theory.solver.solution import Solution
from laes_gym.theory.verdicts import advising_to_train, refuse_hidden, warn_unless_proved


def _refuse_constraints(network: BaseNetwork, result: str) -> None:
    if network.constraints:
        raise LaesError(f"{result} would ignore the constraints. Use theory.solve(env).bound.")


def _settings(
    model: NetworkLike | EnvLike,
    age_penalty: float | None,
    age_cost: AgeCostLike | None,
    result: str,
) -> Settings:
    if not is_env(model):
        network = assumptions.fixed(cast(NetworkLike, model), result)
        _refuse_constraints(network, result)
        cost = "linear" if age_cost is None else age_cost
        return Settings(network, age_penalty=age_penalty, age_cost=cost)
    if age_penalty is not None or age_cost is not None:
        raise LaesError(
            "An env has its own age_penalty and age_cost. Leave them out, or give its network."
        )
    settings = settings_of(model)
    assumptions.fixed(settings.network, result)
    _refuse_constraints(settings.network, result)
    with advising_to_train():
        # Without mechanisms, a collision only loses a packet, and the best scheduler has none.
        check_solvable(
            settings if settings.network.mechanisms else settings.changed(collisions=False)
        )
    return settings.changed(collisions=False)


def reward_bound(
    network: NetworkLike | EnvLike,
    age_penalty: float | None = None,
    age_cost: AgeCostLike | None = None,
) -> float:
    """An upper bound on the long-run reward per slot, even for a scheduler that knows the means.

    It warns if the bound is not proved.

    Args:
        network: A fixed network of any size that `solve` takes, its name or its file; or an env.
            It keeps any `min_delivery`. For `constraints`, use `solve`.
        age_penalty: As for the env, with the same default. An env has its own.
        age_cost: Likewise.

    Returns:
        The bound, by Lagrangian relaxation.

    Example:
        >>> round(laes_gym.theory.reward_bound("fading"), 3)
        1.036
    """
    settings = _settings(network, age_penalty, age_cost, "The reward bound")
    if settings.network.ages_are_the_state and not settings.network.all_constraints:
        fixed = assumptions.fixed(settings.network, "The reward bound")
        return long_run_bound(fixed, settings.age_penalty, settings.age_cost)
    return Solution(settings).bound


def optimum_of(settings: Settings) -> AgeOptimum | Solution | JointOptimum:
    """The optimal policy of one network, by the quickest method. It warns if that is not proved."""
    optimum: AgeOptimum | JointOptimum
    if settings.network.min_delivery is not None:
        raise LaesError("The exact optimum would ignore min_delivery. Use theory.solve(env).bound.")
    # No scheduler sends on a channel that it sees to be OFF.
    settings = settings.changed(action="weight", collisions=False)
    if settings.network.ages_are_the_state:
        network = assumptions.fixed(settings.network, "The exact optimum")
        with progress_bar("Finding the optimum", None):
            optimum = age_optimum(network, settings.age_penalty, settings.age_cost)
        warn_unless_proved("The optimum", optimum.why_unproved())
    elif settings.links_are_free:
        solution = Solution(settings)
        refuse_hidden(solution.shown_hidden)
        return solution
    else:
        with advising_to_train():
            optimum = joint_optimum(settings)
        warn_unless_proved("The optimum", optimum.why_unproved)
    return optimum


def optimal_reward(
    network: NetworkLike | EnvLike,
    age_penalty: float | None = None,
    age_cost: AgeCostLike | None = None,
) -> float:
    """The greatest long-run reward per slot of a scheduler that knows the means.

    Like every scheduler, it never sends on a channel that it sees to be OFF. It warns if the
    optimum is not proved.

    Args:
        network: A small fixed network that `solve` takes, its name or its file; or an env.
        age_penalty: As for the env, with the same default. An env has its own.
        age_cost: Likewise.

    Returns:
        The optimum, by value iteration.

    Example:
        >>> two_links = laes_gym.Network(channels=[1, 1])
        >>> round(laes_gym.theory.optimal_reward(two_links), 3)
        -1.5
    """
    optimum = optimum_of(_settings(network, age_penalty, age_cost, "The exact optimum"))
    return optimum.bound if isinstance(optimum, Solution) else optimum.reward

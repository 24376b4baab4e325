"""The long-run optimum and its bound: by the base model's own methods, or else by the solver."""

from typing import Any

from laes_gym.base.terminal import progress_bar
from laes_gym.network.named import NetworkLike
from laes_gym.simulator.settings import Settings
from laes_gym.theory import assumptions, optimum
from laes_gym.theory.long_run_bound import long_run_bound
from laes_gym.theory.solver.joint import joint_optimum, links_are_free
from laes_gym.theory.solver.solution import Solution


def reward_bound(
    network: NetworkLike, age_penalty: float | None = None, age_cost: Any = "linear"
) -> float:
    """An upper bound on the long-run reward per slot, even for a scheduler that knows the means.

    Args:
        network: A fixed network of any size that `solve` takes, its name or its file.
        age_penalty: As for the env, with the same default.
        age_cost: As for the env.

    Returns:
        The bound, by Lagrangian relaxation.

    Example:
        >>> round(laes_gym.theory.reward_bound("fading"), 3)
        1.036
    """
    found = assumptions.fixed(network, "The reward bound")
    settings = Settings(found, age_penalty=age_penalty, age_cost=age_cost)
    if assumptions.ages_are_the_state(found):
        return long_run_bound(found, settings.age_penalty, settings.age_cost)
    return Solution(settings).bound


def optimal_reward(
    network: NetworkLike, age_penalty: float | None = None, age_cost: Any = "linear"
) -> float:
    """The greatest long-run reward per slot of a scheduler that knows the means and all states.

    Like every scheduler, it never sends on a channel that it sees to be OFF.

    Args:
        network: A small fixed network that `solve` takes, its name or its file. Any
            `min_delivery` is ignored.
        age_penalty: As for the env, with the same default.
        age_cost: As for the env.

    Returns:
        The optimum, by value iteration.

    Example:
        >>> two_links = laes_gym.Network(channels=[1, 1])
        >>> round(laes_gym.theory.optimal_reward(two_links), 3)
        -1.5
    """
    found = assumptions.fixed(network, "The exact optimum")
    settings = Settings(found, age_penalty=age_penalty, action="weight", age_cost=age_cost)
    if assumptions.ages_are_the_state(found):
        with progress_bar("Finding the optimum", None):
            return optimum.solve(found, settings.age_penalty, settings.age_cost).reward
    return Solution(settings).bound if links_are_free(settings) else joint_optimum(settings).reward

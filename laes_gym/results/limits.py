"""Whether an agent has kept the limits on its averages, and what its excess is worth."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.network.constraints import TOLERATED_EXCESS, Constraint
from laes_gym.results.intervals import interval
from laes_gym.results.metrics import Comparison, limited_metric
from laes_gym.theory.bounds import multipliers_of

_ROUNDING = 1e-12  # Of an average, as a share of the largest.


def tolerated_excess(constraint: Constraint, averages: Floats) -> Floats:
    """For each entry of `Constraint.excess`, the most that counts as within the limit."""
    limits = np.nan_to_num(constraint.limits(1 if constraint.shared else averages.shape[-1]))
    rounding: float = _ROUNDING * np.abs(averages).max()
    return np.maximum(TOLERATED_EXCESS * np.abs(limits), rounding)


def is_missed(constraint: Constraint, averages: Floats) -> bool:
    """Whether the mean of averages [training seed, run, link] is clearly beyond what is tolerated.

    With many links, some would seem so by chance, so their intervals are widened.
    """
    excess = constraint.excess(averages)
    mean, low, _ = interval(excess, among=excess.shape[-1])
    return bool((np.fmin(low, mean) > tolerated_excess(constraint, averages)).any())


def missed_constraints(results: Comparison, name: str) -> list[str]:
    return [
        constraint.name
        for constraint in results.settings.network.all_constraints
        if is_missed(constraint, results[name].by_seed(limited_metric(constraint)))
    ]


def net_rewards(results: Comparison, name: str) -> Floats:
    """[training seed, run]: the reward, less what the excess buys at the bound's multipliers.

    The bound holds for its expectation, whether or not the agent keeps the limits.
    """
    rewards = results[name].by_seed("reward")
    multipliers = multipliers_of(results.ceiling)
    for constraint in results.settings.network.all_constraints:
        if constraint.name in multipliers:
            excess = constraint.excess(results[name].by_seed(limited_metric(constraint)))
            is_beyond = excess.mean(axis=(0, 1)) > 0
            rewards = rewards - excess @ (
                is_beyond * multipliers[constraint.name][: len(is_beyond)]
            )
    return rewards

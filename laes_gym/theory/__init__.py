"""What can be proved: the paper's bounds, and how much reward there is to win.

A number is proved, or comes with a warning that it is not, or is refused with a `LaesError` that
says why.

Example:
    >>> env = gym.make("LAES-v0", network=laes_gym.Network(channels=[1, 1]))
    >>> round(laes_gym.theory.solve(env).bound, 2)  # Two links take turns: ages 1 and 2.
    -1.5
"""

from laes_gym.theory.base_model.paper import age_bound, fading_age_bound, regret_bound
from laes_gym.theory.mdp.matrices import MDP
from laes_gym.theory.rewards import optimal_reward, reward_bound
from laes_gym.theory.solver.solution import solve

__all__ = [
    "MDP",
    "age_bound",
    "fading_age_bound",
    "optimal_reward",
    "regret_bound",
    "reward_bound",
    "solve",
]

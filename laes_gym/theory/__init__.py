"""What can be proved: the paper's bounds, and how much reward there is to win.

`solve` takes an env, and the others a network, its name or its file.
 Where the network breaks an assumption, it
raises `LaesError` saying which.
"""

from laes_gym.theory.paper import age_bound, fading_age_bound, regret_bound
from laes_gym.theory.rewards import optimal_reward, reward_bound
from laes_gym.theory.solver.solution import solve

__all__ = [
    "age_bound",
    "fading_age_bound",
    "optimal_reward",
    "regret_bound",
    "reward_bound",
    "solve",
]

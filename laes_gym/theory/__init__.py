"""What can be proved: the paper's bounds, and how much reward there is to win.

Each function takes a network, its name or its file. Where the network breaks an assumption, it
raises `LaesError` saying which.
"""

from laes_gym.theory.long_run_bound import reward_bound
from laes_gym.theory.optimum import optimal_reward
from laes_gym.theory.paper import age_bound, fading_age_bound, regret_bound

__all__ = ["age_bound", "fading_age_bound", "optimal_reward", "regret_bound", "reward_bound"]

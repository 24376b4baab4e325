"""What can be proved: the paper's bounds, and how much reward there is to win.

`solve` takes an env, and the other functions take a network, its name or its file. Where the model
breaks an assumption, they raise a `LaesError` that says which.

Example:
    >>> env = gym.make("LAES-v0", network=laes_gym.Network(channels=[1, 1]))
    >>> round(laes_gym.theory.solve(env).bound, 2)  # Two links take turns: ages 1 and 2.
    -1.5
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

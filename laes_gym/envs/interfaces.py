"""The env for multi-agent and multi-objective RL."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from laes_gym.base.errors import require_extra
from laes_gym.simulator.settings import settings_of

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv


def parallel_env(*, shared_reward: bool = False, **arguments: object) -> "ParallelEnv":
    """Make a PettingZoo `ParallelEnv` in which links decide alone and collide.

    The agents are `link_0`, `link_1` and so on, each with the actions 0 (idle) and 1 (send). An
    agent sees its own link, and whether 0, 1 or more of its rivals sent in the last slot. This
    needs the extra `multiagent`.

    Args:
        shared_reward: Whether each agent gets the whole reward, and not only its own part.
        arguments: Those of the Gymnasium env, such as `network` and `horizon`.

    Returns:
        The env. Its `state()` is the central observation.

    Example:
        >>> env = laes_gym.parallel_env(network=laes_gym.Network(channels=[1, 1]))
        >>> _ = env.reset(seed=0)
        >>> env.step({"link_0": 1, "link_1": 1})[4]["link_0"]
        {'delivered': False, 'collided': True}
    """
    require_extra("multiagent", "pettingzoo")
    from laes_gym.envs.parallel import LaesParallelEnv

    return LaesParallelEnv(shared_reward, arguments)


class VectorReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Gives the reward as the array (value minus extra cost, minus the age cost).

    The age cost is not multiplied by `age_penalty`, so the weights (1, `age_penalty`) give the
    usual reward. It has `reward_space` and `reward_dim`, as MO-Gymnasium expects.

    Args:
        env: One env, from `gym.make`.

    Example:
        >>> env = laes_gym.VectorReward(gym.make("LAES-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[1]
        array([  0., -10.])
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        network = settings_of(env).network
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        is_bounded = not network.rules.assign("extra_cost")
        low = np.array([0 if is_bounded else -np.inf, -np.inf])
        is_positive = settings_of(env).age_cost.kind != "function"
        high = np.array([network.links if is_bounded else np.inf, 0 if is_positive else np.inf])
        self.reward_space = gym.spaces.Box(low, high, dtype=np.float64)
        self.reward_dim = 2
        # MO-Gymnasium's wrappers look for these on the unwrapped env.
        vars(env.unwrapped).update(reward_space=self.reward_space, reward_dim=self.reward_dim)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        value = info["value"] - info.get("extra_cost", 0)
        age_cost = info.get("age_cost", info["total_age"])
        return observation, np.array([value, -age_cost]), terminated, truncated, info

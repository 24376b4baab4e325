"""The `VecEnv`s that a model's own wrappers are put around in play."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.envs.batch import row_of, rows_of
from laes_gym.envs.layers import started, stepped

NEEDS_THE_ENV = (
    "A wrapper that the model trained behind needs more than observations, such as rewards, and "
    "predict is given nothing else. Pass the agent to evaluate, with a Gymnasium env."
)


class Relay(VecEnv):
    """Shows the `observations` that `predict` was given, and keeps the `actions` for it to give."""

    observations: Any
    starting: Bools
    render_mode = None

    def reset(self) -> Any:
        return self.observations

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        if self.observations is None:  # A wrapper takes several steps for one.
            raise LaesError(NEEDS_THE_ENV)
        observations = self.observations
        self.observations = None
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for row in np.flatnonzero(self.starting).tolist():
            infos[row]["terminal_observation"] = row_of(observations, row)
        return observations, np.full(self.num_envs, np.nan, np.float32), self.starting, infos

    def close(self) -> None:
        """There is nothing to release."""

    def _attribute(self, name: str) -> Any:
        if name != "render_mode":
            raise LaesError(NEEDS_THE_ENV)
        return None

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [self._attribute(attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: object, indices: Any = None) -> None:
        raise LaesError(f"A wrapper that the model trained behind sets {attr_name} on the env.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **named: Any
    ) -> Any:
        answer = self._attribute(method_name)(*arguments, **named)
        return [answer] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False] * len(list(self._get_indices(indices)))


class OneEpisode(Relay):
    """Shows one env in every row, since a wrapper may be sized for the envs of its training.

    The first row's action is played.
    """

    def __init__(self, env: gym.Env[Any, Any], rows: int, seed: int) -> None:
        self._env = env
        self._seed = seed
        super().__init__(rows, env.observation_space, env.action_space)

    def _in_every_row(self, observation: Any) -> Any:
        return rows_of(rows_of(observation, None), np.zeros(self.num_envs, int))

    def reset(self) -> Any:
        return self._in_every_row(started(self._env, self._seed))

    def step_wait(self) -> Any:
        observation, reward, has_ended, info = stepped(self._env, self.actions[0])
        if has_ended:
            info |= {"terminal_observation": observation, "TimeLimit.truncated": True}
        rows = self.num_envs
        infos = [dict(info) for _ in range(rows)]
        rewards = np.full(rows, reward, np.float32)
        return self._in_every_row(observation), rewards, np.full(rows, has_ended), infos

    def _attribute(self, name: str) -> Any:
        return self._env.get_wrapper_attr(name)

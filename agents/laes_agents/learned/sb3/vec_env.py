"""Stable-Baselines3's `VecEnv`, which is not Gymnasium's, over the batched simulator."""

import copy
import functools
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from laes_gym import LaesError
from laes_gym.base.arrays import Bools
from laes_gym.envs.batch import row_of
from laes_gym.envs.common import cannot_set
from laes_gym.envs.layers import probe, settings_played, wrapper_names
from laes_gym.envs.vector import LaesVectorEnv
from laes_gym.evaluation.randomness import Randomness
from laes_gym.simulator.settings import EnvLike, Settings


class LaesVecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of `Monitor`ed envs does, with one simulator for all of them."""

    def __init__(self, settings: Settings, n_envs: int, seed: int | None = None) -> None:
        self.settings = settings
        self._inner = LaesVectorEnv(
            n_envs, autoreset_mode="Disabled", render_mode="rgb_array", **vars(settings)
        )
        super().__init__(
            n_envs, self._inner.single_observation_space, self._inner.single_action_space
        )
        self._returns = np.zeros(n_envs)
        self._began = time.time()
        self._actions: Any = None
        if seed is not None:
            self.seed(seed)

    def reset(self) -> Any:
        observations, _ = self._inner.reset(seed=self._seeds)
        if self._seeds[0] is not None:
            self.first_seed = self._seeds[0]  # `evaluate` avoids the runs that a model has met.
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, info = self._inner.step(self._actions)
        self._returns += rewards
        is_over = bool(ended[0])
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": is_over} for _ in rewards]
        for key, column in info.items():
            if key[0] != "_":
                for env_info, entry in zip(infos, self._by_env(key, column), strict=True):
                    env_info[key] = entry
        if is_over:
            seconds = round(time.time() - self._began, 6)
            for index, env_info in enumerate(infos):
                total = round(float(self._returns[index]), 6)
                env_info["episode"] = {"r": total, "l": self.settings.horizon, "t": seconds}
                env_info["terminal_observation"] = row_of(observations, index)
            self._returns[:] = 0
            observations, _ = self._inner.reset()
        return observations, rewards.astype(np.float32), ended, infos

    def _by_env(self, key: str, column: Any) -> Any:
        """One entry of the vector env's info, as each single env would give it."""
        if key == "costs":
            names = [constraint.name for constraint in self.settings.network.all_constraints]
            names = [name for name in names if name in column]
            rows = zip(*(column[name] for name in names), strict=True)
            return [dict(zip(names, row, strict=True)) for row in rows]
        return column.tolist() if key == "repaired" else column

    def action_masks(self) -> Bools:
        return self._inner.action_masks()

    def get_images(self) -> Sequence[Any]:
        return list(self._inner.render())

    def close(self) -> None:
        self._inner.close()

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return list(self._get_indices(indices))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        if attr_name in ("action_space", "observation_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self._inner, attr_name)] * len(self._chosen(indices))

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise cannot_set(attr_name)

    def env_method(
        self,
        method_name: str,
        *method_args: object,
        indices: VecEnvIndices = None,
        **method_kwargs: object,
    ) -> list[object]:
        if method_name not in ("action_masks", "render"):
            raise LaesError(
                "These envs share one simulator and offer action_masks and render, "
                f"not {method_name}. For separate envs, use Stable-Baselines3's make_vec_env."
            )
        answers = list(getattr(self._inner, method_name)())
        return answers if indices is None else [answers[i] for i in self._chosen(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True of `Monitor`, whose episode statistics this gives."""
        return [wrapper_class.__name__ == "Monitor"] * len(self._chosen(indices))


def refuse_running_statistics(env: EnvLike) -> None:
    """Refuse wrappers that show an episode differently after another."""

    def shown(*seeds: int) -> list[object]:
        twin = copy.deepcopy(env)
        with (randomness := Randomness(twin)).borrowed():
            for seed in seeds:
                randomness.seed(seed)
                observations = probe(twin, seed)
        return observations

    if wrapper_names(env) and not data_equivalence(shown(0), shown(1, 0), exact=True):
        raise LaesError(
            f"The wrappers {', '.join(wrapper_names(env))} keep running statistics of the "
            "observations. Those would grow in private copies, and the model would be scored "
            "without them. Freeze them first, or train on VecNormalize(make_sb3_env(env))."
        )


def vec_env_of(env: EnvLike, n_envs: int, seed: int | None) -> VecEnv:
    """Copies of an env: in one simulator, or each behind its own copy of the wrappers."""
    settings = settings_played(env)
    if not wrapper_names(env):
        return LaesVecEnv(settings, n_envs, seed)
    envs = DummyVecEnv([functools.partial(_monitored_copy, env)] * n_envs)
    if seed is not None:
        envs.seed(seed)
    return envs


def _monitored_copy(env: Any) -> Any:
    return Monitor(copy.deepcopy(env))

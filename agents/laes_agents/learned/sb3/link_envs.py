"""Stable-Baselines3's `VecEnv`s in which each link of each run is an env of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from laes_gym import LaesError, auction
from laes_gym.base.arrays import Singles
from laes_gym.envs.common import cannot_set
from laes_gym.simulator.settings import EnvLike


class LinksVecEnv(VecEnv):
    """Its envs are the links of `runs` runs. They are no objects, so all share their attributes."""

    runs: int
    render_mode = None

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def _for_each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        return self._for_each(getattr(self, attr_name), indices)

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise cannot_set(attr_name)

    def env_method(
        self, method_name: str, *method_args: object, **method_kwargs: object
    ) -> list[object]:
        raise LaesError(f"The links of an auction have no method {method_name}.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return self._for_each(False, indices)


class AuctionVecEnv(LinksVecEnv):
    """`laes_gym.auction`, with its `gamma`, `feature_names` and `reward_units`."""

    def __init__(self, env: EnvLike | Sequence[EnvLike], runs: int | None) -> None:
        self._auction = inner = auction(env, runs, autoreset_mode="SameStep")
        self.runs = inner.runs
        self.gamma = inner.gamma
        self.feature_names = inner.feature_names
        self.reward_units = inner.reward_units
        super().__init__(inner.num_envs, inner.single_observation_space, inner.single_action_space)

    def reset(self) -> Singles:
        rows, _ = self._auction.reset(seed=self._seeds[0])
        self.first_seed = self._auction.first_seed
        self._reset_seeds()
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)
        return rows

    def step_wait(self) -> VecEnvStepReturn:
        rows, rewards, _, truncated, info = self._auction.step(self.actions)
        self._returns += rewards
        self._lengths += 1
        by_link = zip(*(info[key].tolist() for key in ("bid", "price", "sent")), strict=True)
        infos = [{"bid": bid, "price": price, "sent": sent} for bid, price, sent in by_link]
        for link in np.flatnonzero(truncated):
            infos[link] |= {
                "TimeLimit.truncated": True,
                "terminal_observation": info["final_obs"][link],
                "episode": {"r": self._returns[link], "l": self._lengths[link]},
            }
        self._returns[truncated] = self._lengths[truncated] = 0
        return rows, rewards.astype(np.float32), truncated, infos

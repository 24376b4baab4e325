"""What the per-link policy trains on: the features of each link, in one or more kinds of env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from laes_agents.learned.link_policy import FEATURES, write_features
from laes_gym.base.arrays import Singles
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.layout import CHANNEL, KNOWN_FIELDS
from laes_gym.envs.batch import Batch
from laes_gym.simulator.settings import Settings

# After a link's features come its channel, and which kind of env this is.
CHANNEL_COLUMN, KIND_COLUMN = FEATURES, FEATURES + 1


def link_view(known: Any, penalty: float, kind: int) -> Singles:
    """Runs x links x columns, from known fields [run, field, link]."""
    runs, _, links = known.shape
    columns = np.empty((KIND_COLUMN + 1, runs * links), np.float32)
    write_features(np.ascontiguousarray(known.swapaxes(0, 1)), penalty, columns)
    columns[CHANNEL_COLUMN], columns[KIND_COLUMN] = known[:, CHANNEL].ravel(), kind
    return columns.T.reshape(runs, links, -1)


class LinkVecEnv(VecEnv):
    """`each` copies of every kind of env, all with the same number of links, acting by priority."""

    def __init__(self, kinds: Sequence[Settings], each: int, seed: int) -> None:
        self._batches = [
            Batch(kind.changed(action="priority", observation="flat"), each, with_regret=False)
            for kind in kinds
        ]
        self._seed, self._started = seed, 0
        self._returns = np.zeros((len(kinds), each))
        self._actions: Any = None
        view = spaces.Box(-np.inf, np.inf, (kinds[0].network.links, KIND_COLUMN + 1), np.float32)
        super().__init__(each * len(kinds), view, self._batches[0].actions.space)

    def _view(self, kind: int) -> Singles:
        batch = self._batches[kind]
        known = batch.by_run(batch.state[:, :KNOWN_FIELDS])
        return link_view(known, batch.settings.age_penalty, kind)

    def _start(self, kind: int) -> Singles:
        batch = self._batches[kind]
        batch.reset(run_keys(self._seed, self._started + np.arange(batch.runs)))
        self._started += batch.runs
        self._returns[kind] = 0
        return self._view(kind)

    def reset(self) -> Any:
        return np.concatenate([self._start(kind) for kind in range(len(self._batches))])

    def step_async(self, actions: Any) -> None:
        self._actions = actions.reshape(*self._returns.shape, -1)

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = np.empty(self._returns.shape), np.zeros(self._returns.shape, bool)
        views = []
        infos: list[dict[str, Any]] = []
        for kind, batch in enumerate(self._batches):
            batch.step(self._actions[kind], (batch.runs,))
            rewards[kind] = batch.reward(*batch.slot_figures()[:2])
            self._returns[kind] += rewards[kind]
            views.append(self._view(kind))
            if batch.slot < batch.settings.horizon:
                infos += [{}] * batch.runs
                continue
            for view, total in zip(views[kind], self._returns[kind].tolist(), strict=True):
                episode = {"r": total, "l": batch.slot}
                infos += [
                    {"terminal_observation": view, "TimeLimit.truncated": True, "episode": episode}
                ]
            views[kind], ended[kind] = self._start(kind), True
        return np.concatenate(views), rewards.ravel().astype(np.float32), ended.ravel(), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(attr_name)

    def env_method(self, method_name: str, *method_args: Any, **method_kwargs: Any) -> list[Any]:
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs

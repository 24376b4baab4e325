"""What the per-link policy trains on: each link of each run is an env of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from laes_agents.learned.sb3.priced_rollouts import COLUMN, WIDTH, PricedRollouts
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import lanes_for

_LEAST_BLOCKS = 12  # With fewer kinds of env than this, each kind is repeated.


class LinkVecEnv(VecEnv):
    """About `links` links in all, shared out among the kinds of env. Each passes (0) or takes (1).

    A second half of the envs holds the same links, which there make the other choice for one
    slot. `reached` has the rows that the last step led to, in both halves. Episodes are cut
    short at random, so that young and old ones, and many networks, are always at hand. `net`
    is the table of the net whose bids set the prices.
    """

    net: Floats
    reached: Singles

    def __init__(self, kinds: Sequence[Settings], links: int, seed: int) -> None:
        kinds = [*kinds] * -(-_LEAST_BLOCKS // len(kinds))
        links_per_kind = links / len(kinds)
        self._rollouts = [
            PricedRollouts(
                kind, int(np.clip(round(links_per_kind / kind.network.links), 1, lanes_for(kind)))
            )
            for kind in kinds
        ]
        self._bounds = np.cumsum([0, *(rollouts.cells for rollouts in self._rollouts)])
        self._seed = seed
        self._started = 0
        self._rng = np.random.default_rng(seed)
        self._ends = [self._length(kind) for kind in kinds]
        self._takes: Any = None
        self.runs = sum(rollouts.runs for rollouts in self._rollouts)
        rows = spaces.Box(-np.inf, np.inf, (WIDTH,), np.float32)
        super().__init__(2 * int(self._bounds[-1]), rows, spaces.Discrete(2))

    def _length(self, kind: Settings) -> int:
        return 1 + int(kind.horizon * self._rng.random() ** 2)

    def _start(self, rollouts: PricedRollouts) -> None:
        rollouts.start(run_keys(self._seed, self._started + np.arange(rollouts.runs)), self.net)
        self._started += rollouts.runs

    def _offers(self) -> Singles:
        rows = np.concatenate([rollouts.offers for rollouts in self._rollouts] * 2)
        rows[self._bounds[-1] :, COLUMN.chosen] = 0
        return rows

    def reset(self) -> Singles:
        for rollouts in self._rollouts:
            self._start(rollouts)
        return self._offers()

    def step_async(self, actions: np.ndarray) -> None:
        self._takes = np.split(actions[: self._bounds[-1]] > 0, self._bounds[1:-1])

    def step_wait(self) -> VecEnvStepReturn:
        played = [
            rollout.play(takes, self.net)
            for rollout, takes in zip(self._rollouts, self._takes, strict=True)
        ]
        rewards, reached = (np.concatenate(part, axis=1) for part in zip(*played, strict=True))
        self.reached = reached.reshape(-1, WIDTH)
        for index, rollouts in enumerate(self._rollouts):
            if rollouts.simulator.slot >= self._ends[index]:
                self._start(rollouts)
                self._ends[index] = self._length(rollouts.settings)
        # Nothing terminates, and `reached` bridges the start of a new episode.
        return self._offers(), rewards.ravel(), np.zeros(self.num_envs, bool), []

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None] * self.num_envs

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError(attr_name)

    def env_method(
        self, method_name: str, *method_args: object, **method_kwargs: object
    ) -> list[object]:
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * self.num_envs

"""What the DQN of the per-link policy trains on: each link twice, with opposite answers."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from laes_agents.learned.sb3.link_envs import LinksVecEnv
from laes_agents.learned.sb3.priced_rollouts import COLUMN, WIDTH, PricedRollouts
from laes_gym.base.arrays import Floats, Singles
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import lanes_for

_LEAST_BLOCKS = 12  # With fewer kinds of env than this, each kind is repeated.


class PairedVecEnv(LinksVecEnv):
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
        self._bounds = np.cumsum([0, *(rollouts.played.size for rollouts in self._rollouts)])
        self._seed = seed
        self._started = 0
        self._rng = np.random.default_rng(seed)
        self._ends = [self._length(kind) for kind in kinds]
        self.runs = sum(rollouts.played.runs for rollouts in self._rollouts)
        rows = spaces.Box(-np.inf, np.inf, (WIDTH,), np.float32)
        super().__init__(2 * int(self._bounds[-1]), rows, spaces.Discrete(2))

    def _length(self, kind: Settings) -> int:
        return 1 + int(kind.horizon * self._rng.random() ** 2)

    def _start(self, rollouts: PricedRollouts) -> None:
        rollouts.start(
            run_keys(self._seed, self._started + np.arange(rollouts.played.runs)), self.net
        )
        self._started += rollouts.played.runs

    def _offers(self) -> Singles:
        rows = np.concatenate([rollouts.offers for rollouts in self._rollouts] * 2)
        rows[self._bounds[-1] :, COLUMN.chosen] = 0
        return rows

    def reset(self) -> Singles:
        for rollouts in self._rollouts:
            self._start(rollouts)
        return self._offers()

    def step_wait(self) -> VecEnvStepReturn:
        by_block = np.split(self.actions[: self._bounds[-1]] > 0, self._bounds[1:-1])
        played = [
            rollout.play(takes, self.net)
            for rollout, takes in zip(self._rollouts, by_block, strict=True)
        ]
        rewards, reached = (np.concatenate(part, axis=1) for part in zip(*played, strict=True))
        self.reached = reached.reshape(-1, WIDTH)
        for index, rollouts in enumerate(self._rollouts):
            if rollouts.played.slot >= self._ends[index]:
                self._start(rollouts)
                self._ends[index] = self._length(rollouts.settings)
        # Nothing terminates, and `reached` bridges the start of a new episode.
        return self._offers(), rewards.ravel(), np.zeros(self.num_envs, bool), []

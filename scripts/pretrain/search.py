"""sb3-contrib's ARS on the last layer of a per-link policy, by the reward of whole episodes.

DQN teaches each link to bid as if it could not move the prices, and so leaves a little to win. This
sees only the env's own reward.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import ARS
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from torch import Tensor

from laes_agents.learned.policy.format2_bids import OUTPUTS
from laes_agents.learned.policy.format2_inputs import FEATURES
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.policy.net import net_table
from laes_agents.learned.sb3.paired_env import PairedVecEnv
from laes_agents.learned.sb3.priced_rollouts import COLUMN
from laes_gym.base.arrays import Floats, Singles
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.compiled_rollouts import play_scheduler, simulator_for, unreported
from laes_gym.sb3.models import one_torch_thread
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

_KIND = "search on a policy"
_FORMAT = 1
_NUDGE = 0.04  # A trial moves the bids that decide a schedule by about this share.
_LEAST_BID = 0.05  # A logarithm's gradient has no bound near 0, where few bids would outweigh all.
_RIDGE = 1e-2  # Keeps a change small where it moves no sampled bid, since it may move others.
_FIRST_RATE = 1.2
_LAST_RATE = 0.08
_LINKS_A_TRIAL = 128
_SAMPLED_SLOTS = 500


def _close_calls(layers: Sequence[Singles], kinds: Sequence[Settings]) -> Floats:
    """The features of links whose bid is near their price."""
    envs = PairedVecEnv(kinds, 1, TRAINING_SEED)
    calls = []
    envs.net = net_table(layers)
    rows = envs.reset()
    for _ in range(_SAMPLED_SLOTS):
        bids = rows[:, COLUMN.bid]
        prices = rows[:, COLUMN.price]
        is_close = (rows[:, COLUMN.ready] > 0) & (np.abs(bids - prices) < 0.2 * prices)
        calls.append(rows[is_close & (rows[:, COLUMN.chosen] > 0), :FEATURES])
        rows = np.asarray(envs.step(bids > prices)[0], np.float32)
    return np.concatenate(calls).astype(float)


def _directions(layers: Sequence[Singles], features: Floats) -> Floats:
    """Changes to the last layer, a column each, that move bids equally and independently.

    The hidden units are strongly correlated, so changes to single weights would nearly all have one
    effect. This whitens the gradients of the bids' logarithms at these features.
    """
    for layer in layers[:-1]:
        features = np.maximum(layer[:, 0] + features @ layer[:, 1:].T, 0)
    hidden = np.column_stack([np.ones(len(features)), features])
    linear_part, exponent = layers[-1] @ hidden.T
    bids = np.maximum(linear_part + np.exp(exponent), _LEAST_BID)
    bid_gradients = np.hstack([hidden, hidden * np.exp(exponent)[:, None]])
    log_gradients = bid_gradients / bids[:, None]
    variances, axes = np.linalg.eigh(log_gradients.T @ log_gradients / len(log_gradients))
    whitened = axes / np.sqrt(variances + _RIDGE)
    return np.asarray(_NUDGE * whitened / np.sqrt(len(axes)))


class _Shapes(gym.Env[Any, Any]):
    """Tells ARS the size of the layer. Its episodes are never played."""

    def __init__(self, inputs: int) -> None:
        self.observation_space = gym.spaces.Box(-1, 1, (inputs,))
        self.action_space = gym.spaces.Box(-1, 1, (OUTPUTS,))

    def reset(self, **options: object) -> tuple[Any, dict[str, Any]]:
        return self.observation_space.sample(), {}


class _Search(ARS):
    """In a round, each kind of env tries one change and its opposite, on the same runs."""

    weights: Any

    def __init__(self, policy: LinkPolicy, kinds: Sequence[Settings], seed: int) -> None:
        shapes = _Shapes(policy.layers[-1].shape[1])
        super().__init__("LinearPolicy", shapes, len(kinds), delta_std=1, seed=seed, device="cpu")
        self.set_logger(Logger(None, []))
        self._start = policy
        self._kinds = kinds
        self._directions = _directions(policy.layers, _close_calls(policy.layers, kinds))
        self.squares = np.zeros(len(kinds))

    def layers(self, weights: torch.Tensor) -> list[Singles]:
        *early, last = self._start.layers
        return [*early, last + (self._directions @ weights.numpy()).reshape(last.shape)]

    def _reward(self, kind: Settings, weights: torch.Tensor, seed: int) -> float:
        policy = LinkPolicy(kind, self.layers(weights), self._start.training, self._start.version)
        keys = run_keys(seed, range(max(1, _LINKS_A_TRIAL // kind.network.links)))
        simulator = simulator_for(kind, policy, keys, measures=False)
        return float(play_scheduler(simulator, policy, unreported)["reward"].mean())

    def evaluate_candidates(self, candidate_weights: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        """Each gain is over the usual size of its kind's, so that no kind drowns out the others."""
        seeds = TRAINING_SEED + torch.randint(2**62, (len(self._kinds),)).numpy().astype(object)
        trials = zip(self._kinds, *candidate_weights.chunk(2), seeds, strict=True)
        gains = np.array([
            self._reward(kind, plus, seed) - self._reward(kind, minus, seed)
            for kind, plus, minus, seed in trials
        ])  # fmt: skip
        self.num_timesteps += 1
        self.squares += gains**2
        gains /= np.sqrt(self.squares / self.num_timesteps + 1e-12)
        return torch.tensor([*gains, *-gains], dtype=torch.float32)


def searched(
    policy: LinkPolicy, kinds: Sequence[Settings], rounds: int, seed: int, checkpoint: Path
) -> list[Singles]:
    """The policy's layers after the search."""
    search = _Search(policy, kinds, seed)
    done = 0
    work = archive.digest({"layers": policy.layers, "rounds": rounds, "seed": seed})
    if checkpoint.exists():
        with archive.reading(checkpoint, _KIND, _FORMAT) as stored:
            if stored["work"] == work:
                search.weights = torch.tensor(stored["weights"])
                search.squares = stored["squares"]
                search.num_timesteps = done = stored["done"]
    with one_torch_thread(), progress_bar("Searching", rounds - done) as advance:
        for index, rate in list(enumerate(np.linspace(_FIRST_RATE, _LAST_RATE, rounds)))[done:]:
            torch.manual_seed(int(run_keys(seed, index)[0]))
            search.lr_schedule = ConstantSchedule(rate)
            search.learn(1, reset_num_timesteps=False)
            state = {"weights": search.weights.numpy(), "squares": search.squares}
            archive.write(checkpoint, _KIND, _FORMAT, {"work": work, "done": index + 1, **state})
            advance(1)
    return search.layers(search.weights)

"""Models drawn across algorithms, wrappers and ways in, each against a plain loop.

`python tests/drawn_policies.py 300` counts that many outcomes.
"""

import collections
import copy
import itertools
import random
import sys
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    unwrap_vec_normalize,
)

from laes_agents import load, make_sb3_env, train
from laes_gym import LaesError, Network, evaluate

NETWORK = Network([0.9, 0.5, 0.2, 0.7], [0.8, 0.5, 0.6, 0.9])
HORIZON = 25
ENVS = 64
SEED = 12_345


class Stubborn(PPO):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        actions, state = super().predict(observation, state, episode_start, deterministic)
        return np.where(observation[..., 0] > 0.5, 1, actions), state


class Mirrored(VecEnvWrapper):
    """It has a memory that is sized for its envs, and it reads the rewards."""

    def __init__(self, venv, share=0.1):
        super().__init__(venv)
        self.share, self.earned = share, np.zeros((venv.num_envs, 1), np.float32)

    def reset(self):
        self.earned[:] = 0
        return 1 - self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        self.earned = (0.5 * self.earned + rewards[:, None]) * ~dones[:, None]
        return 1 - observations + self.share * self.earned, rewards, dones, infos


def reverse(observation):
    return observation[::-1].copy()


def reversing(env):
    return gym.wrappers.TransformObservation(env, reverse, env.observation_space)


ON_POLICY = {"n_steps": 4, "batch_size": 32, "n_epochs": 1, "learning_rate": 0.02}
OFF_POLICY = {"learning_starts": 64, "buffer_size": 1000, "batch_size": 16}
SMALL = {"policy_kwargs": {"net_arch": [8]}}
LSTM = {"policy_kwargs": {"net_arch": [8], "lstm_hidden_size": 8}}
ALGORITHMS = {
    "PPO": (PPO, "MlpPolicy", ON_POLICY | SMALL),
    "A2C": (A2C, "MlpPolicy", {"n_steps": 4} | SMALL),
    "DQN": (DQN, "MlpPolicy", OFF_POLICY | SMALL),
    "SAC": (SAC, "MlpPolicy", OFF_POLICY | SMALL),
    "MaskablePPO": (MaskablePPO, "MlpPolicy", ON_POLICY | SMALL),
    "RecurrentPPO": (RecurrentPPO, "MlpLstmPolicy", ON_POLICY | LSTM),
    "subclass": (Stubborn, "MlpPolicy", ON_POLICY | SMALL),
}
STACKS = {
    "none": lambda envs: envs,
    "normalised": VecNormalize,
    "rewards": lambda envs: VecNormalize(envs, norm_obs=False),
    "frames last": lambda envs: VecFrameStack(envs, 3),
    "frames first": lambda envs: VecFrameStack(envs, 2, "first"),
    "normalised frames": lambda envs: VecNormalize(VecFrameStack(envs, 2)),
    "frames of normalised": lambda envs: VecFrameStack(VecNormalize(envs), 2),
    "monitor": VecMonitor,
    "own": Mirrored,
    "own on normalised": lambda envs: Mirrored(VecNormalize(envs)),
    "gymnasium": lambda envs: envs,
}
WAYS = ("live", "folder", "resumed", "zip", "workers")
# Nothing in a plain zip says that its class had a `predict` of its own.
# And off-policy algorithms cannot train with frames that are stacked above their normaliser.
CASES = [
    (algorithm, stack, way)
    for algorithm, stack, way in itertools.product(ALGORITHMS, STACKS, WAYS)
    if (algorithm, way) != ("subclass", "zip")
    and not (algorithm in ("DQN", "SAC") and stack == "frames of normalised")
]


def drawn(count, seed=0):
    return random.Random(seed).sample(CASES, count)


def plain_loop(model, stack, env):
    """The reward of run 0, behind new wrappers that have the model's statistics."""
    inner = make_sb3_env(env, 1, SEED)
    envs = STACKS[stack](inner)
    if normalizer := unwrap_vec_normalize(envs):
        normalizer.training = False
        normalizer.ret_rms = model.get_vec_normalize_env().ret_rms
        if normalizer.norm_obs:
            normalizer.obs_rms = model.get_vec_normalize_env().obs_rms
    observations, state, total = envs.reset(), None, 0
    for slot in range(HORIZON):
        is_masked = isinstance(model, MaskablePPO)
        masks = {"action_masks": np.stack(inner.env_method("action_masks"))} if is_masked else {}
        actions, state = model.predict(observations, state, np.array([slot == 0]), True, **masks)
        observations, _, _, (info,) = envs.step(actions)
        total += info["value"] - 0.01 * info["total_age"]
    return total / HORIZON


def outcome(algorithm, stack, way, folder):
    """ "right", "refused" or "wrong"."""
    kind, policy, options = ALGORITHMS[algorithm]
    modes = {"action": "priority" if kind is SAC else "discrete"}
    modes |= {"observation": "links"} if stack == "frames first" and kind is not Stubborn else {}
    bare = gym.make("LAES-v0", network=NETWORK, horizon=HORIZON, **modes)
    env = reversing(bare) if stack == "gymnasium" else bare

    def build(envs, seed):
        return kind(policy, STACKS[stack](envs), seed=seed, **copy.deepcopy(options))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The environment is already wrapped|VecFrameStack")
        if way in ("folder", "resumed"):
            for steps in (4 * ENVS, 8 * ENVS, 8 * ENVS)[: 3 if way == "resumed" else 1]:
                model = train(env, algorithm=build, steps=steps, out=folder)
        else:
            model = build(make_sb3_env(env, 8), 1).learn(128)
        expected = plain_loop(model, stack, env)
    played = env if way in ("live", "workers") else bare
    try:
        agent = model
        if way == "zip":
            model.save(folder / "model.zip")
            if normalizer := model.get_vec_normalize_env():
                normalizer.save(folder / "vecnormalize.pkl")
        if way in ("zip", "folder", "resumed"):
            is_stock = kind is not Stubborn and "own" not in stack and stack != "gymnasium"
            agent = load(folder, bare, trust=not is_stock)
        workers = 2 if way == "workers" else 1
        results = evaluate(
            played, {"it": agent}, 2, SEED, workers, deterministic=True, shuffled=False
        )
    except LaesError:
        if way != "zip":
            raise
        return "refused"
    return "right" if abs(results["it"].reward[0] - expected) < 1e-6 else "wrong"


if __name__ == "__main__":
    from laes_agents.learned import training

    training.CURVE_POINTS = 1
    counts = collections.Counter()
    for case in drawn(int(sys.argv[1]), seed=1):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                counts[found := outcome(*case, Path(scratch))] += 1
            except Exception as error:
                counts["failed"] += 1
                found = repr(error)
        if found != "right":
            print(*case, found, sep=", ", flush=True)
    print(dict(counts))

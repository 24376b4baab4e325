"""The rule: a run's figure is what a plain Gymnasium loop gives, with a fresh copy of the agent."""

import functools
import sys
from types import SimpleNamespace

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from helpers import make, mostly_slow, plain_loop
from laes_agents import IndexAgent, Lookahead, Whittle, WhittleOracle, make_sb3_env
from laes_gym import Wrapped, evaluate
from laes_gym.compiled.draws import run_keys

RUNS, SEED = 10, 50
CHANNEL, AGE, VALUE = slice(0, 10), slice(10, 20), slice(30, 40)


def new_env():
    return make("random", horizon=15, action="binary")


def two_best(weights):
    """Right for one observation. Given a batch it does not raise, and is wrong."""
    action = np.zeros(np.shape(weights), np.int8)
    action[np.argsort(-weights)[:2]] = 1
    return action


def greedy(observation):
    return two_best(observation[..., CHANNEL] * (observation[..., VALUE] - observation[..., AGE]))


class ForOne:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return greedy(observation), None


class ForBatchesOnly:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        ranks = observation[:, AGE].argsort(axis=1, kind="stable").argsort(axis=1)
        return (ranks < 2).astype(np.int8), None


class Batched(ForBatchesOnly):
    batched = True


class Counter:
    def __init__(self):
        self.slot = 0

    def predict(self, observation, **options):
        self.slot += 1
        return np.roll([1, 1, 0, 0, 0, 0, 0, 0, 0, 0], self.slot // 2), None


def closure():
    slots = []

    def act(observation):
        slots.append(observation)
        return np.roll([1, 0, 0, 1, 0, 0, 0, 0, 0, 0], len(slots))

    return act


class Holder:
    def __init__(self, inner):
        self.inner = inner

    def predict(self, observation, **options):
        return self.inner.predict(observation)


class Dice:
    def __init__(self):
        self.rng = np.random.default_rng()

    def predict(self, observation):
        return two_best(self.rng.random(10)), None


def stacked(env):
    return wrappers.FrameStackObservation(wrappers.ClipReward(env, 0, 0), 3)


def by_number(env):
    space = gym.spaces.Discrete(10)
    return wrappers.TransformAction(env, lambda link: np.eye(10, dtype=np.int8)[link], space)


@functools.cache
def models():
    """Barely trained: they only have to act on what they see."""
    options = {"seed": 0, "n_steps": 8, "batch_size": 16, "n_epochs": 1}
    normalised = VecNormalize(make_sb3_env(new_env(), 2))
    return SimpleNamespace(
        normalised=PPO("MlpPolicy", normalised, **options).learn(32),
        masked=MaskablePPO("MlpPolicy", new_env(), **options),
        recurrent=RecurrentPPO(
            "MlpLstmPolicy", new_env(), policy_kwargs={"lstm_hidden_size": 8}, **options
        ),
    )


def asking(agent, env, run):
    return lambda observation: agent.predict(observation)[0]


def calling(agent, env, run):
    return agent


def in_batches(agent, env, run):
    return lambda observation: agent.predict(observation[None])[0][0]


def with_its_state(model, env, run):
    state = None

    def act(observation):
        nonlocal state
        action, state = model.predict(observation, state, np.array([state is None]), True)
        return action

    return act


def with_masks(model, env, run):
    return lambda seen: model.predict(seen, deterministic=True, action_masks=env.action_masks())[0]


def normalising(model, env, run):
    statistics = model.get_vec_normalize_env()
    return lambda seen: model.predict(statistics.normalize_obs(seen), deterministic=True)[0]


def seeded(dice, env, run):
    """Its generator is the third within reach, after the global ones of Python and NumPy."""
    seeds = np.random.SeedSequence(int(run_keys(SEED, run)[0])).generate_state(3, np.uint64)
    dice.rng = np.random.default_rng(int(seeds[2]))
    return asking(dice, env, run)


def in_its_episode(agent, env, run):
    """Our schedulers break ties by the episode, which they count by the first slots they see."""
    for _ in range(run):
        agent.predict(env.reset()[0])
    return asking(agent, env, run)


# How each agent is built, and how a plain loop asks it for an action.
AGENTS = {
    "for one observation": (lambda env: ForOne(), asking),
    "for batches only": (lambda env: ForBatchesOnly(), in_batches),
    "batched": (lambda env: Batched(), in_batches),
    "function": (lambda env: greedy, calling),
    "counter": (lambda env: Counter(), asking),
    "closure": (lambda env: closure(), calling),
    "random": (lambda env: Dice(), seeded),
    "recurrent": (lambda env: models().recurrent, with_its_state),
    "masked": (lambda env: models().masked, with_masks),
    "normalised": (lambda env: models().normalised, normalising),
    "stacked": (lambda env: Wrapped(lambda frames: greedy(frames[0]), stacked), calling),
    "by number": (lambda env: Wrapped(lambda seen: seen[AGE].argmin(), by_number), calling),
    "ours": (lambda env: Lookahead(env, seed=SEED), in_its_episode),
    "index": (lambda env: IndexAgent(env, lambda it: it.age, seed=SEED), in_its_episode),
    "holding ours": (
        lambda env: Holder(Whittle(env, estimate="thompson", seed=SEED)),
        in_its_episode,
    ),
    "holding an oracle": (lambda env: Holder(WhittleOracle(env, seed=SEED)), in_its_episode),
}


def by_the_loop(name, run):
    (build, acting), env = AGENTS[name], new_env()
    if isinstance(agent := build(env), Wrapped):
        agent, env = agent.agent, agent.wrap(env)
    return plain_loop(env, acting(agent, env, run), run, SEED)


@pytest.fixture(
    scope="module", params=mostly_slow(["one worker", "resumed", "two workers", "Dask"], 2)
)
def results(request, tmp_path_factory):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # As a script's own code travels.
    env, options = new_env(), {}
    agents = {name: build(env) for name, (build, _) in AGENTS.items()}
    if request.param == "two workers":
        options = {"workers": 2}
    elif request.param == "Dask":
        options = {"cluster": request.getfixturevalue("dask")[0]}
    elif request.param == "resumed":
        options = {"out": tmp_path_factory.mktemp("out")}
        evaluate(env, agents, 3, SEED, **options)
    return evaluate(env, agents, RUNS, SEED, **options)


@functools.cache
def expected(name):
    return [by_the_loop(name, run) for run in range(RUNS)]


@pytest.mark.parametrize("name", AGENTS)
def test_each_run_has_the_plain_loops_figure(results, name):
    assert results[name].reward == pytest.approx(expected(name), abs=1e-12)
    assert "note" not in results[name].about
    assert results[name].about["oracle"] == ("oracle" in name)

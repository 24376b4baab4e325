import os
import random
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from helpers import BLOCK, assert_same_metrics, make
from laes_agents import LAES, UCB, AgeBased, IndexAgent, Random, Whittle
from laes_gym import LaesError, Network, evaluate
from laes_gym.results.intervals import interval


class Dice:
    """Draws from every kind of generator: global ones, its own and a space's."""

    def __init__(self, env):
        self.rng, self.space = np.random.default_rng(), env.action_space

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        shape = np.shape(observation)[:-1]
        drawn = self.rng.integers(56, size=shape) + np.random.randint(56, size=shape)
        return (drawn + random.randrange(56) + self.space.sample()) % 56, None


class OneAtATime:
    def predict(self, observation):
        return 1 + int(np.argmin(observation[10:20])), None


class Counting:
    """Keeps a count in `state`, and takes masks."""

    def predict(self, observation, state, episode_start, deterministic, action_masks):
        assert (state is None) == episode_start.all()
        state = 0 if state is None else state + 1
        return (state + np.roll(action_masks, -state, axis=1).argmax(axis=1)) % 56, state


class Failing:
    def predict(self, observation, **options):
        raise RuntimeError("no luck")


@pytest.mark.slow
def test_workers_and_batch_size_change_nothing():
    env = make("random", horizon=12)
    agents = {
        "thompson": Whittle(env, estimate="thompson"),
        "random": Random(env),
        "noisy index": IndexAgent(env, lambda seen: np.random.random(seen.age.shape)),
        "dice": Dice(env),
        "single": OneAtATime(),
        "counting": Counting(),
    }
    many = evaluate(env, agents, runs=BLOCK + 6, seed=4)
    assert_same_metrics(many, evaluate(env, agents, runs=BLOCK + 6, seed=4, workers=2))
    for name, few in evaluate(env, agents, runs=3, seed=4).items():
        np.testing.assert_array_equal(few.regret, many[name].regret[:3])
    assert (
        many["dice"].regret != evaluate(env, agents, runs=BLOCK + 6, seed=5)["dice"].regret
    ).any()


def test_the_users_generators_are_left_as_they_were():
    env = make(horizon=3)
    np.random.seed(1)
    expected = np.random.random()
    np.random.seed(1)
    evaluate(env, {"dice": Dice(env)}, runs=2)
    assert np.random.random() == expected


def test_an_overridden_predict_is_honoured():
    class Idle(UCB):
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return super().predict(observation)[0] * 0, None

    env = make(horizon=5)
    assert not evaluate(env, {"it": Idle(env)}, runs=2)["it"].delivery_ratio.any()


def test_intervals_cover_a_known_answer_95_times_in_100():
    """One link that is always ON earns its mean, less the penalty on an age of 1."""
    env = make(Network([0.3]), horizon=40)
    rewards = evaluate(env, {"it": AgeBased(env)}, runs=20_000)["it"].reward
    _, low, high = interval(rewards.reshape(1, 8, 2500))
    assert ((low <= 0.29) & (high >= 0.29)).mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spread", [0, 0.1, 1])
def test_intervals_of_differences_cover_about_95_in_100_with_training_seeds(seeds, spread):
    """`spread` is that between seeds, where a run's own noise is 1."""
    rng = np.random.default_rng(0)
    shared, other = rng.normal(size=(2, 1, 50, 4000))
    noise = spread * rng.normal(size=(seeds, 1, 4000)) + rng.normal(size=(seeds, 50, 4000))
    _, low, high = interval(shared + noise, shared + 0.3 * other)
    assert (0.87 if seeds == 2 else 0.92) < ((low <= 0) & (high >= 0)).mean() < 0.98


def test_intervals_count_the_spread_between_training_seeds():
    env = make()
    members = [LAES(env, eta) for eta in (0, 30, 100)]
    results = evaluate(env, {"all": members, "one": members[1]}, runs=30)
    assert np.ptp(results.interval("all")[1:]) > 5 * np.ptp(results.interval("one")[1:])
    assert "all [3 seeds]" in str(results)


def test_differences_are_paired_by_run():
    env = make("random")
    results = evaluate(
        env, {"a": LAES(env, 20), "b": LAES(env, 30), "twin": LAES(env, 20)}, runs=40
    )
    assert results.difference("a", "twin") == (0, 0, 0)
    assert np.ptp(results.difference("a", "b")[1:]) < 0.2 * np.ptp(results.interval("a")[1:])


def test_memory_and_checkpoints_do_not_grow_with_the_horizon():
    peaks = []
    for horizon in (100, 10_000, 100_000):
        env = make(horizon=horizon)
        tracemalloc.start()
        results = evaluate(env, {"it": UCB(env)}, runs=8)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(results.checkpoints) <= 100
        assert results.checkpoints[-1] == horizon
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("workers", [1, 2])
def test_an_agent_that_raises_is_named(workers):
    with pytest.raises(LaesError, match="'mine' failed in slot 0: RuntimeError: no luck"):
        evaluate(make(), {"mine": Failing()}, runs=3, workers=workers)


def test_a_worker_that_dies_is_named_and_finished_blocks_stay(tmp_path):
    env, parent = make(horizon=10), os.getpid()
    agents = {"ucb": UCB(env), "mine": lambda seen: 0 if os.getpid() == parent else os._exit(1)}
    with pytest.raises(LaesError, match="worker died .* 'mine'"):
        evaluate(env, agents, BLOCK + 6, workers=2, out=tmp_path)
    assert len(list(tmp_path.glob("blocks/*.npz"))) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"env": gym.make_vec("LAES-v0", 2, vectorization_mode="sync")}, "many envs at once"),
        ({"env": gym.make("CartPole-v1")}, "LAES-v0"),
        ({"env": make("nonfading")}, "'it' cannot play: .* another env, with links=10"),
        ({"env": make(action="binary")}, "another env, with action='discrete'"),
        ({"agents": {}}, "dict of names and agents"),
        ({"agents": {"it": lambda seen: seen}}, "'it' failed in slot 0: .* action space"),
        ({"agents": {"it": UCB}}, "not an agent"),
        ({"runs": 0}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"out": os.path.join(__file__, "out")}, "Cannot write to the folder"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(LaesError, match=message):
        evaluate(**{"env": make(), "agents": {"it": UCB(make())}, **change})

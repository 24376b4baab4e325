"""Agents and envs as users bring them: what is checked, warned of and refused."""

import random
import secrets
import threading

import numpy as np
import pytest
from gymnasium import wrappers

from helpers import assert_same_metrics, make, plain_loop
from laes_agents import LAES, UCB, IndexAgent, WhittleOracle, ZeroRegret
from laes_gym import LaesError, Wrapped, evaluate

MODULE_RNG = np.random.default_rng()


def oldest(observation):
    return 1 + int(np.argmin(observation[10:20]))


class SharedDice:
    rng = np.random.default_rng()

    def predict(self, observation):
        return (self.rng.integers(56) + MODULE_RNG.integers(56) + random.randrange(56)) % 56, None


def test_generators_on_a_class_or_in_a_module_are_seeded():
    first, second = (evaluate(make(horizon=20), {"it": SharedDice()}, runs=3) for _ in range(2))
    assert_same_metrics(first, second)


def test_an_agent_that_does_not_repeat_is_marked():
    agent = lambda observation: secrets.randbelow(56)  # noqa: E731
    with pytest.warns(UserWarning, match="'it' does not repeat"):
        results = evaluate(make(horizon=30), {"it": agent}, runs=3)
    assert "it [does not repeat]" in str(results)


def test_a_compiled_formula_that_draws_from_numbas_own_generator_is_marked():
    env = make(horizon=30)
    agent = IndexAgent(env, lambda link: random.random(), compiled=True)
    with pytest.warns(UserWarning, match="'it' does not repeat"):
        evaluate(env, {"it": agent}, runs=177)


def test_an_agent_that_cannot_be_copied_plays_with_its_other_state_fresh():
    class Locked:
        def __init__(self):
            self.lock, self.slot = threading.Lock(), 0

        def predict(self, observation):
            self.slot += 1
            return self.slot % 56, None

    env = make(horizon=30)
    rewards = evaluate(env, {"it": Locked()}, runs=3, workers=2)["it"].reward
    for run in range(3):
        act = Locked().predict
        assert rewards[run] == pytest.approx(plain_loop(env, lambda it, act=act: act(it)[0], run))


def test_a_false_claim_to_take_batches_is_found_out():
    class Mixing:
        batched = True

        def predict(self, observations):
            return np.full(len(observations), oldest(observations.mean(axis=0))), None

    env = make(horizon=30)
    with pytest.warns(UserWarning, match="other metrics in a batch than alone"):
        results = evaluate(env, {"claims": Mixing(), "alone": oldest}, runs=4)
    np.testing.assert_array_equal(results["claims"].reward, results["alone"].reward)


def test_a_held_oracle_refuses_an_env_that_it_cannot_know():
    held = ZeroRegret(make("random"))
    with pytest.raises(LaesError, match="oracle cannot know"):
        evaluate(make("random"), {"it": lambda observation: held.predict(observation)[0]}, runs=2)


def test_the_users_env_is_left_in_the_middle_of_its_episode():
    env, twin = make("random", horizon=9), make("random", horizon=9)
    env.reset(seed=3), twin.reset(seed=3)
    evaluate(env, {"mine": oldest, "told": WhittleOracle(env)}, runs=2)
    np.testing.assert_array_equal(env.step(5)[0], twin.step(5)[0])


def test_every_agent_plays_through_the_envs_wrappers_and_rewards_stay_the_simulators():
    def sticky(env):
        return wrappers.TransformAction(env, lambda action: action // 2, env.action_space)

    env = make(horizon=20)
    wrapped = wrappers.RecordEpisodeStatistics(wrappers.ClipReward(sticky(env), 0, 0))
    results = evaluate(wrapped, {"mine": oldest, "ours": LAES(env, 5, ties="first")}, runs=2)
    agents = {"mine": oldest, "ours": lambda seen: LAES(env, 5, ties="first").predict(seen)[0]}
    for name, act in agents.items():
        expected = [plain_loop(sticky(env), act, run) for run in range(2)]
        assert results[name].reward == pytest.approx(expected)


def test_a_time_limit_is_a_shorter_horizon():
    limited, short = make(max_episode_steps=7), make(horizon=7)
    assert_same_metrics(*(evaluate(env, {"it": UCB(env)}, runs=2) for env in (limited, short)))


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.TransformObservation(env, lambda it: 0.9 * it, env.observation_space),
    ],
)
def test_a_scheduler_that_cannot_read_a_wrapped_observation_points_to_wrapped(wrap):
    env = make(horizon=20)
    with pytest.raises(LaesError, match="laes_gym.Wrapped"):
        evaluate(wrap(env), {"it": UCB(env)}, runs=2)


def test_a_wrap_that_gives_another_env_is_refused():
    with pytest.raises(LaesError, match="wrap must return the env"):
        evaluate(make(), {"it": Wrapped(oldest, lambda env: make())}, runs=2)

"""Parameters that only oracles read, and a link's own reward in a scheduler."""

import gymnasium as gym
import numpy as np
import pytest

import laes_gym
from helpers import make, written
from laes_agents import IndexAgent, IndexScheduler
from laes_gym import AtMost, Battery, LaesError, Network, State, Uniform, WakeUp, evaluate

HIDDEN = Uniform(0.05, 0.6, observed=False)


def harvesting(rate=HIDDEN, **modes):
    network = Network([0.9, 0.5, 0.7], mechanisms=[Battery(3, rate)])
    return make(network, action="weight", horizon=200, **modes)


@pytest.mark.parametrize("observation", ["flat", "links", "dict"])
@pytest.mark.parametrize("memory", [False, True])
def test_a_hidden_parameter_is_in_no_observation(observation, memory):
    hidden, absent = (
        harvesting(it, observation=observation, memory=memory) for it in (HIDDEN, 0.1)
    )
    assert hidden.observation_space == absent.observation_space
    assert laes_gym.auction(hidden).feature_names == laes_gym.auction(absent).feature_names
    shown = harvesting(Uniform(0.05, 0.6), observation=observation, memory=memory)
    assert shown.observation_space != hidden.observation_space


class ByRate(IndexScheduler):
    def weight(self, link):
        return link.age * link.harvest


class ToldRate(ByRate):
    oracle = True


def test_only_an_oracle_reads_it_and_it_is_drawn_as_a_shown_one_is():
    env = harvesting()
    with pytest.raises(LaesError, match="harvest.*not observed.*oracle = True"):
        ByRate(env)
    with pytest.raises(LaesError, match="harvest"):
        evaluate(env, {"it": IndexAgent(env, lambda link: link.harvest)}, 2)
    shown = harvesting(Uniform(0.05, 0.6), observation="dict")
    told, plain = evaluate(env, {"it": ToldRate(env)}, 5), evaluate(shown, {"it": ByRate(shown)}, 5)
    assert "[oracle]" in str(told)
    np.testing.assert_array_equal(told["it"].reward, plain["it"].reward)


def test_it_stays_hidden_in_a_network_file_and_in_saved_results(tmp_path):
    toml = """values = [0.9, 0.5, 0.7]
[[mechanisms]]
kind = "Battery"
capacity = 3
harvest = { low = 0.05, high = 0.6, observed = false }"""
    env = harvesting()
    network = env.unwrapped.network
    assert laes_gym.get_network(written(tmp_path, toml, "net.toml")) == network
    evaluate(env, {"it": ToldRate(env)}, 2).save(tmp_path / "out")
    assert laes_gym.load_results(tmp_path / "out").settings.network == network
    assert network != harvesting(Uniform(0.05, 0.6)).unwrapped.network


class Earner(IndexScheduler):
    """It favours the links that have earned least, so a wrong reward changes its schedules."""

    earned = State(0)

    def weight(self, link):
        return 1000 - self.earned

    def after_slot(self, link):
        self.earned += link.reward


def rewards_of_a_plain_loop(env, decide):
    observation, info = env.reset(seed=0)
    rewards = []
    for _ in range(env.unwrapped.horizon):
        observation, reward, _, _, info = env.step(decide(observation, info))
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize(
    ("additions", "cost"),
    [
        ({}, "linear"),
        ({"age_weights": [0.5, 2, 3.25], "arrivals": [0.9, 0.4, 0.7]}, "quadratic"),
        ({"mechanisms": [WakeUp(0.37)]}, np.sqrt),
    ],
)
def test_link_reward_is_that_of_the_info(additions, cost):
    network = Network([0.9, 0.5, 0.7], [0.8, 0.9, 0.6], AtMost(1), **additions)
    modes = {"action": "weight", "observation": "dict", "age_penalty": 0.0137}
    env = make(network, horizon=80, age_cost=cost, **modes)
    earned = np.zeros(3)

    def by_hand(observation, info):
        earned[:] += info["link_reward"]
        return (1000 - earned - 1e-7 * np.arange(3)) / 2000

    agent = Earner(env, ties="first")
    expected = rewards_of_a_plain_loop(env, by_hand)
    told = rewards_of_a_plain_loop(
        env, lambda observation, info: agent.predict(observation, reward=info["link_reward"])[0]
    )
    assert told == expected
    for played in (env, gym.wrappers.RecordEpisodeStatistics(env)):
        assert evaluate(played, {"it": agent}, 1)["it"].reward == pytest.approx(np.mean(expected))
    if "mechanisms" in additions:
        with pytest.raises(LaesError, match="reward=info"):
            rewards_of_a_plain_loop(env, lambda observation, info: agent.predict(observation)[0])
    else:
        assert rewards_of_a_plain_loop(env, lambda seen, info: agent.predict(seen)[0]) == expected


def test_link_reward_is_not_known_before_the_slot():
    class Early(IndexScheduler):
        def weight(self, link):
            return link.reward

    with pytest.raises(LaesError, match="after_slot"):
        Early(make())

"""Regret against an agent, the draws that Thompson sampling needs, and p-values."""

import math

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats

import laes_agents
import laes_gym
from laes_gym import Choice, LaesError, Network, State
from laes_gym.results import intervals


class FiveChannels(laes_gym.Mechanism):
    band = Choice(5)

    def success_probability(self, link):
        return 0.1 * (1 + self.band)


class Best(laes_agents.IndexScheduler):
    def weight(self, link):
        link.band = 4
        return 1


class Counting(laes_agents.IndexScheduler):
    tries = State(0, size=5)
    wins = State(0, size=5)

    def weight(self, link):
        best = 0
        best_score = -1.0
        for band in range(5):
            score = self.score(link, band)
            if score > best_score:
                best = band
                best_score = score
        link.band = best
        return 1

    def after_slot(self, link):
        self.tries[link.band] += link.sent
        self.wins[link.band] += link.delivered


class Ucb1(Counting):
    def score(self, link, band):
        tries = self.tries[band]
        if tries == 0:
            return 1e9
        return self.wins[band] / tries + math.sqrt(2 * math.log(link.slot) / tries)


class Thompson(Counting):
    def score(self, link, band):
        return link.random_beta(1 + self.wins[band], 1 + self.tries[band] - self.wins[band])


def test_the_aoi_regrets_are_those_of_a_separate_simulator():
    network = Network(channels=[1.0], mechanisms=[FiveChannels()])
    env = gym.make("LAES-v0", network=network, horizon=10_000, action="weight")
    agents = {"best": Best(env), "UCB1": Ucb1(env), "Thompson": Thompson(env)}
    results = laes_gym.evaluate(env, agents, runs=176).regret_against("best")
    for name, expected in (("UCB1", 1358), ("Thompson", 228)):
        regrets = results[name].reward_regret
        error = math.hypot(4, regrets.std() / math.sqrt(len(regrets)))
        assert abs(regrets.mean() - expected) < 4 * error
        assert np.allclose(results[name].reward_regret_curve[:, -1], regrets)
    assert "regret against best" in str(results)


def test_the_reward_curve_is_the_mean_so_far_and_regrets_are_saved(tmp_path):
    env = gym.make("LAES-v0", horizon=200)
    agents = {"UCB": laes_agents.UCB(env), "age": laes_agents.AgeBased(env)}
    plain = laes_gym.evaluate(env, agents, runs=3, warmup=50)
    rewards = {name: laes_gym.trajectory(env, agents[name], run=2).reward[50:] for name in agents}
    counted = plain.checkpoints - 50
    assert np.allclose(plain["UCB"].reward_curve[2], rewards["UCB"].cumsum()[counted - 1] / counted)
    plain.regret_against("age").save(tmp_path)
    loaded = laes_gym.load_results(tmp_path)
    behind = (rewards["age"] - rewards["UCB"]).cumsum()[counted - 1]
    assert np.allclose(loaded["UCB"].reward_regret_curve[2], behind)
    assert loaded.libraries["numpy"] == np.__version__
    assert loaded.plot(metric="reward_regret").axes[0].get_ylabel() == "regret against age"
    with pytest.raises(LaesError, match="regret_against"):
        plain.interval("UCB", "reward_regret")
    with pytest.raises(LaesError, match="Unknown agent 'ucb'"):
        plain.regret_against("ucb")


def test_a_reference_with_several_seeds_widens_the_interval_of_the_regret():
    env = gym.make("LAES-v0", horizon=100)
    seeds = [laes_agents.LAES(env, eta) for eta in (0, 30, 1000)]
    results = laes_gym.evaluate(env, {"seeds": seeds, "UCB": laes_agents.UCB(env)}, runs=20)
    regret = results.regret_against("seeds").interval("UCB", "reward_regret")
    assert np.allclose(regret, 100 * np.array(results.difference("seeds", "UCB")))
    half_width = results.difference("seeds", "UCB").high - results.difference("seeds", "UCB").mean
    assert (results.p_value("seeds", "UCB") < 0.05) == (abs(regret.mean) > 100 * half_width)


def test_the_p_value_is_students_for_one_seed_and_meets_the_interval_for_several():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 1, 30, 4)) + np.array([0, 0.1, 0.5, 2]) * [[[[0]]], [[[1]]]]
    expected = scipy.stats.ttest_rel(first[0], second[0]).pvalue
    assert np.allclose(intervals.p_value(first, second), expected, rtol=1e-5, atol=0)
    seeds = rng.normal(size=(3, 30)) + rng.normal(size=(3, 1))
    at_the_end = seeds - intervals.interval(seeds, second[..., 0]).low
    assert intervals.p_value(at_the_end, second[..., 0]) == pytest.approx(0.05)
    assert intervals.p_value(seeds, seeds) == pytest.approx(1)
    assert math.isnan(intervals.p_value(seeds[:1, :1], seeds[1:2, :1]))


class Draws(laes_gym.Mechanism):
    a: float
    b: float
    normal = State(0)
    beta = State(0)
    after = State(0)

    def before_slot(self, link):
        self.normal = link.random_normal()
        self.beta = link.random_beta(self.a, self.b)
        self.after = link.random()


class Uniforms(laes_gym.Mechanism):
    after = State(0)

    def before_slot(self, link):
        link.random()
        link.random()
        self.after = link.random()


def states_of(mechanism, **modes):
    network = Network(channels=[1, 1], mechanisms=[mechanism])
    env = gym.make("LAES-v0", network=network, **{"horizon": 5000} | modes)
    return laes_gym.trajectory(env, laes_agents.MaxAgeFirst(env)).states


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.3, 4), (50, 2.5)])
def test_the_draws_have_their_distributions(a, b):
    drawn = {name: values.ravel() for name, values in states_of(Draws(a, b)).items()}
    assert scipy.stats.kstest(drawn["normal"], "norm").pvalue > 1e-4
    assert scipy.stats.kstest(drawn["beta"], scipy.stats.beta(a, b).cdf).pvalue > 1e-4
    assert np.abs(np.corrcoef(list(drawn.values())) - np.eye(3)).max() < 0.04


def test_each_counts_as_one_draw_in_python_too():
    compiled = states_of(Draws(0.5, 2), horizon=30)
    in_python = states_of(Draws(0.5, 2), horizon=30, debug=True)
    assert all(np.allclose(compiled[name], in_python[name]) for name in compiled)
    assert np.array_equal(compiled["after"], states_of(Uniforms(), horizon=30)["after"])


def test_bad_shapes_and_solving_are_refused():
    for debug in (False, True):
        with pytest.raises(LaesError, match="positive and finite"):
            states_of(Draws(0, 1), debug=debug)
    with pytest.raises(LaesError, match="random_normal"):
        laes_gym.theory.solve(gym.make("LAES-v0", network=Network([1], mechanisms=[Draws(1, 1)])))

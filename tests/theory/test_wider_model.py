"""Known answers with weights, costs and arrivals."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from helpers import make, standard_error
from laes_agents import Lookahead, Optimal, Whittle, WhittleOracle
from laes_agents.schedulers.whittle import any_urgency, linear_urgency, quadratic_urgency
from laes_gym import Drifting, LaesError, Network, evaluate, theory
from laes_gym.simulator.age_cost import age_cost_from

WEIGHTS, CHANCES = np.array([4, 4, 1, 1]), np.array([0.25, 0.5, 0.75, 1])
PICKS = np.sqrt(WEIGHTS / CHANCES) / np.sqrt(WEIGHTS / CHANCES).sum()


def assert_near(samples, expected):
    assert abs(samples.mean() - expected) < 4 * standard_error(samples) + 2e-3 * abs(expected)


@pytest.mark.parametrize(
    ("arrivals", "age_cost"), [(np.ones(4), 80.697), (np.array([0.2, 0.15, 0.1, 0.05]), 147.363)]
)
def test_a_randomised_scheduler_has_the_ages_of_kadota_and_modiano(arrivals, age_cost):
    """It picks a link whether or not that has a packet, which no index can say."""
    network = Network(
        np.zeros(4), CHANCES, channel_known=False, age_weights=WEIGHTS, arrivals=arrivals
    )
    envs, rng = (
        gym.make_vec("LAES-v0", 176, network=network, horizon=9000),
        np.random.default_rng(0),
    )
    envs.reset(seed=0)
    infos = [envs.step(1 + picked)[4] for picked in rng.choice(4, (4000, 176), p=PICKS)][300:]
    assert_near(np.mean([info["age_cost"] for info in infos], axis=0), age_cost)
    ages = 1 / arrivals - 1 + 1 / (PICKS * CHANCES)
    assert_near(np.mean([info["total_age"] for info in infos], axis=0), ages.sum())


def test_no_scheduler_gets_under_their_lower_bound_and_ours_is_tighter():
    network = Network(np.zeros(4), CHANCES, channel_known=False, age_weights=WEIGHTS)
    env = make(network, horizon=20_000, age_penalty=1)
    costs = evaluate(env, {"it": WhittleOracle(env)}, runs=16)["it"].age_cost
    assert 45.348 < -theory.reward_bound(network, 1) < costs.mean() < 80.697


@pytest.mark.parametrize(
    "cost", ["linear", "quadratic", np.log1p, lambda age: 1.5 ** age.clip(0, 50)]
)
def test_on_two_links_that_are_always_on_whittle_is_optimal(cost):
    network = Network([0, 0], age_weights=[1, 13])
    env = make(network, horizon=20_000, age_penalty=1, age_cost=cost)
    earned = evaluate(env, {"it": WhittleOracle(env)}, runs=1)["it"].reward[0]
    # The best cycle serves the light link once in every `period` slots.
    costs = age_cost_from(cost).up_to(60)
    cycles = [
        (costs[:period].sum() + 13 * ((period - 1) * costs[0] + costs[1])) / period
        for period in range(2, 60)
    ]
    assert earned == pytest.approx(-min(cycles), rel=1e-3)
    assert theory.optimal_reward(network, 1, cost) == pytest.approx(-min(cycles), rel=1e-4)


def test_the_optimum_of_three_hidden_links_with_a_quadratic_cost():
    network = Network([0] * 3, [0.9, 0.5, 0.7], channel_known=False, age_weights=[1, 3, 0.5])
    assert theory.optimal_reward(network, 1, "quadratic") == pytest.approx(-54.9413, abs=2e-3)
    assert theory.reward_bound(network, 1, "quadratic") > -54.9413
    env = make(network, horizon=20_000, age_penalty=1, age_cost="quadratic")
    results = evaluate(env, {it.__name__: it(env) for it in (Optimal, Whittle, Lookahead)}, runs=32)
    assert_near(results["Optimal"].age_cost, 54.9413)
    assert max(agent.age_cost.mean() for agent in results.values()) < 1.1 * 54.9413


@pytest.mark.parametrize(("age", "index"), [(1, 7.667), (3, 38.9), (7, 198.567)])
def test_tripathi_and_modianos_index(age, index):
    link = SimpleNamespace(age=float(age), costs=age_cost_from(np.square).table)
    assert 0.3 * any_urgency(link, 0.3) == pytest.approx(index, abs=1e-3)
    assert 0.3 * quadratic_urgency(link, 0.3) == pytest.approx(index, abs=1e-3)
    link.costs = age_cost_from(np.abs).table
    assert any_urgency(link, 0.3) == pytest.approx(linear_urgency(link, 0.3))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (Network([0.5, 0.5], arrivals=[0.5, 1]), "no `arrivals`"),
        (Network(Drifting([0.5, 0.5], 0.1)), "values drawn anew"),
    ],
)
def test_a_broken_assumption_is_named(network, message):
    with pytest.raises(LaesError, match=message):
        theory.regret_bound(network, 1, 10)

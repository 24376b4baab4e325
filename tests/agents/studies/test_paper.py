"""The paper's claims, and its experiment against a separate simulator."""

import functools
import itertools
import math

import numpy as np
import pytest

from helpers import episode, make, standard_error
from laes_agents import LAES, AgeBased
from laes_agents.studies.paper import ETAS, NETWORKS, paper_agents
from laes_gym import Constant, Network, evaluate, theory

# Regret and its standard error, mean age and its standard error, and link 0's delivery ratio.
SEPARATE = {
    "nonfading": {
        "UCB": (219.0, 1.2, 5223, 21, 0.952),
        "LAES 0": (8400.0, 0.05, 14.999, 0.001, 0.200),
        "LAES 10": (6110, 6, 16.95, 0.01, 0.276),
        "LAES 50": (2654, 2, 34.66, 0.02, 0.605),
        "LAES 100": (1716, 2, 55.04, 0.05, 0.730),
        "LAES 200": (1126, 2, 89.48, 0.12, 0.813),
    },
    "fading": {
        "UCB": (311.3, 1.4, 2849, 18, 0.795),
        "LAES 0": (11678.9, 0.6, 33.063, 0.003, 0.215),
        "LAES 10": (8901, 2, 35.567, 0.004, 0.355),
        "LAES 50": (3511, 3, 58.39, 0.03, 0.780),
        "LAES 100": (2338, 3, 79.80, 0.06, 0.790),
        "LAES 200": (1495, 3, 115.22, 0.14, 0.792),
    },
}
both_networks = pytest.mark.parametrize("network", NETWORKS)


@functools.cache
def experiment(network):
    env = make(network, horizon=30_000)
    return evaluate(env, paper_agents(env), runs=128)


@both_networks
def test_figures_agree_within_sampling_error(network):
    for name, (regret, regret_error, age, age_error, ratio) in SEPARATE[network].items():
        ours = experiment(network)[name]
        for samples, theirs, error in (
            (ours.regret, regret, regret_error),
            (ours.mean_age, age, age_error),
        ):
            assert abs(samples.mean() - theirs) < 4 * math.hypot(error, standard_error(samples))
        assert ours.delivery_ratio[:, 0].mean() == pytest.approx(ratio, abs=0.004)


@both_networks
def test_regret_falls_and_age_rises_with_eta(network):
    results, names = experiment(network), [*(f"LAES {eta}" for eta in ETAS), "UCB"]
    for lower, higher in itertools.pairwise(names):
        assert results.difference(higher, lower, "regret").high < 0
        assert results.difference(higher, lower, "mean_age").low > 0


@both_networks
def test_ucbs_age_keeps_growing_and_that_of_laes_does_not(network):
    results = experiment(network)
    half = np.searchsorted(results.checkpoints, 15_000)
    for name, agent in results.items():
        growth = agent.mean_age.mean() / agent.mean_age_curve[:, half].mean()
        assert growth > 1.5 if name == "UCB" else growth < 1.15


@both_networks
def test_both_propositions_hold(network):
    results = experiment(network)
    for eta in ETAS:
        agent = results[f"LAES {eta}"]
        assert agent.mean_age_curve.mean(axis=0).max() <= theory.age_bound(network, eta)
        if eta:
            bounds = [theory.regret_bound(network, eta, slots) for slots in results.checkpoints]
            assert (agent.regret_curve.mean(axis=0) <= bounds).all()


def test_eta_zero_without_fading_is_round_robin():
    env = make("nonfading", horizon=60)
    served = [step[3]["delivered"].argmax() for step in episode(env, AgeBased(env), seed=0)]
    # Slot 0 is a tie at age 0, and slot 1 a tie at age 1.
    assert sorted(served[1:6]) == [0, 1, 2, 3, 4]
    assert served[6:] == served[1:-5]


@pytest.mark.parametrize("eta", [9, 17])
def test_remark_2_the_worse_of_two_links_has_a_period_of_about_eta_times_the_gap(eta):
    """The remark leaves out the better link's age of 1, which lengthens the period by one slot."""
    env = make(Network(Constant([0.8, 0.3])), horizon=200_000)
    results = evaluate(env, {"it": LAES(env, eta)}, runs=1)
    late_regret = np.diff(results["it"].regret_curve[0, -2:]) / np.diff(results.checkpoints[-2:])
    assert 0.5 / late_regret[0] == pytest.approx(math.ceil(eta * 0.5) + 1, abs=0.05)

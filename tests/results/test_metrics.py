"""Metrics against a plain loop, and the model without values, with costs and with constraints."""

import numpy as np
import pytest

import laes_agents
from helpers import episode, make
from laes_gym import AtMost, ConflictGraph, Erasures, LaesError, Network, RandomNetwork, evaluate

ON, WEIGHTS, NEEDED = np.array([[0.9, 0.5, 0.7], [1, 2, 0.5], [0.1, 0.2, 0.3]])


@pytest.mark.parametrize(
    "more",
    [{}, {"channel_known": False}, {"arrivals": [0.5, 0.9, 0.7], "mechanisms": [Erasures(0.2)]}],
)
def test_each_metric_equals_its_definition(more):
    network = Network(
        channels=ON, age_weights=WEIGHTS, min_delivery=NEEDED, initial_ages=[7, 0, 2], **more
    )
    env = make(network, horizon=70, action="binary", observation="dict")
    found = evaluate(env, {"it": laes_agents.Random(env)}, 1)["it"]
    seen, sent, rewards, infos = zip(*episode(env, laes_agents.Random(env), 0), strict=True)
    before, delivered = (
        np.array([it["age"] for it in seen]),
        np.array([it["delivered"] for it in infos]),
    )
    after = np.vstack([before[1:], env.simulator.observe()["age"]])
    wanted = {
        "weighted_age": (after * WEIGHTS).mean(),
        "reward": -(after * WEIGHTS).mean(),
        "mean_age": before.sum(axis=1).mean(),
        "link_age": after.mean(axis=0),
        "max_age": after.max(axis=1).mean(),
        "peak_age": (before * delivered).sum(axis=0) / delivered.sum(axis=0),
        "attempt_ratio": np.mean(sent, axis=0),
        "shortfall": max(0, *(1 - delivered.mean(axis=0) / NEEDED)),
    }
    for name, value in wanted.items():
        np.testing.assert_allclose(getattr(found, name)[0], value, err_msg=name)
    assert np.mean(rewards) == pytest.approx(wanted["reward"])
    debts = np.outer(np.arange(1, 71), NEEDED) - delivered.cumsum(axis=0)
    np.testing.assert_allclose([it["debt"] for it in seen[1:]], debts[:-1], atol=1e-9)
    np.testing.assert_allclose([it["cost"] for it in infos], debts.clip(0).sum(axis=1), atol=1e-9)


def test_a_table_suits_its_network():
    plain, aged = (
        evaluate(env, {"it": laes_agents.Whittle(env)}, 2)
        for env in (make(it, horizon=20) for it in ("fading", Network(channels=ON)))
    )
    assert "mean age (sum over links)" in str(plain) and "peak age" not in str(plain)
    assert "weighted age" in str(aged) and "lower bound" in str(aged) and "regret" not in str(aged)


def test_an_exponential_cost_works_while_ages_stay_small():
    env = make(Network(channels=[1, 1]), horizon=5000, age_cost=lambda age: 3.0**age)
    assert evaluate(env, {"it": laes_agents.Whittle(env)}, 1)["it"].age_cost == pytest.approx(
        12, abs=0.01
    )
    with pytest.raises(LaesError, match="overflows at age"):
        evaluate(env, {"idle": lambda seen: 0}, 1)


@pytest.mark.parametrize(
    ("arguments", "load"),
    [
        ({"channels": [0.5, 0.5], "channel_known": False, "min_delivery": 0.3}, "1.2"),
        ({"channels": [0.5, 0.5], "min_delivery": 0.4}, "0.8"),
        ({"channels": [0.3, 1], "interference": AtMost(2), "min_delivery": 0.4}, "0.4"),
        ({"interference": ConflictGraph(3, [(0, 1)]), "min_delivery": [0.6, 0.6, 1]}, "1.2"),
    ],
)
def test_impossible_constraints_are_refused_with_their_load(arguments, load):
    with pytest.raises(LaesError, match=f"load of {load}"):
        Network(**arguments)


@pytest.mark.parametrize(
    ("agent", "network", "instead"),
    [
        (laes_agents.UCB, RandomNetwork(3, values=False), "MaxAgeFirst"),
        (laes_agents.LFG, RandomNetwork(3), "UCB"),
        (
            laes_agents.StationaryRandomized,
            RandomNetwork(3, ConflictGraph(3, [(0, 1)])),
            "MaxWeight",
        ),
        (laes_agents.Aloha, RandomNetwork(3), "collisions=True"),
    ],
)
def test_a_scheduler_that_does_not_fit_names_one_that_does(agent, network, instead):
    with pytest.raises(LaesError, match=instead):
        agent(make(network))


def test_the_randomized_policy_picks_k_links_with_its_probabilities():
    on = np.array([0.01, 0.25, 1, 1])
    env = make(
        Network(None, on, AtMost(2), channel_known=False), action="priority", shuffle_links=True
    )
    ratios = evaluate(env, {"it": laes_agents.StationaryRandomized(env)}, 50)["it"].attempt_ratio
    np.testing.assert_allclose(ratios.sum(axis=1), 2)
    np.testing.assert_allclose(ratios.mean(axis=0), [1, 0.5, 0.25, 0.25], atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "shown", "hidden"),
    [
        (["--network", "age"], "max-weight", "ucb"),
        (["--network", "harvest"], "whittle", "pretrained"),
        (["--collisions"], "aloha", "lfg"),
    ],
)
def test_the_commands_agents_suit_the_network(arguments, shown, hidden, laes, small_budgets):
    code, output, errors = laes("evaluate", *arguments, "--runs", 2, "--horizon", 20)
    assert (code, errors) == (0, "") and shown in output and hidden not in output

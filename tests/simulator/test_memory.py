"""The summaries that `memory=True` shows."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import episode, make
from laes_agents import Lookahead
from laes_gym import AtMost, Drifting, GilbertElliott, Network
from laes_gym.compiled import layout

BY_NAME = {"action": "binary", "observation": "dict", "memory": True}


def tried_now_and_then(network, slots, chance):
    """Each quantity, and what was delivered next, as slots x runs x links."""
    envs = gym.make_vec("LAES-v0", 20, network=network, horizon=slots, **BY_NAME)
    seen, rng, steps = envs.reset(seed=0)[0], np.random.default_rng(0), []
    for _ in range(slots):
        tried = rng.random(seen["age"].shape) < chance
        after, *_, info = envs.step(tried)
        steps.append(seen | {"tried": tried, "delivered": info["delivered"]})
        seen = after
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("correlation", [0, 0.8])
def test_it_finds_how_channels_switch_and_its_beliefs_are_calibrated(known, correlation):
    chances = np.array([0.3, 0.5, 0.8])
    channels = GilbertElliott((1 - correlation) * (1 - chances), (1 - correlation) * chances)
    seen = tried_now_and_then(Network([1] * 3, channels, AtMost(3), channel_known=known), 1000, 0.4)
    assert seen["correlation"][-1].mean(axis=0) == pytest.approx([correlation] * 3, abs=0.05)
    assert seen["on_chance"][-1].mean(axis=0) == pytest.approx(chances, abs=0.04)
    beliefs, on = seen["on_belief"][seen["tried"]], seen["delivered"][seen["tried"]]
    for side in (beliefs < 0.5, beliefs >= 0.5):
        assert on[side].mean() == pytest.approx(beliefs[side].mean(), abs=0.03)


def test_a_hidden_channel_is_remembered_as_it_was_last_seen():
    network = Network([1], [0.5], channel_known=False)
    seen, last, since = tried_now_and_then(network, 50, 0.3), np.ones((20, 1)), np.zeros((20, 1))
    for slot in range(50):
        np.testing.assert_array_equal(seen["last_channel"][slot], last)
        np.testing.assert_array_equal(seen["since_seen"][slot], since)
        last = np.where(seen["tried"][slot], seen["delivered"][slot], last)
        since = np.where(seen["tried"][slot], 0, since) + 1


@pytest.mark.parametrize(("drift", "most"), [(0, 1.1), (0.01, 0.7)])
def test_the_recent_value_follows_drift_and_else_is_as_good_as_the_mean(drift, most):
    env, errors = make(Network(Drifting([0.3] * 8, drift), None, AtMost(8)), **BY_NAME), []
    env.reset(seed=0)
    for _ in range(1000):
        seen, truth = env.step(np.ones(8))[0], env.simulator.row(layout.MEAN)[0]
        errors.append([seen["recent_value"] - truth, seen["mean_value"] - truth])
    recent, plain = np.abs(errors)[200:].mean(axis=(0, 2))
    assert recent < most * plain


@pytest.mark.parametrize("network", ["blind", "drifting"])
def test_lookahead_keeps_the_very_summaries_that_are_shown(network):
    envs = [make(network, horizon=200, memory=memory) for memory in (False, True)]
    without, shown = ([step[1] for step in episode(env, Lookahead(env), 0)] for env in envs)
    assert without == shown

"""The per-link learner beyond the base model."""

import contextlib
import io
import os
import signal

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
from helpers import ROOT, assert_same_metrics, code_blocks, episode, make
from laes_agents import Whittle, load, pretrained, train
from laes_gym import AtMost, Battery, LaesError, Network, RandomNetwork, Uniform, evaluate

pytestmark = [pytest.mark.rl, pytest.mark.usefixtures("small_budgets")]


def lead(env, agent, other=Whittle, runs=352):
    return evaluate(env, {"it": agent, "other": other(env)}, runs).difference("it", "other")


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    pytest.importorskip("sb3_contrib")
    out = tmp_path_factory.mktemp("harvest")
    train(gym.make("LAES-Harvest-v0", horizon=300), steps=5_000_000, out=out)
    return out / "policy.npz"


def test_a_few_seconds_teach_it_to_save_energy(policy):
    env = gym.make("LAES-Harvest-v0")
    assert lead(env, load(policy, env)).low > 0.2


@pytest.mark.parametrize("modes", [{"action": "weight"}, {"observation": "dict", "memory": True}])
def test_a_plain_loop_on_another_network_equals_evaluate(policy, modes):
    env = make(RandomNetwork(4, mechanisms=[Battery(9, Uniform(0.05, 0.3))]), horizon=100, **modes)
    agent = load(policy, env)
    looped = [np.mean([it[2] for it in episode(env, agent, seed)]) for seed in (0, None)]
    np.testing.assert_allclose(evaluate(env, {"it": agent}, 2)["it"].reward, looped)


def test_a_policy_says_what_it_needs_and_what_it_cannot_see(policy):
    with pytest.raises(LaesError, match="needs the observations harvest, charge"):
        load(policy, make("random"))
    with pytest.warns(UserWarning, match="leave links idle"):
        load(policy, make("harvest", action="priority"))
    with pytest.warns(UserWarning, match="mechanism Battery, which it cannot see"):
        pretrained(make("harvest"))


def test_its_plot_has_the_threshold_which_falls_with_the_charge(policy):
    agent = load(policy, gym.make("LAES-Harvest-v0"))
    axes = agent.plot(x="age", y="charge").axes[0]
    ages, charges = axes.collections[1].get_paths()[0].vertices.T
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("age", "charge")
    assert ages[charges.argmin()] > ages[charges.argmax()]
    assert pretrained(make()).plot().axes[0].get_ylabel() == "mean value"
    with pytest.raises(LaesError, match="Did you mean 'charge'"):
        agent.plot(y="charg")


def test_after_ctrl_c_it_goes_on_to_the_same_policy(tmp_path, monkeypatch):
    from laes_agents.learned.evolution import Evolution

    env, advance = gym.make("LAES-Wakeup-v0", horizon=20), Evolution._advance
    whole = train(env, steps=20_000)

    def interrupted(self, search, populations):
        advance(self, search, populations)
        if search.generation == 2:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Evolution, "_advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train(env, steps=20_000, out=tmp_path)
    resumed = train(env, steps=20_000, out=tmp_path)
    assert_same_metrics(*(evaluate(env, {"it": it}, 5) for it in (whole, resumed)))


def test_it_meets_constraints_or_refuses():
    network = Network([0.4, 0.5, 0.7], [0.9, 0.8, 0.7], AtMost(2), min_delivery=[0.5, 0.6, 0.4])
    env = make(network, action="weight", age_penalty=0)
    assert evaluate(env, {"it": train(env, steps=2_000_000)})["it"].shortfall.mean() < 0.02
    starved = Network(channels=[1, 1], min_delivery=0.4, mechanisms=[Battery(1, 0.1)])
    with pytest.raises(LaesError, match="does not meet min_delivery"):
        train(make(starved, action="weight", horizon=50), steps=1)
    with pytest.raises(LaesError, match="would ignore min_delivery"):
        train(env, algorithm="ppo")


def test_it_takes_a_cost_for_each_link():
    network = Network(channels=[0.55, 0.75], channel_known=False)
    env = make(network, age_cost=[lambda age: 3.0**age, lambda age: 10 * np.log(age)], horizon=100)
    results = evaluate(
        env, {"it": train(env, steps=500_000), "greedy": laes_agents.MaxAgeFirst(env)}
    )
    assert np.median(results["it"].age_cost - results["greedy"].age_cost) < 0


@pytest.mark.slow
@pytest.mark.parametrize(("task", "least"), [("Harvest", 0.28), ("Wakeup", 0.08), ("Age", -0.1)])
def test_default_training_reaches_its_lead_on_each_task(task, least):
    env = gym.make(f"LAES-{task}-v0")
    assert lead(env, train(env), runs=2000).mean > least


@pytest.mark.slow
@pytest.mark.parametrize(
    "mechanism",
    ["DutyCycle(pause=4)", "HybridARQ(loss=0.6, decay=0.5)", "IncorrectInformation(flip=0.1)"],
)
def test_on_the_manuals_mechanisms_it_is_level_with_the_best_built_in_scheduler(mechanism):
    scope = {"__name__": "__main__"}
    with contextlib.redirect_stdout(io.StringIO()):
        exec("\n".join(code_blocks(ROOT / "docs" / "mechanisms.md", "python")), scope)
    env = make(RandomNetwork(10, AtMost(2), mechanisms=[eval(mechanism, scope)]), action="weight")
    agent = train(env, steps=40_000_000)
    for other in (Whittle, laes_agents.Lookahead, laes_agents.LAES):
        assert lead(env, agent, other).mean > -0.01

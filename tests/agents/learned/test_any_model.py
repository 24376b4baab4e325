"""The per-link learner beyond the base model."""

import os
import signal

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
import models
from helpers import assert_same_metrics, episode, make, python, written
from laes_agents import SolvedIndex, Whittle, load, pretrained, train
from laes_agents.learned.evolution.search import Search
from laes_gym import (
    AtMost,
    Battery,
    LaesError,
    Mechanism,
    Network,
    RandomNetwork,
    State,
    Uniform,
    evaluate,
)

pytestmark = pytest.mark.usefixtures("small_budgets")


def lead(env, agent, other=Whittle, runs=352):
    return evaluate(env, {"it": agent, "other": other(env)}, runs).difference("it", "other")


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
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
    ages, charges = np.vstack(axes.collections[1].get_segments()).T
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("age (slots)", "charge")
    assert ages[charges.argmin()] > ages[charges.argmax()]
    assert pretrained(make()).plot().axes[0].get_ylabel() == "mean value"
    with pytest.raises(LaesError, match="Did you mean 'charge'"):
        agent.plot(y="charg")


def test_after_ctrl_c_it_goes_on_to_the_same_policy(tmp_path, monkeypatch):
    env, advance = gym.make("LAES-Wakeup-v0", horizon=20), Search.advance
    whole = train(env, steps=20_000)

    def interrupted(search, populations):
        advance(search, populations)
        if search.generation == 2:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Search, "advance", interrupted)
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


@pytest.mark.rl
def test_other_algorithms_refuse_constraints():
    with pytest.raises(LaesError, match="would ignore min_delivery"):
        train(make(Network([1, 1], min_delivery=0.1)), algorithm="ppo")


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


MODELS = {
    "power": models.ten_links(models.Power(), at_once=2),
    "retransmission": models.hidden_links([1], models.Retransmission(), penalty=1),
    "queries": models.hidden_links([0.8], Battery(3, 0.1), models.Queries(), penalty=0),
    "battery": models.ten_links(Battery(4, 0.15)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_it_comes_within_3_percent_of_the_solved_index(name):
    env = make(**MODELS[name])
    steps = 100_000_000 if env.network.links == 1 else 30_000_000
    results = evaluate(env, {"it": train(env, steps=steps), "solved": SolvedIndex(env)}, 1000)
    assert results["it"].reward.mean() > 1.03 * results["solved"].reward.mean()


def test_under_capture_it_beats_any_fixed_probability():
    network = Network(None, [1] * 10, AtMost(10), mechanisms=[models.Capture()])
    env = make(network, action="weight", horizon=200)
    best_fixed = min(1 / (q * np.exp(-0.1) * (1 - q / 2) ** 9) for q in np.linspace(0.01, 1, 99))
    assert (
        evaluate(env, {"it": train(env, steps=200_000)})["it"].weighted_age.mean() < best_fixed / 2
    )


def test_it_makes_choices_which_are_saved_and_drawn(tmp_path):
    env = make(**models.hidden_links([1], models.Power(), penalty=0.1), horizon=100)
    train(env, steps=3_000_000, out=tmp_path)
    agent = load(tmp_path, env)
    found = evaluate(env, {"it": agent}, 500)["it"]
    assert agent.training["choices"] == {"level": 3} and found.reward.mean() > -0.44
    assert np.mean([it[2] for it in episode(env, agent, 0)]) == pytest.approx(found.reward[0])
    assert any("sends, level" in it.get_text() for it in agent.plot().legends[0].texts)
    with pytest.raises(LaesError, match="makes the choices"):
        load(tmp_path, make())


def test_the_net_sees_all_that_the_env_observes():
    class Window(Mechanism):
        recent = State(0, size=3)
        rare = State(0)

        def after_slot(self, link):
            self.recent[link.slot % 3], self.rare = link.sent, link.age > 10**6

    env = make(**models.hidden_links([0.8], Battery(3, 0.1), models.Queries(), Window(), penalty=0))
    inputs = train(env, steps=1).training["inputs"]
    assert {"charge", "rare", "recent[2]"} <= {it[0] for it in inputs}
    assert [it[2] for it in inputs if it[:2] == ("phase", -1)] == list(range(10))


def test_a_policy_finds_its_rows_by_name(policy):
    class Unseen(Mechanism):
        unseen = State(7, observed=False)

    own = make("harvest", action="weight", horizon=100)
    network = RandomNetwork(10, AtMost(2), mechanisms=[Unseen(), *own.network.mechanisms])
    other, agent = make(network, action="weight", horizon=100), load(policy, own)
    with pytest.warns(UserWarning, match="Unseen"):
        built_there = load(policy, other)
    assert_same_metrics(*(evaluate(other, {"it": it}, 3) for it in (agent, built_there)))


def test_evolution_takes_the_base_model_and_needs_no_torch():
    code = """
import sys, gymnasium as gym, laes_gym, laes_agents
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
env = gym.make("LAES-v0", action="weight", horizon=50)
agents = {"it": laes_agents.train(env, algorithm="evolution", steps=1), "UCB": laes_agents.UCB(env)}
print(laes_gym.evaluate(env, agents).difference("it", "UCB").low > 0)
"""
    assert python(code) == "True\n"


def test_the_command_shows_the_solved_index_and_the_bound(laes, monkeypatch, tmp_path):
    monkeypatch.setattr("laes_gym.theory.solver.networks.QUICK_SECONDS", 1)
    toml = 'channels = [0.9, 0.5]\n[[mechanisms]]\nkind = "Battery"\ncapacity = 1\nharvest = 0.5'
    options = ["--algo", "evolution", "--steps", 1, "--horizon", 20, "--runs", 3]
    code, out, _ = laes("train", "--network", written(tmp_path, toml, "net.toml"), *options)
    assert code == 0 and "solved index [oracle]" in out and "each link's MDP" in out

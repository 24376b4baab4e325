"""Files that a release wrote, beside what they held then. Add to them; never make them anew."""

import json
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
import models
from helpers import ROOT, bits, make
from laes_gym import get_network, load_results
from laes_gym.envs.tasks import ALL_TASKS

STORED = ROOT / "tests" / "stored"


def expected(name):
    return json.loads((STORED / f"{name}.json").read_text())


def assert_close(found, wanted):
    if isinstance(wanted, dict):
        assert set(wanted) <= set(found)
        for key, part in wanted.items():
            assert_close(found[key], part)
    else:
        np.testing.assert_allclose(np.asarray(found, float), np.asarray(wanted, float), atol=1e-7)


@pytest.mark.parametrize("case", expected("trajectories"), ids=lambda case: case["name"])
def test_laes_v0_plays_its_recorded_trajectory(case, monkeypatch):
    monkeypatch.chdir(STORED)
    env = make(**case["settings"])
    assert_close(env.reset(seed=case["seed"])[0], case["first"])
    steps = [env.step(action) for action in case["actions"]]
    assert_close(steps[-1][0], case["last"])
    assert_close([step[1] for step in steps], case["rewards"])
    assert_close({key: [step[4][key] for step in steps] for key in case["info"]}, case["info"])
    assert_close(env.reset()[0], case["next"])


@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.parametrize("task", ALL_TASKS)
def test_each_task_plays_its_recorded_trajectory(task, memory):
    env, wanted = gym.make(task, memory=memory), (expected("tasks") | expected("tasks-3"))[task]
    links = env.action_space.shape[0]
    env.reset(seed=11)
    steps = [env.step(np.sin(np.arange(links) * (slot + 1.0))) for slot in range(300)]
    assert_close([step[1] for step in steps[::10]], wanted["rewards"])
    assert_close(sum(step[4]["regret"] for step in steps), wanted["regret"])
    by_name = steps[-1][0][:-1].reshape(-1, links)
    assert_close(
        by_name[:, :3], wanted["last"] if memory else wanted.get("plain", wanted["last"][:-7])
    )


def test_a_network_file_with_the_wider_model_opens():
    network = get_network(STORED / "wider.toml")
    assert (network.names, bits(network.channels)) == (("a", "b", "c"), "101 110 000 100")
    assert (network.values.chance, network.interference.edges.tolist()) == (0.01, [[0, 1]])
    assert_close([network.age_weights, network.arrivals], [[1, 4, 0.5], [0.3, 1, 0.6]])


def test_network_files_open():
    for name, wanted in expected("networks").items():
        network = get_network(STORED / name)
        assert list(network.names) == wanted.pop("names")
        best = network.interference.best(1 + np.arange(network.links))
        assert_close({"means": network.means, "chances": network.on_chances, "best": best}, wanted)


def test_a_result_opens_whole(tmp_path):
    results, wanted = load_results(STORED / "result-1.npz"), expected("result-1")
    assert (results.version, results.seed, results.settings.horizon) == ("0.1.0", 7, 6)
    assert results.settings.network == get_network(STORED / "recorded.toml")
    assert list(results) == list(wanted)
    for name, figures in wanted.items():
        assert_close({figure: getattr(results[name], figure) for figure in figures}, figures)
    assert "[oracle]" in str(results) and "[2 seeds]" in str(results)
    results.save(tmp_path)
    assert load_results(tmp_path).summary() == results.summary()


def test_a_result_of_a_users_own_model_opens_whole():
    results, wanted = load_results(STORED / "result-2.npz"), expected("result-2")
    assert (results.version, results.settings.age_cost.up_to(4).tolist()) == ("0.2.0", [0, 0, 1, 1])
    assert_close(results.ceiling.value, wanted.pop("ceiling"))
    assert list(results) == list(wanted)
    for name, figures in wanted.items():
        assert_close({figure: getattr(results[name], figure) for figure in figures}, figures)


@pytest.mark.parametrize(
    ("name", "network", "load"),
    [
        ("policy-1", "fading", lambda env: laes_agents.load(STORED / "policy-1.npz", env)),
        ("policy-1", "fading", lambda env: laes_agents.pretrained(env, version=1)),
        ("policy-2", "blind", lambda env: laes_agents.load(STORED / "policy-2.npz", env)),
        ("policy-3", "harvest", lambda env: laes_agents.load(STORED / "policy-3.npz", env)),
    ],
)
def test_a_policy_opens_and_acts_as_it_did(name, network, load):
    env, wanted = make(network), expected(name)
    agent = load(env)
    observation, _ = env.reset(seed=0)
    chosen = []
    for action in wanted["played"]:
        chosen.append(int(agent.predict(observation)[0]))
        observation = env.step(action)[0]
    assert chosen == wanted["chosen"]


@pytest.mark.parametrize("name", ["live-1", "live-2", "live-3"])
def test_a_live_schedulers_state_opens_and_goes_on(name):
    live, wanted = laes_agents.LiveScheduler.load(STORED / f"{name}.npz"), expected(name)
    assert_close(live.observation, wanted["observation"])
    for arrived, *shown, schedule in wanted["slots"]:
        live.report(arrived)
        assert live.schedule(*shown).tolist() == schedule


def test_a_result_with_mechanisms_and_constraints_opens_whole():
    results, wanted = load_results(STORED / "result-3.npz"), expected("result-3")
    assert results.settings.age_cost.of_link(1).up_to(3).tolist() == [1, 4, 9]
    assert results.settings.network.mechanisms[0].capacity == 2
    for name, metrics in wanted.items():
        assert_close({metric: getattr(results[name], metric) for metric in metrics}, metrics)
    assert all(np.isnan(it.max_age).all() for it in load_results(STORED / "result-2.npz").values())


def test_a_network_file_with_mechanisms_opens():
    network = get_network(STORED / "mechanisms.toml")
    assert not network.has_values and repr(network.mechanisms[1]) == "WakeUp(cost=0.3)"
    assert_close([network.min_delivery, network.initial_ages], [[0.05, 0.1], [4, 0]])


def test_a_result_with_a_choice_an_array_a_total_and_a_warm_up_opens_whole():
    results = load_results(STORED / "result-4.npz")
    assert results.warmup == 2 and len(results.settings.network.mechanisms) == 2
    found, wanted = results["greedy"], expected("result-4")
    assert_close(found.state_means["level"], wanted.pop("level"))
    assert_close({metric: getattr(found, metric) for metric in wanted}, wanted)


def test_a_sweep_opens_whole():
    results = load_results(STORED / "sweep-1")
    assert list(results) == [2, 3] and "| links |" in str(results)
    rewards = {str(links): it["greedy"].reward for links, it in results.items()}
    assert_close(rewards, expected("sweep-1"))


def test_a_policy_that_makes_choices_opens_and_acts_as_it_did():
    env = make(**models.ten_links(models.Power()))
    agent, observation = laes_agents.load(STORED / "policy-4.npz", env), env.reset(seed=0)[0]
    for wanted in expected("policy-4")["rewards"]:
        observation, reward, *_ = env.step(agent.predict(observation)[0])
        assert reward == pytest.approx(wanted)


def test_a_sweep_of_fractions_and_tuples_opens_whole():
    results = load_results(STORED / "sweep-2")
    assert list(results) == [Fraction(1, 3), (2, "two"), float("inf")]
    assert_close([part["greedy"].reward for part in results.values()], expected("sweep-2"))


def test_a_result_with_constraints_and_a_regret_against_an_agent_opens_whole():
    results, wanted = load_results(STORED / "result-5.npz"), expected("result-5")
    assert (results.regret_reference, results.libraries["python"][:4]) == ("index", "3.11")
    assert results.settings.network.constraints[0].at_most == (0.1, None)
    assert_close(results["UCB"].averages["reserve"], wanted.pop("reserve"))
    assert_close(results.ceiling.multipliers["sent"], wanted.pop("multipliers"))
    assert_close({metric: getattr(results["UCB"], metric) for metric in wanted}, wanted)


def test_an_older_result_says_what_it_lacks():
    results = load_results(STORED / "result-4.npz").regret_against("greedy")
    assert not results.libraries and not results["greedy"].reward_regret.any()
    with pytest.raises(ValueError, match="did not record reward_regret_curve"):
        results.plot(metric="reward_regret")


def test_a_result_with_tails_a_tuned_agent_and_a_hidden_parameter_opens_whole():
    results = load_results(STORED / "result-6.npz")
    assert not results.settings.network.mechanisms[0].harvest.observed
    assert "at its grid's end]" in str(results)
    for name, metrics in expected("result-6").items():
        assert_close({metric: results[name].by_seed(metric)[0] for metric in metrics}, metrics)

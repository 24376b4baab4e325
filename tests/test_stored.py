"""Files that a release wrote, beside what they held then. Add to them; never make them anew."""

import json

import numpy as np
import pytest

import laes_agents
from helpers import ROOT, make
from laes_gym import get_network, load_results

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


def test_a_policy_opens_and_acts_as_it_did():
    env, wanted = make(), expected("policy-1")
    agent = laes_agents.load(STORED / "policy-1.npz", env)
    observation, _ = env.reset(seed=0)
    chosen = []
    for action in wanted["played"]:
        chosen.append(int(agent.predict(observation)[0]))
        observation = env.step(action)[0]
    assert chosen == wanted["chosen"]


def test_a_live_schedulers_state_opens_and_goes_on():
    live, wanted = laes_agents.LiveScheduler.load(STORED / "live-1.npz"), expected("live-1")
    assert_close(live.observation, wanted["observation"])
    for arrived, channels, schedule in wanted["slots"]:
        live.report(arrived)
        assert live.schedule(channels).tolist() == schedule

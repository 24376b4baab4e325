"""What Minari, skrl and others need of the envs."""

import gc

import gymnasium as gym
import numpy as np
import pytest

from helpers import ROOT, THREE_LINKS, make
from laes_agents import Lookahead
from laes_gym import LaesError, Network, ScheduleList, evaluate, get_network


def test_the_vector_env_has_call_get_attr_and_render():
    ours, theirs = (
        gym.make_vec("LAES-v0", 2, vectorization_mode=mode, render_mode="ansi")
        for mode in ("vector_entry_point", "sync")
    )
    for envs in (ours, theirs):
        envs.reset(seed=0)
    np.testing.assert_array_equal(ours.call("action_masks"), theirs.call("action_masks"))
    assert ours.get_attr("horizon") == theirs.get_attr("horizon")
    assert tuple(ours.render()) == tuple(theirs.render()) == ours.call("render")


@pytest.mark.parametrize(
    ("library", "line"), [("d3rlpy", "policy.predict"), ("tianshou", "compute_action")]
)
def test_a_policy_of_another_library_is_shown_its_one_line_function(library, line):
    policy = type("Policy", (), {"__module__": f"{library}.algos", "predict": lambda self: 0})()
    with pytest.raises(LaesError, match=f"lambda observation: .*{line}"):
        evaluate(make(), {"it": policy})


@pytest.mark.filterwarnings("ignore::UserWarning:minari", "ignore:Implicitly cleaning up")
def test_minari_records_infos_and_evaluate_adds_nothing(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(THREE_LINKS, horizon=5), record_infos=True)
    with pytest.raises(LaesError, match="DataCollector"):
        evaluate(env, {"it": Lookahead(env)})
    env.reset(seed=0)
    ages = [env.step(1)[4]["total_age"] for _ in range(5)]
    dataset = env.create_dataset("laes/test-v0")
    assert dataset.total_episodes == 1 and dataset[0].infos["total_age"].tolist() == [0, *ages]
    assert dataset.recover_environment().unwrapped.network == THREE_LINKS
    env.close()
    del env
    gc.collect()  # Minari leaves its scratch folders to the collector.


@pytest.mark.parametrize(
    "network",
    [
        THREE_LINKS,
        get_network("harvest"),
        get_network(ROOT / "docs" / "example" / "network.toml"),
        Network(channels=[1, 1], interference=ScheduleList(2, [[0], [1]]), min_delivery=0.1),
    ],
)
def test_a_spec_with_a_network_object_survives_json(network):
    spec = gym.envs.registration.EnvSpec.from_json(make(network).spec.to_json())
    assert gym.make(spec).network == network


def test_a_number_of_links_points_to_random_network():
    with pytest.raises(TypeError, match="RandomNetwork"):
        gym.make("LAES-v0", n_links=20)

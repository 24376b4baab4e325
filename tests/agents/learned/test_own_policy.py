"""A researcher's own Stable-Baselines3 policy: training it, loading it and reporting it."""

import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
import laes_gym
from laes_gym import AtMost, Choice, LaesError, Network, RandomNetwork

sb3 = pytest.importorskip("stable_baselines3")

from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

from laes_agents.sb3 import EquivariantPolicy  # noqa: E402


class Power(laes_gym.Mechanism):
    level = Choice(3)

    def success_probability(self, link):
        return 0.3 * (1 + self.level)


def make(network="fading", **modes):
    usual = {"observation": "links", "action": "priority", "horizon": 40}
    return gym.make("LAES-v0", network=network, **usual | modes)


def untrained(env, algorithm=sb3.PPO, seed=500):
    return algorithm(EquivariantPolicy, laes_agents.make_sb3_env(env, 4), seed=seed, n_steps=16)


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.A2C])
def test_links_that_change_places_take_their_actions_along(algorithm):
    env = make(RandomNetwork(5, mechanisms=[Power()]), action="weight")
    model = untrained(env, algorithm).learn(128)
    observation = np.random.default_rng(0).random(env.observation_space.shape, np.float32)
    order = [3, 0, 4, 1, 2]
    action, moved = (
        model.predict(rows, deterministic=True)[0].reshape(2, 5)
        for rows in (observation, observation[order])
    )
    assert np.allclose(action[:, order], moved, atol=1e-6) and np.ptp(action, axis=1).all()


def test_its_weights_play_any_number_of_links_and_no_other_features(tmp_path):
    model = untrained(make())
    model.save(tmp_path / "model")
    large = make(RandomNetwork(50, AtMost(5)))
    agents = {"live": model, "loaded": laes_agents.load(tmp_path / "model.zip", large)}
    results = laes_gym.evaluate(large, agents, runs=2)
    assert np.array_equal(results["live"].link_age, results["loaded"].link_age)
    assert results["live"].about["models"] == results["loaded"].about["models"]
    hidden = make(RandomNetwork(10, channel_known=False))
    for other in (hidden, make(memory=True), make(action="weight")):
        with pytest.raises(LaesError, match="action='priority', memory=False.*on_rate"):
            laes_agents.load(tmp_path / "model.zip", other)
    for other in (make(observation="flat"), make(action="binary")):
        with pytest.raises(LaesError, match='observation="links"'):
            untrained(other)
        with pytest.raises(LaesError, match='observation="links"'):
            laes_agents.train(other, algorithm="equivariant-ppo")


def test_runs_workers_and_resuming_change_nothing(tmp_path):
    env = make(Network([0.5] * 7, [0.9] * 7))  # Equal links tie often.
    agents = {"net": untrained(env)}
    whole = laes_gym.evaluate(env, agents, runs=130)["net"].link_age
    for runs in (1, 27, 103, 130):
        resumed = laes_gym.evaluate(env, agents, runs=runs, out=tmp_path)["net"].link_age
        assert np.array_equal(resumed, whole[:runs])


def test_a_users_model_is_trained_resumed_saved_and_recorded(tmp_path):
    def build(envs, seed, rate=1e-3):
        options = {"n_steps": 8, "n_epochs": 1, "learning_rate": rate}
        return sb3.PPO("MlpPolicy", VecNormalize(envs), seed=seed, **options)

    env = make(observation="flat")
    laes_agents.train(env, 7, algorithm=build, steps=512, out=tmp_path)
    model = laes_agents.train(env, 7, algorithm=build, steps=1024, out=tmp_path)
    assert 1024 < model.get_vec_normalize_env().obs_rms.count < 1024 + 3 * 64
    assert model.get_env().unwrapped.first_seed > 2**63
    steps = np.loadtxt(tmp_path / "learning.csv", delimiter=",", skiprows=1)[:, 0]
    assert steps.tolist() == [0, 512, 1024]
    with warnings.catch_warnings(action="error"):
        agents = {"live": model, "loaded": laes_agents.load(tmp_path, env)}
        results = laes_gym.evaluate(env, agents, runs=2, seed=7)
    assert np.array_equal(results["live"].reward, results["loaded"].reward)
    (record,) = results["loaded"].about["models"]
    assert (record["steps"], record["seed"]) == (1024, 7) and "torch" in results.libraries
    with pytest.raises(LaesError, match="other work"):
        laes_agents.train(env, 7, algorithm=lambda *given: build(*given, 0.1), out=tmp_path)
    for bad in (lambda envs, seed: None, lambda envs, seed: sb3.PPO("MlpPolicy", env), sb3.PPO):
        with pytest.raises(LaesError, match="lambda envs, seed"):
            laes_agents.train(env, algorithm=bad, steps=64)


def test_one_seed_is_chosen_that_no_model_has_met():
    env = make()
    models = [untrained(env, seed=seed).learn(1) for seed in range(3)]
    assert laes_gym.evaluate(env, {"mine": models}, runs=1).seed >= 6


def test_the_table_says_when_ties_decide():
    env = make()
    agents = {"clipped": lambda seen: np.ones(10), "by value": lambda seen: np.arange(10) / 10}
    notes = str(laes_gym.evaluate(env, agents, runs=2))
    assert "Ties decided 100% of the slots of clipped" in notes and "slots of by value" not in notes


def test_a_users_agents_keep_their_names_on_the_frontier():
    env = make(observation="flat")
    results = laes_agents.frontier(env, {"mine": laes_agents.Whittle(env, 0.02)}, runs=2)
    assert " mine" in [text.get_text() for text in results.plot(metric="frontier").legends[0].texts]


@pytest.mark.slow
def test_a_policy_class_in_the_current_folder_is_found_and_a_missing_one_named(tmp_path):
    (tmp_path / "nets.py").write_text(
        "from laes_agents.sb3 import EquivariantPolicy\nclass Mine(EquivariantPolicy): pass\n"
    )
    saving = (
        "import gymnasium as gym, laes_gym, nets, stable_baselines3 as sb3\n"
        "sb3.PPO(nets.Mine, gym.make('LAES-Random-v0', observation='links')).save('model')"
    )
    subprocess.run([sys.executable, "-c", saving], cwd=tmp_path, check=True)
    command = [
        sys.executable,
        "-P",
        "-m",
        "laes_cli",
        "evaluate",
        "--agent",
        "model.zip",
        "--runs=2",
        "--trust",
    ]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == 0
    (tmp_path / "nets.py").unlink()
    failed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "No module named 'nets'" in failed.stderr

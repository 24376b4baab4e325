"""The env, our agents and users' own models under Stable-Baselines3."""

import functools
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import ARS, MaskablePPO
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from helpers import assert_same_metrics, every_mode, make, python
from laes_agents import LAES, UCB, AgeBased, load, make_sb3_env, pretrained
from laes_gym import LaesError, evaluate

torch.set_num_threads(1)


@every_mode
def test_sb3_checks_pass_with_no_warning(mode):
    with warnings.catch_warnings(action="error"):
        check_env(make(**mode))


@every_mode
def test_our_agents_run_under_evaluate_policy(mode):
    env = make(horizon=30, **mode)
    for agent in (LAES(env, 30), UCB(env), AgeBased(env), pretrained(env)):
        expected = evaluate(env, {"it": agent}, runs=2)["it"].reward * 30
        envs = make_vec_env(lambda: Monitor(make(horizon=30, **mode)), seed=0)
        returns, _ = evaluate_policy(agent, envs, 2, return_episode_rewards=True)
        assert returns == pytest.approx(expected, abs=1e-5)


@every_mode
def test_the_native_vec_env_equals_dummy_vec_env(mode):
    settings = {"network": "random", "horizon": 5, **mode}
    ours = make_sb3_env(make(**settings), 3, seed=7)
    theirs = make_vec_env("LAES-v0", 3, seed=7, env_kwargs=settings)
    assert data_equivalence(ours.reset(), plain(theirs.reset()))
    ours.action_space.seed(0)
    for _ in range(12):
        np.testing.assert_array_equal(
            ours.env_method("action_masks"), theirs.env_method("action_masks")
        )
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        step, expected = ours.step(actions), theirs.step(actions)
        for info in (*step[3], *expected[3]):
            info.get("episode", {}).pop("t", None)
        assert data_equivalence(
            (*step[:3], *step[3]), (plain(expected[0]), *expected[1:3], *expected[3])
        )
    np.testing.assert_array_equal(ours.get_images(), theirs.get_images())


def plain(observations):
    return dict(observations) if isinstance(observations, dict) else observations


@pytest.mark.slow
def test_maskable_ppo_trains_in_subprocesses_and_evaluation_passes_it_masks():
    envs = SubprocVecEnv(
        [functools.partial(gym.make, "laes_gym:LAES-v0", horizon=50)], "forkserver"
    )
    model = MaskablePPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=100).learn(64)
    env = make(horizon=50)
    results = evaluate(env, {"it": model}, runs=1, deterministic=True)
    envs.close()
    observation, total = env.reset(seed=0)[0], 0
    for _ in range(50):
        action, _ = model.predict(observation, deterministic=True, action_masks=env.action_masks())
        observation, reward, *_ = env.step(action)
        total += reward
    assert results["it"].reward[0] == pytest.approx(total / 50)


@pytest.mark.parametrize("action", ["discrete", "priority"])
def test_runs_that_sample_in_a_batch_are_those_of_a_plain_loop_in_distribution(action):
    env = make("nonfading", horizon=10, action=action)
    model = PPO("MlpPolicy", env, seed=1000)
    played = evaluate(env, {"it": model}, 200, deterministic=False, shuffled=False)["it"]
    looped = []
    for seed in range(200):
        observation, _ = env.reset(seed=seed)
        regrets = []
        for _ in range(10):
            observation, *_, info = env.step(model.predict(observation)[0])
            regrets.append(info["regret"])
        looped.append(round(sum(regrets), 6))
    # Regret here depends on the agent's draws alone, so shared draws would shrink its spread.
    assert stats.ks_2samp(played.regret.round(6), looped).pvalue > 1e-4
    assert abs(np.corrcoef(played.regret[:100], played.regret[100:])[0, 1]) < 0.4
    fewer = evaluate(env, {"it": model}, 102, deterministic=False, shuffled=False)["it"]
    np.testing.assert_array_equal(fewer.regret, played.regret[:102])


def test_a_sampling_model_is_seeded_by_run():
    env = make(horizon=8, action="binary")
    agents = {"it": PPO("MlpPolicy", env, seed=0)}
    two, three = (evaluate(env, agents, runs, deterministic=False)["it"].regret for runs in (2, 3))
    np.testing.assert_array_equal(two, three[:2])
    assert (two != evaluate(env, agents, 2)["it"].regret).any()


@pytest.mark.slow
def test_a_model_reloaded_in_a_new_process_acts_the_same_with_its_normalisation(tmp_path):
    env = make(horizon=40)
    envs = VecNormalize(make_sb3_env(env, 4, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=100).learn(256)
    results = evaluate(env, {"it": model}, runs=4)
    greedy = evaluate(env, {"it": model, "bare": model.policy}, runs=4, deterministic=True)
    assert greedy["it"].reward.mean() != greedy["bare"].reward.mean()
    model.save(tmp_path / "model")
    with pytest.raises(LaesError, match="normalised observations.*model_vecnormalize.pkl"):
        load(tmp_path / "model.zip", env)
    envs.save(tmp_path / "model_vecnormalize.pkl")
    assert_same_metrics(evaluate(env, {"it": load(tmp_path / "model", env)}, runs=4), results)
    arguments = ["evaluate", "--agent", "model.zip", "--runs", 4, "--horizon", 40, "--workers", 1]
    output = python("import laes_cli; laes_cli.main()", *arguments, "--json", cwd=tmp_path)
    assert json.loads(output)["model.zip"]["reward"] == results.interval("it").mean


def test_a_model_for_other_spaces_or_a_cut_off_one_says_what_would_work(tmp_path):
    model = PPO("MlpPolicy", make(action="binary"))
    model.save(tmp_path / "model.zip")
    with pytest.raises(LaesError, match="needs action='binary', observation='flat'"):
        load(tmp_path / "model.zip", make())
    with pytest.raises(LaesError, match="another env"):
        evaluate(make("nonfading", action="binary"), {"it": model})
    (tmp_path / "cut.zip").write_bytes((tmp_path / "model.zip").read_bytes()[:5000])
    with pytest.raises(LaesError, match="cut off.*Copy it again"):
        load(tmp_path / "cut.zip", make())


def test_another_model_under_the_same_name_is_refused_in_a_folder(tmp_path):
    env = make(horizon=3)
    first, second = (PPO("MlpPolicy", env, seed=seed) for seed in (0, 1))
    for _ in range(2):
        evaluate(env, {"it": first}, runs=2, out=tmp_path)
    with pytest.raises(LaesError, match="'it', model is"):
        evaluate(env, {"it": second}, runs=2, out=tmp_path)


def test_a_normalised_model_without_its_statistics_is_refused_however_it_was_loaded(tmp_path):
    env = make(horizon=10)
    envs = VecNormalize(make_sb3_env(env, 2))
    PPO("MlpPolicy", envs, n_steps=32, n_epochs=1).learn(64).save(path := tmp_path / "model.zip")
    for given in (None, make_sb3_env(env, 2), VecNormalize(make_sb3_env(env, 2))):
        with pytest.raises(LaesError, match="normalised observations|has seen no observation"):
            evaluate(env, {"it": PPO.load(path, given)}, runs=2)


ZOO_CONFIG = """!!python/object/apply:collections.OrderedDict
- - - frame_stack
    - 3
  - - normalize
    - true
"""


def test_an_rl_zoo_run_plays_with_its_normalisation_and_frame_stack(tmp_path):
    env = make(horizon=30)
    envs = VecFrameStack(VecNormalize(make_sb3_env(env, 1)), 3)
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1).learn(64)
    model.save(tmp_path / "LAES-v0.zip")
    (tmp_path / "LAES-v0").mkdir()
    (tmp_path / "LAES-v0" / "config.yml").write_text(ZOO_CONFIG)
    envs.venv.save(tmp_path / "LAES-v0" / "vecnormalize.pkl")
    envs.venv.training = False
    envs.seed(0)
    returns, _ = evaluate_policy(model, envs, 3, return_episode_rewards=True)
    for path in (tmp_path, tmp_path / "LAES-v0.zip"):
        rewards = evaluate(env, {"it": load(path, env)}, runs=3, deterministic=True)["it"].reward
        assert 30 * rewards == pytest.approx(returns, abs=1e-4)


def test_an_ars_zip_loads(tmp_path):
    env = make(horizon=10, action="priority")
    model = ARS("LinearPolicy", env, zero_policy=False, seed=5)
    model.save(tmp_path / "ars.zip")
    loaded = load(tmp_path / "ars.zip", env)
    assert_same_metrics(*(evaluate(env, {"it": it}, runs=2) for it in (model, loaded)))

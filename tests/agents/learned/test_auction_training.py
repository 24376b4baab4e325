"""Stock algorithms in the auction."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import laes_agents
import models
from helpers import episode, make
from laes_agents import LAES, AgeBased, Bidder, SolvedIndex, load, make_sb3_env, train
from laes_gym import AtMost, LaesError, RandomNetwork, evaluate, trajectory

torch.set_num_threads(1)


def recurrent(envs, seed):
    options = {"net_arch": [], "lstm_hidden_size": 8}
    envs = VecFrameStack(VecNormalize(envs), 2)
    return RecurrentPPO(
        "MlpLstmPolicy", envs, n_steps=2, batch_size=600, n_epochs=1, policy_kwargs=options
    )


def test_a_recurrent_model_behind_wrappers_plays_any_network_in_a_loop_as_in_evaluate(
    tmp_path, small_budgets
):
    envs = [make(RandomNetwork(links), horizon=20) for links in (5, 10)]
    model = train(envs, algorithm=recurrent, auction=True, steps=1, out=tmp_path)
    env = make(RandomNetwork(7, AtMost(2)), horizon=30, action="binary", observation="dict")
    agent = load(tmp_path, env)
    looped = [np.mean([it[2] for it in episode(env, agent, seed)]) for seed in (0, None)]
    for played in evaluate(env, {"live": model, "loaded": agent}, 2, deterministic=True).values():
        assert played.reward == pytest.approx(looped)


def test_a_plain_zip_is_a_bidder_and_an_env_that_lacks_its_features_is_refused(tmp_path):
    hidden = make("hidden", horizon=20)
    model = PPO("MlpPolicy", make_sb3_env(hidden, 2, auction=True), n_steps=32, n_epochs=1).learn(1)
    model.save(tmp_path / "model")
    assert isinstance(load(tmp_path / "model", hidden), Bidder)
    with pytest.raises(LaesError, match="needs the features attempts"):
        evaluate(make("random"), {"it": model})
    with pytest.raises(LaesError, match="needs the features attempts"):
        load(tmp_path / "model", make("random"))
    with pytest.raises(LaesError, match="auction=True is for a function"):
        train(hidden, algorithm="ppo", auction=True)


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_bidders_trajectory_is_that_run_of_evaluate(deterministic):
    env = make("random", horizon=20)
    model = PPO("MlpPolicy", make_sb3_env(env, 2, auction=True), seed=1000)
    options = {"seed": 5, "deterministic": deterministic}
    rewards = evaluate(env, {"it": model}, 104, **options)["it"].reward
    for run in (3, 103):
        assert trajectory(env, model, run=run, **options).reward.mean() == pytest.approx(
            rewards[run]
        )


def test_a_few_seconds_of_stock_ppo_beat_tuned_laes(small_budgets):
    env = gym.make("LAES-Random-v0")
    agents = {"PPO": train(env, algorithm="auction-ppo", steps=100_000), "LAES": LAES(env, 29.7)}
    assert evaluate(env, agents).difference("PPO", "LAES").low > 0.01


@pytest.mark.slow
def test_the_command_and_the_suite_take_it(laes, small_budgets):
    code, output, _ = laes("train", "hidden", "--algo", "auction-ppo", "--steps", 1, "--runs", 2)
    assert code == 0 and "auction-ppo" in output
    agents = {"mine": lambda env: load("out/train/seed0", env)}
    assert "mine" in laes_agents.suite(agents, ["blind"], runs=2)["blind"]


@pytest.mark.slow
@pytest.mark.parametrize("task", ["Hidden", "Harvest"])
def test_a_hasty_learner_does_not_stop_sending(task, small_budgets):
    def build(envs, seed):
        return A2C("MlpPolicy", envs, gamma=envs.gamma, learning_rate=3e-3, seed=seed)

    env = gym.make(f"LAES-{task}-v0")
    agents = {"A2C": train(env, algorithm=build, auction=True, steps=60_000), "age": AgeBased(env)}
    assert evaluate(env, agents, 20).difference("A2C", "age").mean > -1


@pytest.mark.slow
def test_it_learns_a_choice_nearly_as_well_as_the_solver(small_budgets):
    env = make(**models.ten_links(models.Power(), at_once=2))
    agents = {"PPO": train(env, algorithm="auction-ppo", steps=400_000), "solved": SolvedIndex(env)}
    results = evaluate(env, agents)
    assert results["PPO"].reward.mean() > 1.03 * results["solved"].reward.mean()

"""The ten registered tasks."""

import math
import warnings

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import make, standard_error
from laes_agents import AgeBased
from laes_gym import evaluate
from laes_gym.envs.tasks import TASKS, short_name

# The age-based scheduler's reward and its standard error, from a separate simulator.
SEPARATE = {
    "Random": (0.759, 0.004),
    "Large": (-0.206, 0.018),
    "Hidden": (0.060, 0.005),
    "Bursty": (0.366, 0.006),
    "Blind": (-1.105, 0.009),
    "Drifting": (0.759, 0.002),
    "Urgent": (0.738, 0.004),
    "Sporadic": (0.517, 0.005),
    "Mesh": (0.934, 0.009),
    "Hubs": (4.937, 0.023),
}
every_task = pytest.mark.parametrize("task", TASKS)


@every_task
@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.rl
def test_it_passes_both_checks_and_runs_under_stock_ppo(task, memory):
    from stable_baselines3 import PPO
    from stable_baselines3.common import env_checker

    env = gym.make(task, memory=memory, horizon=20)
    with warnings.catch_warnings(action="error"):
        check_env(env, skip_render_check=True)
        env_checker.check_env(env)
    assert PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8).num_timesteps == 8
    envs = gym.make_vec(task, 3, memory=memory)
    assert (envs.reset(seed=0)[0][2] == env.reset(seed=2)[0]).all()


@every_task
def test_the_age_based_scheduler_agrees_with_a_separate_simulator(task):
    env, (expected, error) = gym.make(task), SEPARATE[short_name(task)]
    runs = 704 if env.network.links == 10 else 112
    rewards = evaluate(env, {"it": AgeBased(env)}, runs)["it"].reward
    assert abs(rewards.mean() - expected) < 3.5 * math.hypot(error, standard_error(rewards))


@every_task
def test_its_name_is_a_networks_where_that_is_all_it_changes(task):
    if (name := short_name(task).lower()) == "urgent":
        with pytest.raises(ValueError, match="LAES-Urgent-v0"):
            make(name)
    else:
        assert make(name, action="priority").settings == gym.make(task).settings

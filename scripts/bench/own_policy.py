"""What a researcher's own policy costs: its observation, its training and its evaluation."""

import functools
from typing import Any

import gymnasium as gym

from laes_agents import make_sb3_env, train
from laes_gym import AtMost, RandomNetwork, auction, evaluate

from .simulation import stepping
from .timing import Rows, quickest, ratio, seconds, time_in


def _oldest_first(observation: Any) -> Any:
    return 1 - observation[10:20]


def own_policy() -> Rows:
    from stable_baselines3 import PPO

    envs = [gym.make_vec("LAES-v0", 1024, observation=mode) for mode in ("links", "flat")]
    times = quickest(*(stepping(env, 1001) for env in envs), repeats=9)
    yield 'a vector step with observation="links" / with "flat"', ratio(*times), "1.2"

    env = gym.make("LAES-v0", action="priority")
    checked = functools.partial(evaluate, env, {"MLP": PPO("MlpPolicy", env, seed=1000)}, 200)
    unchecked = functools.partial(checked, shuffled=False, deterministic=True)
    times = quickest(checked, unchecked, repeats=3)
    yield "evaluate of an MLP, with the checks of fairness / without", ratio(*times), "1.3"

    def plain_loop() -> None:
        for _ in range(100):
            observation, _ = env.reset()
            for _ in range(1000):
                observation, *_ = env.step(_oldest_first(observation))

    times = quickest(lambda: evaluate(env, {"it": _oldest_first}, 100), plain_loop, repeats=3)
    yield "evaluate of a Python function / a plain loop", ratio(*times), "1.6"


def auctions() -> Rows:
    task = gym.make("LAES-Random-v0")
    with time_in(type(make_sb3_env(task, auction=True)), "step_wait") as spent:
        total = seconds(lambda: train(task, algorithm="auction-ppo", steps=2_000_000))
    yield "the auction's share of PPO's training time", f"{sum(spent) / total:.1%}", "25%"

    networks = (RandomNetwork(links, AtMost(links // 5)) for links in (100, 10))
    envs = [auction(gym.make("LAES-Random-v0", network=network)) for network in networks]
    times = quickest(*(stepping(env, 1000) for env in envs))
    by_link = (time / env.num_envs for time, env in zip(times, envs, strict=True))
    yield "a link's slot in an auction of 100 links / of 10", ratio(*by_link), "1.2"

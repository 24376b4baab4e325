"""What a researcher's own policy costs: its observation, and its evaluation."""

import gymnasium as gym

from .releases import LAST_RELEASE, ratios_to
from .simulation import stepping
from .timing import Rows, quickest

_EVALUATING_AN_MLP = """
import gymnasium as gym, laes_gym, stable_baselines3, time

env = gym.make("LAES-v0")
agents = {"MLP": stable_baselines3.PPO("MlpPolicy", env, seed=1000)}
for runs in (200, 10):
    times = []
    for _ in range(4):
        began = time.perf_counter()
        laes_gym.evaluate(env, agents, runs)
        times.append(time.perf_counter() - began)
    print(min(times))
"""


def own_policy() -> Rows:
    envs = [gym.make_vec("LAES-v0", 1024, observation=mode) for mode in ("links", "flat")]
    by_link, flat = quickest(*(stepping(env, 1001) for env in envs), repeats=9)
    yield 'a vector step with observation="links" / with "flat"', f"{by_link / flat:.2f}", "1.2"
    many, few = ratios_to(LAST_RELEASE, _EVALUATING_AN_MLP, rounds=2)
    yield f"evaluate of an MLP over 200 runs / at {LAST_RELEASE}", f"{many:.2f}", "1.2"
    yield f"evaluate of an MLP over 10 runs / at {LAST_RELEASE}", f"{few:.2f}", "2"

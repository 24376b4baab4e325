import itertools
import re
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import laes_gym
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import lanes_for

ROOT = Path(__file__).parent.parent
INPUTS = ROOT / "tests" / "files" / "inputs"
BLOCK = lanes_for(Settings())  # Runs that are simulated side by side.
MODES = [
    {"action": action, "observation": observation}
    for action in ("discrete", "binary", "priority", "weight")
    for observation in ("flat", "dict")
]
every_mode = pytest.mark.parametrize("mode", MODES, ids=lambda mode: "-".join(mode.values()))
THREE_LINKS = laes_gym.Network([0.9, 0.5, 0.2], [0.8, 0.5, 0.3])
FIGURES = ("reward", "regret", "mean_age", "delivery_ratio", "regret_curve", "mean_age_curve")


def make(network="fading", **settings):
    return gym.make("LAES-v0", network=network, **settings)


def episode(env, agent, seed=None):
    """Every step's (observation before, action, reward, info)."""
    (observation, _), steps, truncated = env.reset(seed=seed), [], False
    while not truncated:
        action, _ = agent.predict(observation)
        after, reward, _, truncated, info = env.step(action)
        steps.append((observation, action, reward, info))
        observation = after
    return steps


def plain_loop(env, act, run=0, seed=0):
    """The reward a slot that `act(observation)` earns in a plain Gymnasium loop, on that episode.

    It is the simulator's reward, whatever the env's wrappers make of it.
    """
    env.unwrapped.reset(seed=seed)
    for _ in range(run - 1):
        env.unwrapped.reset()
    observation, _ = env.reset(seed=None if run else seed)
    rewards, is_over, penalty = [], False, env.unwrapped.age_penalty
    while not is_over:
        observation, _, _, is_over, info = env.step(act(observation))
        cost = penalty * info.get("age_cost", info["total_age"]) + info.get("extra_cost", 0)
        rewards.append(info["value"] - cost)
    return np.mean(rewards)


def assert_same_metrics(results, other):
    assert list(results) == list(other)
    for name, figure in itertools.product(results, FIGURES):
        np.testing.assert_array_equal(getattr(results[name], figure), getattr(other[name], figure))


def standard_error(samples):
    return np.std(samples, ddof=1) / np.sqrt(len(samples))


def subsets(links):
    return np.array(list(itertools.product([False, True], repeat=links)))


def random_edges(rng, links, density):
    return [pair for pair in itertools.combinations(range(links), 2) if rng.random() < density]


def python(code, *arguments, **options):
    """The output of a script run in a new interpreter."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def start_laes(*arguments):
    command = [sys.executable, "-m", "laes_cli", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def bits(trace):
    """A trace as text such as "11 10": a word for each slot."""
    return " ".join("".join(map(str, row)) for row in trace.on.astype(int))


def written(folder, content, name="table.csv"):
    (path := folder / name).write_text(content, encoding="utf-8")
    return path


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def mostly_slow(cases, quick=1):
    """The first cases run in `make test`, and the others in `make test-slow`."""
    slow = (it if isinstance(it, tuple) else (it,) for it in list(cases)[quick:])
    return [*list(cases)[:quick], *(pytest.param(*it, marks=pytest.mark.slow) for it in slow)]

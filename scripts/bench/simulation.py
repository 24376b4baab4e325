"""`evaluate`, the envs, and starting up."""

import compileall
import functools
import os
import tempfile
from collections.abc import Callable
from typing import Any

import gymnasium as gym

import laes_gym
from laes_agents import LAES, make_sb3_env
from laes_agents.studies.paper import NETWORKS, paper_agents
from laes_gym import AtMost, RandomNetwork, evaluate, parallel_env
from laes_gym.compiled.draws import run_keys
from laes_gym.evaluation.compiled_rollouts import play_scheduler, unreported
from laes_gym.simulator.simulator import Simulator

from .timing import Rows, in_new_process, peak_megabytes, quickest, ratio, seconds, time_in
from .yardstick import specialised

_IMPORTED = ("laes_gym", "gymnasium, numba")


def _laes(runs: int, **settings: Any) -> Any:
    env = gym.make("LAES-v0", action="priority", **settings)
    return functools.partial(evaluate, env, {"it": LAES(env, 100)}, runs, progress=False)


def slot() -> Rows:
    work = _laes(512, horizon=30_000)
    rounds = [(1e9 * seconds(work) / 512 / 30_000, specialised()) for _ in range(6)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    measured = f"{ours / theirs:.2f} ({ours:.0f} / {theirs:.0f} ns)"
    yield "a slot of evaluate / yardstick", measured, ""


def metrics() -> Rows:
    agent = LAES(gym.make("LAES-v0", horizon=30_000), 100)
    keys = run_keys(0, range(176))

    def play(measures: bool) -> None:
        simulator = Simulator(agent.settings, len(keys), measures=measures)
        simulator.reset(keys)
        play_scheduler(simulator, agent, unreported)

    without, with_them = quickest(lambda: play(False), lambda: play(True), repeats=9)
    yield "a slot with the per-link metrics / without", f"{with_them / without:.2f}", "1.15"
    work = _laes(704, horizon=5000)
    times = quickest(functools.partial(work, tails=True), work)
    yield "a slot with tails=True / without", ratio(*times), "1.5"


def parallel() -> Rows:
    env = parallel_env(horizon=10**9)
    count = 10_000
    env.reset(seed=0)
    actions = [
        {agent: int(env.action_space(agent).sample()) for agent in env.agents} for _ in range(count)
    ]

    def work() -> None:
        for action in actions:
            env.step(action)

    single = stepping(gym.make("LAES-v0", action="binary", collisions=True), count)
    ours, theirs = (1e6 * total / count for total in quickest(work, single, repeats=9))
    measured = f"{ours / theirs:.2f} ({ours:.1f} / {theirs:.1f} µs)"
    yield "a step of the parallel env / the single env's, with collisions", measured, "5"


def stepping(env: Any, steps: int) -> Callable[[], object]:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    is_single = isinstance(env, gym.Env)
    env.reset(seed=0)

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if is_single and (terminated or truncated):
                env.reset()

    return work


def steps() -> Rows:
    names = ("LAES-v0", "CartPole-v1")
    for label, envs, count, target in (
        ("env step / CartPole's", [gym.make(name) for name in names], 20_000, "0.9"),
        (
            "1,024 envs' step / CartPole's",
            [gym.make_vec(name, 1024) for name in names],
            1001,
            "1.3",
        ),
    ):
        ours, theirs = (
            1e6 * total / count
            for total in quickest(*(stepping(env, count) for env in envs), repeats=9)
        )
        yield label, f"{ours / theirs:.2f} ({ours:.1f} / {theirs:.1f} µs)", target


def links() -> Rows:
    sizes = ((100, 10_000), (1000, 1000), (10_000, 1000))
    works = [
        _laes(100, network=RandomNetwork(n, AtMost(n // 10)), horizon=slots) for n, slots in sizes
    ]
    small, large = (1e9 * total / 100e6 for total in quickest(*works[:2]))
    yield (
        "a link of 1,000 / a link of 100",
        f"{large / small:.2f} ({large:.1f} / {small:.1f} ns)",
        "1.5",
    )
    yield "10,000 links, 100 runs of 1,000 slots", f"{seconds(works[2]):.1f} s", ""


def workers() -> Rows:
    def experiment(count: int) -> None:
        for network in NETWORKS:
            env = gym.make("LAES-v0", network=network, horizon=30_000)
            evaluate(env, paper_agents(env), 500, workers=count, progress=False)

    alone, together = quickest(lambda: experiment(1), lambda: experiment(2), repeats=3)
    yield (
        "the paper on two workers / on one",
        f"{together / alone:.2f} ({together:.1f} / {alone:.1f} s)",
        "0.625",
    )


def memory() -> Rows:
    code = (
        "import gymnasium as gym, laes_gym, laes_agents\n"
        "env = gym.make('LAES-v0', horizon={})\n"
        "laes_gym.evaluate(env, dict(it=laes_agents.LAES(env, 100)), 500)"
    )
    _, short, long = (peak_megabytes(code.format(horizon)) for horizon in (1, 30_000, 300_000))
    yield (
        "peak memory at ten times the horizon",
        f"{long / short:.2f} ({long:.0f} / {short:.0f} MB)",
        "1.1",
    )


def training() -> Rows:
    from laes_agents.learned.sb3.hyperparameters import ALGORITHMS
    from laes_gym.sb3.models import one_torch_thread

    algorithm = ALGORITHMS["maskable-ppo"]
    envs = make_sb3_env(gym.make("LAES-v0"), algorithm.envs, seed=0)

    with one_torch_thread():
        model = algorithm.model("MlpPolicy", envs, **algorithm.options).learn(1)
        with time_in(type(envs.unwrapped), "step_wait", "env_method") as spent:
            total = seconds(lambda: model.learn(400_000))
    yield "the env's share of MaskablePPO's time", f"{sum(spent) / total:.1%}", "5%"


def startup() -> Rows:
    # pip wrote the libraries' bytecode, but writes none for an editable install.
    compileall.compile_dir(laes_gym.__path__[0], quiet=1)
    code = "import gymnasium as gym; env = gym.make('laes_gym:LAES-v0'); env.reset(); env.step(0)"
    with tempfile.TemporaryDirectory() as cache:
        first_step = functools.partial(
            in_new_process, code, {**os.environ, "NUMBA_CACHE_DIR": cache}
        )
        cold = seconds(first_step)
        (warm,) = quickest(first_step)
    yield "first step, cold cache / warm", f"{cold / warm:.1f} ({cold:.1f} / {warm:.2f} s)", "7"
    yield "first step, warm", f"{warm:.2f} s", "2 s"
    imports = (functools.partial(in_new_process, f"import {names}") for names in _IMPORTED)
    yield "import laes_gym / Gymnasium and Numba", ratio(*quickest(*imports, repeats=9)), "1.4"
    show_help = functools.partial(in_new_process, "import laes_cli; laes_cli.app(['--help'])")
    yield "laes --help", f"{quickest(show_help)[0]:.2f} s", ""

"""Imports, child processes, signals and the compile cache."""

import multiprocessing
import os
import signal
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from helpers import BLOCK, make, python, start_laes, wait_for
from laes_agents import UCB
from laes_gym import evaluate


def test_importing_compiles_nothing_and_loads_neither_torch_nor_matplotlib():
    code = """
import gc, sys, laes_cli
assert "numpy" not in sys.modules
import laes_gym, laes_agents, numba
kernels = [it for it in gc.get_objects() if type(it) is numba.core.registry.CPUDispatcher]
loaded = {"torch", "matplotlib"} & set(sys.modules)
print(len(kernels) > 20, any(it.signatures for it in kernels), loaded)
"""
    assert python(code).strip() == "True False set()"


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_the_env_is_found_in_a_fresh_worker(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        env = pool.apply(gym.make, ("laes_gym:LAES-v0",))
    np.testing.assert_array_equal(env.reset(seed=0)[0], make().reset(seed=0)[0])


def ucb_rewards():
    env = make(horizon=20)
    return evaluate(env, {"it": UCB(env)}, runs=2 * BLOCK + 2, workers=2)["it"].reward


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_forking_after_a_run_works():
    before = ucb_rewards()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(ucb_rewards).get(60), before)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_a_run_within_two_seconds(workers, tmp_path):
    """Each block would take days, so the signal can only land inside one."""
    ucb_rewards()  # Fills the compile cache.
    arguments = ["--agent", "ucb", "--horizon", 10**11, "--workers", workers, "--out", tmp_path]
    with start_laes("evaluate", *arguments) as command:
        try:
            wait_for((tmp_path / "contents.json").exists)
            with pytest.raises(Exception, match="timed out"):
                command.wait(2)
            command.send_signal(signal.SIGINT)
            _, errors = command.communicate(timeout=2)
        finally:
            command.kill()
    assert (command.returncode, errors) == (
        130,
        "Interrupted. The same command goes on from here.\n",
    )


@pytest.mark.slow
def test_the_cache_notices_a_change_in_a_kernel_called_from_another_file(tmp_path):
    package = tmp_path / "pair"
    package.mkdir()
    start = "from laes_gym.compiled.kernels import kernel\n"
    (package / "__init__.py").write_text("")
    (package / "outer.py").write_text(
        f"{start}from pair.inner import f\n@kernel\ndef g(): return f()"
    )
    for answer in ("1", "22"):
        (package / "inner.py").write_text(f"{start}@kernel\ndef f(): return {answer}")
        assert python("from pair.outer import g; print(g())", cwd=tmp_path).strip() == answer


@pytest.mark.slow
def test_workers_end_cleanly_where_there_is_no_pgrep():
    code = (
        "import gymnasium as gym, laes_gym\n"
        "env = gym.make('LAES-v0', horizon=5)\n"
        "laes_gym.evaluate(env, {'it': lambda seen: 0}, 16, workers=2)"
    )
    command, environment = [sys.executable, "-c", code], os.environ | {"PATH": ""}
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert (ended.returncode, ended.stderr) == (0, "")

"""A real Dask scheduler and two worker processes, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import laes_agents
from helpers import BLOCK, ROOT, assert_same_metrics, code_blocks, make, wait_for
from laes_gym import AtMost, LaesError, Network, Trace, evaluate
from laes_gym.evaluation import cluster


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_figures(dask, tmp_path, laes, monkeypatch):
    client, workers = dask
    on = np.random.default_rng(0).random((500, 6)) < 0.6
    env = make(Network(np.linspace(0.1, 0.9, 6), Trace(on), AtMost(2)), horizon=200)
    agents = {
        "rl": laes_agents.pretrained(env, version=1),
        "index": laes_agents.IndexAgent(env, lambda seen: seen.age * seen.mean_value),
    }
    local = evaluate(env, agents, runs=10 * BLOCK)
    with ThreadPoolExecutor(1) as thread:
        spread = thread.submit(
            evaluate, env, agents, 10 * BLOCK, out=tmp_path / "out", cluster=client
        )
        wait_for(lambda: list(tmp_path.glob("out/blocks/*.npz")) or spread.done())
        os.kill(workers[0].pid, signal.SIGKILL)
        assert not spread.done()
        assert_same_metrics(spread.result(120), local)

    arguments = ["evaluate", "--agent", "ucb", "--json", "--horizon", 50]
    assert laes(*arguments, "--cluster", client.scheduler.address)[:2] == laes(*arguments)[:2]

    workers[1].kill()
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 1)
    with pytest.raises(LaesError, match="no worker"):
        evaluate(env, agents, runs=2, cluster=client)


def test_an_address_with_no_scheduler_is_a_clear_error(laes, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        code, _, errors = laes("evaluate", "--agent", "ucb", "--cluster", address)
    assert (code, "Cannot reach a Dask scheduler" in errors) == (1, True)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="no openssl")
def test_the_manuals_job_runs_and_lets_nobody_in_without_its_key(tmp_path):
    pytest.importorskip("distributed", reason="it needs the cluster extra")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (recipe,) = code_blocks(ROOT / "docs" / "evaluation.md", "bash")
    stand_ins = 'hostname() { echo 127.0.0.1; }\nsrun() { exec "$@"; }\n'
    setup = recipe[: recipe.index("sleep")].replace("8786", str(port))
    command = "laes evaluate --agent ucb --runs 2 --horizon 9 --json --cluster"
    without_key = "unset ${!DASK_DISTRIBUTED@}"
    job = f"""{stand_ins}{setup}
        until (: </dev/tcp/127.0.0.1/{port}) 2>/dev/null; do sleep 0.2; done
        {command} "$address" > member.json
        {without_key}
        {command} "$address" 2> tls.txt
        {command} tcp://127.0.0.1:{port} 2> tcp.txt
    """
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    subprocess.run(["bash", "-c", job], cwd=tmp_path, env=os.environ | {"PATH": path}, timeout=200)
    assert "ucb" in (tmp_path / "member.json").read_text()
    assert all("Cannot reach" in (tmp_path / f"{it}.txt").read_text() for it in ("tls", "tcp"))
    assert not list(tmp_path.glob("keys.*"))

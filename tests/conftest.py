import collections
import contextlib
import importlib.util
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT
from laes_cli import main

os.environ["MPLBACKEND"] = "Agg"
os.environ["CUDA_VISIBLE_DEVICES"] = ""  # Stable-Baselines3 warns of small nets on a GPU.
# A shell that starts the tests in the background ignores SIGINT, and so would their children.
signal.signal(signal.SIGINT, signal.default_int_handler)


RL = ("torch", "stable_baselines3", "sb3_contrib")
HAS_RL = all(map(importlib.util.find_spec, RL))


class ModuleThatMayNeedRl(pytest.Module):
    def collect(self):
        if not HAS_RL and re.search(
            rf"^(from|import) ({'|'.join(RL)})", self.path.read_text(), re.M
        ):
            pytest.skip("it needs the rl extra", allow_module_level=True)
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleThatMayNeedRl.from_parent(parent, path=module_path)


def pytest_runtest_setup(item):
    if item.get_closest_marker("rl") and not HAS_RL:
        pytest.skip("it needs the rl extra")


def pytest_terminal_summary(terminalreporter):
    """Say which tests were left out for want of torch."""
    if HAS_RL:
        return
    skipped = terminalreporter.stats.get("skipped", [])
    causes = re.compile("|".join(["rl extra", *RL]))
    files = collections.Counter(
        report.nodeid.partition("::")[0]
        for report in skipped
        if causes.search(str(report.longrepr))
    )
    if files:
        terminalreporter.write_line(
            "torch is not installed, so tests in these files were left out:"
        )
    for file, count in sorted(files.items()):
        terminalreporter.write_line(f"  {file} ({count} skipped)")


@pytest.fixture
def public_file():
    """Finds a public data file, which is no part of the project; skips where it is absent."""

    def find(name):
        path = Path(os.environ.get("LAES_PUBLIC_DATA", ROOT.parent / "shared" / "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is not here")
        return path

    return find


@pytest.fixture
def small_budgets(monkeypatch):
    """The least work for tuning, bounds and learning curves, where their values do not count."""
    monkeypatch.setattr("laes_gym.evaluation.trials._LINK_SLOTS", 0)
    monkeypatch.setattr("laes_gym.theory.base_model.table_bounds.SAMPLE_SECONDS", 0)
    monkeypatch.setattr("laes_gym.theory.base_model.table_bounds.OPTIMUM_SECONDS", 0)
    monkeypatch.setattr("laes_gym.theory.solver.networks.QUICK_SECONDS", 0)
    monkeypatch.setattr("laes_agents.learned.training.CURVE_POINTS", 1)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are put together but not rendered, which takes most of a plot's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw_without_rendering", lambda self: None)
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda self, path, **options: Path(path).touch()
    )


@contextlib.contextmanager
def _cluster(home):
    from distributed import Client

    started = []

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", "at.json"]
        started.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))
        return started[-1]

    try:
        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(scheduler_file=str(home / "at.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A client of a real scheduler on loopback, and its two workers' processes."""
    pytest.importorskip("distributed", reason="it needs the cluster extra")
    with _cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def laes(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in a scratch folder; gives its code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        if "train" in arguments[:1] and "evolution" not in arguments and not HAS_RL:
            pytest.skip("it needs the rl extra")
        monkeypatch.setattr(sys, "argv", ["laes", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run

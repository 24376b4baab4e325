"""Errors of other machines, each forced here; and work that this one cannot hold."""

import dis
import errno
import os

import pytest
from numba.core import caching
from packaging.requirements import Requirement

import laes_cli
from helpers import ROOT, make, python
from laes_agents import UCB
from laes_gym import LaesError, Mechanism, Network, State, evaluate
from laes_gym.base import bytecode, machine
from laes_gym.compiled.kernels import kernel


def test_every_instruction_of_this_python_is_known_and_any_other_is_refused(monkeypatch):
    listed = {*bytecode._OPERATIONS, *bytecode._PAIRS, *bytecode._TRANSPARENT, *bytecode._OTHERS}
    real = {name for name, code in dis.opmap.items() if code < 256 and "INSTRUMENTED" not in name}
    assert real - listed <= {bytecode._SUPER_ATTRIBUTE}
    monkeypatch.setattr(bytecode, "_OTHERS", bytecode._OTHERS - {"RETURN_VALUE"})
    with pytest.raises(LaesError, match="line .* the instruction RETURN_VALUE of Python 3"):
        make(age_cost=lambda age: age + 1)


def test_only_one_file_reads_bytecode():
    sources = [*ROOT.glob("laes_gym/**/*.py"), *ROOT.glob("agents/**/*.py")]
    texts = {path.name: path.read_text(encoding="utf-8") for path in sources}
    assert [name for name, text in texts.items() if "import dis\n" in text] == ["bytecode.py"]


def test_windows_leaves_a_star_to_us(laes, monkeypatch):
    options = {}
    monkeypatch.setattr(laes_cli, "app", lambda **given: options.update(given))
    laes_cli.main()
    assert options["windows_expand_args"] is False


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.ENAMETOOLONG])
def test_a_kernel_runs_where_its_cache_cannot_be_written(number, monkeypatch):
    def failing(*given):
        raise OSError(number, os.strerror(number))

    def twice(value):
        return 2 * value

    monkeypatch.setattr(caching.IndexDataCacheFile, "_load_index", failing)
    assert kernel(twice)(4) == 8


def test_intel_macs_get_a_numba_that_has_a_wheel():
    import tomllib

    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    numbas = [wanted for wanted in map(Requirement, listed) if wanted.name == "numba"]
    for processor, newest in (("x86_64", "0.62.1"), ("arm64", "0.68.1")):
        mac = {"sys_platform": "darwin", "platform_machine": processor}
        applying = [wanted for wanted in numbas if not wanted.marker or wanted.marker.evaluate(mac)]
        versions = ["0.62.1", "0.68.1", "0.69"]
        allowed = [
            version for version in versions if all(version in it.specifier for it in applying)
        ]
        assert allowed[-1] == newest


def test_without_the_compiler_the_refusal_points_to_debug():
    code = """
import gymnasium as gym, laes_gym, laes_agents
def evaluate(env):
    laes_gym.evaluate(env, {"UCB": laes_agents.UCB(env)})
for use in (lambda env: env.reset(), evaluate):
    try:
        use(gym.make("LAES-v0"))
    except laes_gym.LaesError as error:
        print(error)
"""
    lines = python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).splitlines()
    assert len(lines) == 2 and all("debug=True" in line for line in lines)


class Wide(Mechanism):
    history = State(0, size=10_000)


@pytest.mark.parametrize(
    "work",
    [
        lambda: evaluate(env := make(), {"UCB": UCB(env)}, runs=10**7),
        lambda: make(Network([1], initial_ages=[10**9]), age_cost=lambda age: age).reset(),
        lambda: make(Network([1] * 100_000, mechanisms=[Wide()]), action="weight"),
    ],
)
def test_work_that_would_fill_the_memory_is_refused_at_once(work, monkeypatch):
    monkeypatch.setattr("laes_gym.base.machine.usable_bytes", lambda: 16e9)
    with pytest.raises(LaesError, match="needs about .* GB, and 16.0 GB are free"):
        work()


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "memory.max": "max",
                "slurm/job_7/memory.max": "3000000",
                "slurm/job_7/step_0/cpu.max": "max 100000",
                "slurm/cpu.max": "250000 100000",
            },
        ),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "3000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_job_keeps_to_its_own_limits(memberships, files, tmp_path, monkeypatch):
    for name, content in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    assert (machine.usable_cores(), machine.usable_bytes()) == (3, 3e6)


def test_without_flock_a_killed_jobs_folder_resumes(tmp_path, monkeypatch):
    def no_flock(*given):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_flock)
    (tmp_path / ".laes.lock").write_text("4242\nanother-node\n")
    env = make(horizon=5)
    assert evaluate(env, {"UCB": UCB(env)}, runs=2, out=tmp_path).runs == 2

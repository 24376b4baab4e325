"""Long runs with an output folder."""

import errno
import os
import signal

import numpy as np
import pytest

from helpers import BLOCK, assert_same_metrics, make, python, start_laes, wait_for
from laes_agents import LAES, UCB, IndexAgent
from laes_gym import LaesError, evaluate, load_results
from laes_gym.evaluation import workers

RUNS = 2 * BLOCK + 20


def run(out=None, runs=RUNS, eta=30, more=None, seed=0, overwrite=False, **settings):
    env = make(**{"horizon": 50, **settings})
    agents = {"laes": LAES(env, eta), **({"more": more(env)} if more else {})}
    return evaluate(env, agents, runs, seed, out=out, overwrite=overwrite)


@pytest.fixture
def played(monkeypatch):
    """The runs that get simulated."""
    runs, play = [], workers.play
    monkeypatch.setattr(
        workers, "play", lambda entry, block, report: runs.extend(block) or play(entry, block)
    )
    return runs


def test_more_runs_and_more_agents_reuse_what_is_there(tmp_path, played):
    run(tmp_path, BLOCK + 30)
    grown = run(tmp_path, RUNS)
    assert played == list(range(RUNS))
    assert_same_metrics(grown, run())
    played.clear()
    assert_same_metrics(run(tmp_path, RUNS, more=UCB), load_results(tmp_path))
    assert len(played) == RUNS


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped", "shape", "bracket"])
def test_a_damaged_block_is_done_again(damage, tmp_path, played):
    whole = run(tmp_path)
    first, other, _ = sorted(tmp_path.glob("blocks/*.npz"))
    data = first.read_bytes()
    flipped = data[:9000] + bytes([data[9000] ^ 1]) + data[9001:]
    damaged = {
        "cut": data[:9000],
        "flipped": flipped,
        "swapped": other.read_bytes(),
        "shape": data.replace(b"'shape': (176, 10)", b"'shape': (176, 00)"),
        "bracket": data.replace(b"'shape': (176,)", b"'shape': (176,("),
    }
    assert damaged[damage] != data
    first.write_bytes(damaged[damage])
    played.clear()
    assert_same_metrics(run(tmp_path), whole)
    assert played == list(range(BLOCK))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 60}, "horizon is 50 there and 60 here"),
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"network": "random"}, "network is fading"),
        ({"eta": 31}, "'laes', eta is 30.0 there and 31.0 here"),
        ({"runs": 10}, f"it has {RUNS} runs"),
        ({"more": None}, "it has the agent 'more'"),
        ({"more": lambda env: IndexAgent(env, lambda seen: 1 / (1 + seen.age))}, "plays run 0"),
    ],
)
def test_other_work_is_refused_by_name_unless_overwriting(change, message, tmp_path):
    first = {"more": lambda env: IndexAgent(env, lambda seen: seen.age)}
    whole = run(tmp_path, **first)
    with pytest.raises(LaesError, match=message):
        run(tmp_path, **first | change)
    assert_same_metrics(load_results(tmp_path), whole)
    assert_same_metrics(run(tmp_path, overwrite=True, **first | change), run(**first | change))


SCRIPT = """
import sys, gymnasium as gym, laes_gym, mine
class Agent:
    def predict(self, observation):
        return mine.choose(observation), None
env = gym.make("LAES-v0", horizon=20)
for overwrite in (False, True):
    try:
        results = laes_gym.evaluate(env, {"it": Agent()}, 9, out="out", overwrite=overwrite)
        print(results["it"].delivery_ratio.sum(axis=0).argmax())
        break
    except laes_gym.LaesError as error:
        print(error)
"""


@pytest.mark.slow
def test_an_unchanged_script_goes_on_and_an_edited_module_gives_no_stale_figures(tmp_path):
    def output(link):
        (tmp_path / "mine.py").write_text(f"def choose(observation): return 1 + {link}")
        return python(SCRIPT, cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})

    assert output(3) == "3\n"
    blocks = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/blocks/*")}
    assert output(3) == "3\n"
    assert blocks == {path: path.stat().st_mtime_ns for path in blocks}
    refusal, overwritten = output(7).splitlines()
    assert ("now plays run 0 differently" in refusal, overwritten) == (True, "7")


def test_results_saved_by_hand_are_not_overwritten(tmp_path):
    run(runs=3).save(tmp_path)
    with pytest.raises(FileExistsError):
        run(tmp_path)


def test_a_full_disk_is_a_clear_error_and_the_same_call_goes_on(tmp_path, monkeypatch, played):
    def savez(file, **arrays):
        if list(tmp_path.glob("blocks/*.npz")):
            file.write(b"half a block")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(file, **arrays)

    real = np.savez
    with monkeypatch.context() as patch, pytest.raises(LaesError, match="No space left"):
        patch.setattr(np, "savez", savez)
        run(tmp_path)
    played.clear()
    resumed = run(tmp_path)
    assert played == list(range(BLOCK, RUNS))
    assert_same_metrics(resumed, run())


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_killed_command_goes_on_and_meanwhile_holds_its_folder(how, tmp_path, laes):
    arguments = ["evaluate", "--agent", "ucb", "--runs", 10 * BLOCK, "--horizon", 5000]
    arguments += ["--out", tmp_path, "--json"]
    with start_laes(*arguments, "--workers", 2) as command:
        wait_for(lambda: list(tmp_path.glob("blocks/*.npz")))
        command.send_signal(signal.SIGSTOP)
        code, _, errors = laes(*arguments)
        command.send_signal(how)
        command.send_signal(signal.SIGCONT)
        assert "Traceback" not in command.communicate()[1]
    assert (code, "Another command is using" in errors) == (1, True)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("blocks/*.npz")}
    assert 0 < len(kept) < 10
    assert laes(*arguments, "--workers", 1)[0] == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    env = make(horizon=5000)
    assert_same_metrics(load_results(tmp_path), evaluate(env, {"ucb": UCB(env)}, 10 * BLOCK))

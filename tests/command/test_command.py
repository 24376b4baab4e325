import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from helpers import make, plain_loop, python, written
from laes_agents import LAES, specs
from laes_cli.options import AGENT_HELP
from laes_gym import evaluate, load_results


def test_json_is_alone_on_standard_output_and_equals_the_library(laes):
    code, output, _ = laes(
        "evaluate", "--agent", "laes:eta=30", "--runs", 9, "--seed", 2, "--json", "--out", "o"
    )
    env = make()
    expected = evaluate(env, {"it": LAES(env, 30)}, runs=9, seed=2)["it"]
    assert code == 0
    for figure in ("regret", "mean_age", "reward"):
        assert json.loads(output)["laes:eta=30"][figure] == pytest.approx(
            getattr(expected, figure).mean()
        )


@pytest.mark.slow
def test_reproduce_draws_six_plots_sets_figures_beside_bounds_and_goes_on(laes, tmp_path):
    arguments = ["reproduce", "--runs", 4, "--horizon", 200]
    code, output, _ = laes(*arguments)
    assert (code, "100,500" in output, "46,296,296" in output) == (0, True, True)
    assert [len(list(tmp_path.glob(f"out/paper/*.{kind}"))) for kind in ("png", "pdf")] == [6, 6]
    assert len(load_results("out/paper/fading")) == 6
    assert "horizon is 200 there and 300 here" in laes(*arguments[:-1], 300)[2]
    assert "the paper's experiment" in laes("evaluate", "--agent", "ucb", "--out", "out/paper")[2]


def test_plot_draws_saved_results_and_keeps_others_pictures(laes, tmp_path):
    laes("evaluate", "--agent", "ucb", "--runs", 3, "--horizon", 50, "--out", "run")
    assert laes("plot", "run", "--out", "pictures")[0] == 0
    assert (tmp_path / "pictures" / "regret.pdf").read_bytes().startswith(b"%PDF")
    assert "already exists" in laes("plot", "run", "--out", "pictures")[2]


def test_frontier_answers_which_eta_by_measurement(laes, tmp_path):
    arguments = ["--network", "nonfading", "--runs", 4, "--horizon", 500, "--agent", "pretrained"]
    code, output, _ = laes("frontier", *arguments, "--max-age", 20)
    ages = {name: it.mean_age.mean() for name, it in load_results("out/frontier").items()}
    eta = output.partition("Measured: eta = ")[2].split()[0]
    above = output.partition("the next swept, eta = ")[2].split(",")[0]
    assert code == 0
    assert ages[f"laes:eta={eta}"] < 20 < ages[f"laes:eta={above}"] + 1
    assert "Proposition 1 guarantees it for no eta" in output
    assert {"ucb", "pretrained"} < set(ages)
    assert (tmp_path / "out/frontier/frontier.png").exists()


def test_frontier_takes_an_agent_of_a_swept_family(laes, blank_pictures):
    arguments = ["--agent", "age-based", "--runs", 2, "--horizon", 20]
    assert "frontier.png" in laes("frontier", *arguments)[1]


MINE = """
class Agent:
    def __init__(self, env):
        print("chatter")
    def predict(self, observation):
        return 1 + int(observation[10:20].argmin()), None
def build(env):
    return Agent(env)
"""


@pytest.mark.parametrize("spec", ["mine.py:build", "mine.py:Agent", "lab.own:build"])
def test_a_users_code_is_an_agent(laes, tmp_path, monkeypatch, spec):
    (tmp_path / "lab").mkdir()
    written(tmp_path, MINE, "mine.py"), written(tmp_path, MINE, "lab/own.py")
    monkeypatch.setattr(sys, "path", list(sys.path))
    arguments = ["--agent", spec, "--runs", 1, "--horizon", 50, "--workers", 1, "--json"]
    expected = plain_loop(make(horizon=50), lambda seen: 1 + seen[10:20].argmin())
    assert json.loads(laes("evaluate", *arguments)[1])[spec]["reward"] == pytest.approx(expected)


def test_any_terminal_gets_the_whole_table():
    name = "laes:eta=30,estimate=thompson,ties=first"
    terminal = {"PYTHONIOENCODING": "koi8-r", "FORCE_COLOR": "1", "TERM": "dumb"}
    arguments = ["evaluate", "--agent", name, "--agent", "é=ucb", "--runs", 2, "--horizon", 9]
    output = python("import laes_cli; laes_cli.main()", *arguments, env=os.environ | terminal)
    assert f"| {name} |" in output
    assert "+- is a 95% interval" in output


def test_help_names_every_agent():
    assert all(name in AGENT_HELP for name in specs.AGENTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate --network fadin", "Did you mean 'fading'"),
        ("evaluate --network lab.toml", "lab.toml: cannot be read"),
        ("evaluate --agent ubc", "Did you mean 'ucb'"),
        ("evaluate --agent laes:eta=-1", "0 or more"),
        ("evaluate --agent gone.zip", "no file gone.zip"),
        ("evaluate --agent gone.py:build", "no file gone.py"),
        ("evaluate --agent json:biuld", "json has no 'biuld'"),
        ("suite blnd", "Did you mean 'blind'"),
        ("evaluate --agent optimal", "reward_bound"),
        ("evaluate --horizon 0", "--horizon"),
        ("evaluate --age-penalty nan", "age_penalty"),
        (f"reproduce --out {os.devnull}/out", "Cannot write to the folder"),
        ("plot nowhere", "no results.npz"),
        ("train --algorithm pop", "Did you mean 'ppo'"),
        ("train --algorithm dqn --action priority", 'Use action="discrete"'),
        ("train --algorithm ppo --eval-network nonfading", "per-link"),
    ],
)
def test_bad_input_ends_in_a_message(laes, arguments, message):
    code, output, errors = laes(*arguments.split())
    assert (code > 0, output) == (True, "")
    assert message in errors


@pytest.mark.slow
def test_a_terminal_is_shown_every_stage_of_the_work():
    ours, theirs = pty.openpty()
    arguments = "evaluate --network mesh --agent laes --runs 4 --horizon 50"
    command = [sys.executable, "-m", "laes_cli", *arguments.split()]
    terminal = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
        assert process.stdout.read().startswith(b"mesh: 4 runs")
    for work in (b"Building the solver", b"Tuning eta", b"Evaluating", b"Finding the upper bound"):
        assert work in shown

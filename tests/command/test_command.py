import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from helpers import make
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


def test_reproduce_draws_six_plots_sets_figures_beside_bounds_and_goes_on(laes, tmp_path):
    arguments = ["reproduce", "--runs", 4, "--horizon", 200]
    code, output, _ = laes(*arguments)
    assert (code, "100,500" in output, "46,296,296" in output) == (0, True, True)
    assert [len(list(tmp_path.glob(f"out/paper/*.{kind}"))) for kind in ("png", "pdf")] == [6, 6]
    assert len(load_results("out/paper/fading")) == 6
    assert "horizon is 200 there and 300 here" in laes(*arguments[:-1], 300)[2]
    assert "the paper's experiment" in laes("evaluate", "--agent", "ucb", "--out", "out/paper")[2]


def test_plot_draws_saved_results_and_keeps_others_pictures(laes, tmp_path):
    laes("evaluate", "--agent", "ucb", "--runs", 3, "--out", "run")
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


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "laes_cli", "evaluate", "--agent", "ucb", "--json"]
    terminal = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
        assert "ucb" in json.loads(process.stdout.read())
    assert b"Evaluating" in shown

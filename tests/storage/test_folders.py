"""No file that laes-gym did not write is replaced unasked, and no old result is lost."""

import json
import shutil

import pytest

from helpers import ROOT, make
from laes_agents import UCB
from laes_gym import evaluate, load_results

QUICK = ["--runs", 2, "--horizon", 10]


def test_an_input_in_the_output_folder_is_kept(laes, tmp_path):
    shutil.copytree(ROOT / "docs" / "example", tmp_path, dirs_exist_ok=True)
    before = (tmp_path / "links.csv").read_bytes()
    arguments = ["--network", "network.toml", "--agent", "ucb", "--out", ".", *QUICK]
    for _ in range(2):
        code, _, errors = laes("evaluate", *arguments)
        assert (code, "links.csv already exists" in errors) == (1, True)
    assert (tmp_path / "links.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["evaluate", "--agent", "ucb", *QUICK], "runs.csv"),
        (["evaluate", "--agent", "ucb", *QUICK], "contents.json"),
        (["frontier", "--eta", 1, *QUICK], "frontier.png"),
        (["reproduce", *QUICK], "fading_regret.pdf"),
        (["suite", "random", "--runs", 2], "suite.png"),
        (["describe"], "trace.png"),
        (["train", "--steps", 1, *QUICK], "learning.png"),
    ],
)
def test_no_command_replaces_a_users_file(laes, tmp_path, command, name):
    (tmp_path / name).write_text("mine")
    code, _, errors = laes(*command, "--out", ".")
    assert (code, name in errors, (tmp_path / name).read_text()) == (1, True, "mine")


def test_a_file_that_the_user_put_in_place_of_ours_is_kept(laes, tmp_path):
    arguments = ["evaluate", "--agent", "ucb", *QUICK, "--out", "."]
    assert laes(*arguments)[0] == 0
    (tmp_path / "links.csv").write_text("link,value\n")
    assert (laes(*arguments)[0], (tmp_path / "links.csv").read_text()) == (1, "link,value\n")


def test_an_earlier_releases_work_is_moved_aside_and_the_command_runs(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "result-1.npz", tmp_path / "results.npz")
    claim = {"format_version": 1, "work": "an evaluation", "settings": {}, "amounts": {}}
    (tmp_path / "contents.json").write_text(json.dumps(claim | {"agents": {}}))
    env = make(horizon=5)
    with pytest.warns(UserWarning, match="now in .*version-0.1.0"):
        evaluate(env, {"it": UCB(env)}, runs=2, out=tmp_path)
    assert (load_results(tmp_path / "version-0.1.0").seed, load_results(tmp_path).seed) == (7, 0)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    env = make(horizon=5)
    evaluate(env, {"it": UCB(env)}, runs=2, out="~/results").to_csv("~/runs.csv")
    assert load_results("~/results").runs == 2
    assert [path.name for path in tmp_path.iterdir()] == ["home"]

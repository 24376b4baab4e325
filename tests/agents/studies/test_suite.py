"""The suite, and how our schedulers do on it."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import assert_same_metrics, mostly_slow
from laes_agents import UCB, Lookahead, suite
from laes_gym import LaesError, evaluate
from laes_gym.envs.tasks import TASKS, short_name
from laes_gym.theory.base_model import table_bounds

LEAST_LEADS = {"Blind": 0.10, "Drifting": 0.05, "Mesh": 0.03, "Hubs": 0.02}


@pytest.mark.parametrize("task", mostly_slow(TASKS, 2))
def test_lookahead_and_the_shipped_policy_lead_and_stay_under_the_ceiling(task, monkeypatch):
    monkeypatch.setattr(table_bounds, "SAMPLE_SECONDS", 1)
    name, runs = short_name(task), max(8, 640 // gym.make(task).network.links)
    results = suite(tasks=[task], runs=runs)[task]
    for other in ("tuned LAES", "Whittle", "round robin"):
        assert results.difference("Lookahead", other).high > LEAST_LEADS.get(name, -0.005)
    assert results.difference("pretrained", "tuned LAES").low > 0
    assert results.difference("pretrained", "Lookahead").high > -0.015
    assert 0 < results.ceiling.value - results.interval("Lookahead").mean < 1.5


@pytest.mark.parametrize(("task", "widest"), [("LAES-Hubs-v0", 0.35), ("LAES-Mesh-v0", 0.40)])
@pytest.mark.slow
def test_on_the_graphs_the_ceiling_is_near_lookahead_at_the_suites_own_size(task, widest):
    results = evaluate(env := gym.make(task), {"it": Lookahead(env)}, runs=200)
    assert 0 < results.ceiling.value - results.interval("it").mean < widest


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    def with_memory(env):
        return lambda seen: (2 * seen["on_belief"] - 1).astype(np.float32)

    agents = {"mine": UCB, "copy": Lookahead, "by name": with_memory}
    out = tmp_path_factory.mktemp("suite")
    return agents, out, suite(agents, ["hidden", "LAES-Blind-v0"], runs=4, seed=3, out=out)


def test_each_id_has_the_results_that_evaluate_gives(small):
    results, env = small[-1], gym.make("LAES-Hidden-v0")
    assert list(results) == ["LAES-Hidden-v0", "LAES-Blind-v0"]
    alone = evaluate(env, {"mine": UCB(env)}, runs=4, seed=3)["mine"]
    np.testing.assert_array_equal(results["LAES-Hidden-v0"]["mine"].reward, alone.reward)


def test_the_table_counts_wins_ties_and_losses_and_marks_other_modes(small):
    table = str(small[-1])
    assert "mine: wins 0, ties 0, losses 2" in table
    assert "copy: wins 0, ties 2, losses 0" in table
    assert "by name [memory=True, observation=dict]" in table
    assert small[-1].to_latex().count(r"\\") == 1 + 2 * 9


def test_it_goes_on_from_its_folder_and_draws_one_picture(small):
    agents, out, first = small
    blocks = {path: path.stat().st_mtime_ns for path in out.glob("Blind/blocks/*")}
    again = suite(agents, ["blind"], runs=4, seed=3, out=out)
    assert_same_metrics(again["blind"], first["blind"])
    assert len(blocks) == 8
    assert blocks == {path: path.stat().st_mtime_ns for path in blocks}
    assert [path.name for path in out.glob("*.png")] == ["suite.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tasks": ["blnd"]}, "Did you mean 'blind'"),
        ({"tasks": []}, "tasks is empty"),
        ({"agents": {"mine": 3}}, "functions that build an agent"),
        ({"agents": {"mine": lambda env: 1 / 0}}, "'mine' failed: ZeroDivisionError"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(LaesError, match=message):
        suite(**arguments)


@pytest.mark.slow
def test_the_interquartile_mean_leaves_out_the_outer_quarters():
    results = suite({"mine": UCB}, ["random", "hidden", "blind", "bursty"], runs=2)
    scores = sorted(results.score("mine", task).mean for task in results)
    assert f"IQM {np.mean(scores[1:3]):.3f}" in str(results)


def test_only_agents_that_played_every_task_get_a_score_in_the_table():
    lines = str(suite({}, ["random", "wakeup"], runs=4)).splitlines()
    standings = dict(line[2:].split(": ", 1) for line in lines if line.startswith("- "))
    assert standings["pretrained"].endswith("no score, since it played 1 of the 2 tasks")
    assert "IQM" in standings["Lookahead"]

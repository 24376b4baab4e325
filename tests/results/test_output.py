"""Figures and tables that go into a paper or a notebook, and the suite's score."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from helpers import make
from laes_agents import LAES, UCB, suite
from laes_gym import __version__, evaluate

NAME = r"LAES ($\eta=30$)"
pytestmark = pytest.mark.usefixtures("small_budgets")


@pytest.fixture
def results():
    env = make(horizon=200)
    return evaluate(env, {"UCB": UCB(env), NAME: LAES(env, 30)}, runs=4)


@pytest.mark.parametrize("metric", ["reward", "regret", "peak_age"])
def test_a_chart_is_a_column_wide_and_has_no_type_3_fonts(results, metric):
    own, users = results.plot(metric=metric), Figure()
    assert results.plot(metric=metric, ax=(axes := users.add_subplot())) is axes
    assert own.get_figwidth() == 3.5 and own._repr_png_().startswith(b"\x89PNG")
    for figure in (own, users):
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert b"/Type3" not in pdf.getvalue() and b"TrueType" in pdf.getvalue().replace(
            b"CIDFontType2", b"TrueType"
        )


@pytest.mark.parametrize("escape", [True, False])
def test_a_name_is_plain_text_unless_it_is_not_escaped(results, escape):
    label = results.plot(metric="reward", escape=escape).axes[0].get_yticklabels()[1]
    assert (label.get_text(), label.get_parse_math()) == (NAME, not escape)
    assert (NAME in results.to_latex(escape=escape)) != escape


def test_latex_bolds_the_best_of_each_metric(results):
    table = results.to_latex(["reward", "regret"], booktabs=True, bold_best=True)
    ucb, laes = (
        line.split(" & ") for line in table.splitlines() if line.startswith(("UCB", "LAES"))
    )
    assert ["textbf" in cell for cell in (*ucb[1:], *laes[1:])] == [False, True, True, False]
    assert r"\toprule" in table and r"\hline" not in table


def test_the_tidy_table_as_a_dataframe(results):
    frame = results.to_pandas()
    np.testing.assert_array_equal(frame[frame.agent == "UCB"].max_age, results["UCB"].max_age)


def test_the_score_is_the_mean_over_tasks_of_the_share_of_the_best_lead():
    results = suite({"mine": UCB}, ["harvest", "wakeup"], runs=30)
    shares = []
    for task in results.values():
        mine, zero, one = (task[it].reward.mean() for it in ("mine", "round robin", "tuned index"))
        shares.append((mine - zero) / (one - zero))
    score = results.score("mine")
    assert score.low < score.mean == pytest.approx(np.mean(shares)) and score.mean < score.high
    assert (results.score("round robin").mean, results.score("tuned index").mean) == (0, 1)


@pytest.mark.parametrize(
    ("task", "whittle", "lead"), [("harvest", -0.461, 0.303), ("wakeup", 0.467, 0.090)]
)
def test_the_tuned_indices_agree_with_a_separate_simulator(task, whittle, lead):
    results = suite(tasks=[task], runs=704)[task]
    for found, wanted in (
        (results.interval("Whittle"), whittle),
        (results.difference("tuned index", "Whittle"), lead),
    ):
        assert abs(found.mean - wanted) < 2 * (found.high - found.mean)


def test_the_command_has_a_version(laes):
    assert laes("--version")[:2] == (0, f"laes-gym {__version__}\n")

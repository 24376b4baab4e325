"""Sweeps: their results, files, tables and charts."""

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages

import laes_agents
import laes_gym
from helpers import make

pytestmark = pytest.mark.usefixtures("small_budgets")
AGENTS = {"greedy": laes_agents.MaxAgeFirst, "random": laes_agents.StationaryRandomized}


def links_env(links):
    return make(laes_gym.RandomNetwork(links), horizon=50)


def always_on(links, **options):
    return make(laes_gym.Network(channels=[1] * links), horizon=60, action="weight", **options)


@pytest.fixture
def results():
    return laes_agents.sweep(always_on, [5, 10, 15], AGENTS, 5)


def test_a_sweep_is_one_evaluation_for_each_value_and_resumes(tmp_path, monkeypatch):
    agents = {
        "greedy": laes_agents.MaxAgeFirst,
        "UCB": lambda env: laes_agents.UCB(env) if env.network.links > 2 else None,
    }
    results = laes_agents.sweep(links_env, np.array([2, 4]), agents, 5, out=tmp_path)
    alone = laes_gym.evaluate(env := links_env(4), {"UCB": laes_agents.UCB(env)}, 5)
    np.testing.assert_array_equal(results[4]["UCB"].reward, alone["UCB"].reward)
    assert list(results[2]) == ["greedy"] and "| links |" in str(results)
    (axes,) = results.plot(relative_to="greedy").axes
    assert axes.lines[0].get_ydata() == pytest.approx([results[4].difference("UCB", "greedy").mean])
    assert str(laes_gym.load_results(tmp_path)) == str(results)
    monkeypatch.setattr("laes_gym.evaluation.workers.play", None)
    assert str(laes_agents.sweep(links_env, [2, 4], agents, 5, out=tmp_path)) == str(results)


@pytest.mark.parametrize(
    ("values", "cause"),
    [([], "must be a list"), ([2, 2.0], "not all different"), ([(1, [2])], "tuple")],
)
def test_a_sweep_refuses_bad_values(values, cause):
    with pytest.raises(laes_gym.LaesError, match=cause):
        laes_agents.sweep(links_env, values, {"it": laes_agents.UCB})


@pytest.mark.parametrize(
    "values",
    [["<", ">"], [(1, 2), (1, 3)], [laes_gym.Network(channels=[it] * 2) for it in (1, 0.5)]],
)
def test_values_that_differ_keep_their_own_results(values, tmp_path):
    results = laes_agents.sweep(lambda it: always_on(2 + values.index(it)), values, AGENTS, 2)
    results.save(tmp_path)
    loaded = laes_gym.load_results(tmp_path)
    assert [it["greedy"].delivery_ratio.shape[1] for it in loaded.values()] == [2, 3]
    assert str(loaded) == str(results)
    assert isinstance(values[0], laes_gym.Network) or list(loaded) == values


def test_a_saved_sweep_is_kept_and_drawn_again(results, laes, tmp_path, blank_pictures):
    results.save("saved")
    with pytest.raises(laes_gym.LaesError, match="overwrite"):
        results.save("saved")
    assert laes_gym.load_results("saved").summary() == results.summary()
    assert laes("plot", "saved")[0] == 0 and (tmp_path / "saved" / "sweep.pdf").exists()


def test_the_wide_table_has_a_column_for_each_agent(results):
    text = results.to_latex(wide=True, bold_best=True, labels={"links": "$N$", "greedy": "MAF"})
    header, *rows = (line.split(" & ") for line in text.splitlines() if " & " in line)
    assert [it.split()[0] for it in header] == ["$N$", "MAF", "random", "lower"]
    assert [row[0] for row in rows] == ["5", "10", "15"]
    assert all("bf" in row[1] and "bf" not in row[2] for row in rows)
    assert len({len(row[2].split()[0].partition(".")[2]) for row in rows}) == 1
    assert r"\begin{tabular}{llr" in results.to_latex()
    with pytest.raises(laes_gym.LaesError, match="one metric"):
        results.to_latex(["reward", "max_age"], wide=True)


def test_the_best_of_a_users_metric_is_bold_only_where_its_direction_is_given():
    def make_env(links):
        battery = laes_gym.Battery(capacity=3, harvest=0.3)
        return make(laes_gym.Network(channels=[1] * links, mechanisms=[battery]), horizon=30)

    agents = {"always": laes_agents.MaxAgeFirst, "never": lambda env: lambda observation: 0}
    results = laes_agents.sweep(make_env, [2, 3], agents, 3)
    charge = "mean_of_charge"
    for direction, best in (
        ({}, []),
        ({"minimize": charge}, ["always"]),
        ({"maximize": charge}, ["never"]),
    ):
        text = results.to_latex([charge], bold_best=True, **direction)
        assert [it.split(" & ")[1] for it in text.splitlines() if "bf" in it] == best * 2


def test_a_note_of_any_value_is_kept():
    def make_env(needed):
        network = laes_gym.Network(channels=[1, 1], min_delivery=[needed, 0])
        return make(network, horizon=200)

    results = laes_agents.sweep(make_env, [0.1, 0.9], {"it": laes_agents.MaxAgeFirst}, 3)
    assert "misses" not in str(results[0.1])
    assert r"misses min\_delivery" in results.to_latex(wide=True)


def test_the_chart_has_ticks_at_the_values_and_a_unit(results):
    (axes,) = results.plot().axes
    assert [it.get_text() for it in axes.get_xticklabels()] == ["5", "10", "15"]
    assert "(slots)" in axes.get_ylabel()


def test_a_returned_figure_can_be_restyled(results, tmp_path):
    figure = results.plot()
    (axes,) = figure.axes
    axes.set(yscale="log", xlabel="$N$", ylim=(1, 100))
    with PdfPages(tmp_path / "it.pdf") as pages:
        pages.savefig(figure)
    assert all(it.get_parse_math() for it in [axes.xaxis.label, *axes.get_yticklabels()])
    assert b"/Type3" not in (tmp_path / "it.pdf").read_bytes()


@pytest.mark.parametrize("compiled", [True, False])
def test_a_warm_up_is_played_and_not_counted(compiled):
    env = always_on(10)
    agent = laes_agents.MaxAgeFirst(env)
    played = agent if compiled else lambda observation: agent.predict(observation)[0]
    cold, warm = (laes_gym.evaluate(env, {"it": played}, 2, warmup=it) for it in (0, 20))
    assert cold["it"].weighted_age.mean() < 5.3
    assert warm["it"].weighted_age == pytest.approx(5.5) == -warm["it"].reward
    assert warm["it"].delivery_ratio == pytest.approx(0.1)
    assert "lower bound" in str(cold) and "lower bound" not in str(warm)


def test_a_warm_up_leaves_slots_to_count():
    with pytest.raises(laes_gym.LaesError, match="warmup"):
        laes_agents.sweep(always_on, [2], AGENTS, warmup=60)

"""Whatever is swept, it plays as in a plain loop, reloads, resumes, and is told apart."""

import functools
from fractions import Fraction

import numpy as np
import pytest

import laes_agents
from helpers import make
from laes_gym import LaesError, Mechanism, Network, State, load_results

pytestmark = pytest.mark.usefixtures("small_budgets")
GREEDY = {"greedy": laes_agents.MaxAgeFirst}
THRESHOLD = 0


class Waiting(laes_agents.IndexScheduler):
    def weight(self, link):
        return 1 if link.age >= THRESHOLD else -1


def test_each_point_is_built_right_after_its_env():
    def make_env(threshold):
        global THRESHOLD
        THRESHOLD = threshold
        return make(Network(channels=[1]), action="weight", horizon=66)

    results = laes_agents.sweep(make_env, [1, 2, 3], {"waiting": Waiting}, 1, warmup=6)
    assert [part["waiting"].weighted_age[0] for part in results.values()] == [1, 1.5, 2]


def sweep_of(values, **options):
    sizes = iter(range(2, 9))
    return laes_agents.sweep(
        lambda value: make(Network(channels=[1] * next(sizes)), horizon=9),
        values,
        GREEDY,
        2,
        **options,
    )


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([2, 10, np.inf], ["2", "10", "inf"]),
        ([Fraction(1, 3), Fraction(1, 2)], ["1/3", "1/2"]),
        ([(np.int64(2), np.float64(0.5)), (np.int64(3), "a")], ["(2, 0.5)", "(3, 'a')"]),
        ([1.0, 1 + 1e-9], ["1", "1.000000001"]),
        (["é" * 150 + "a", "é" * 150 + "b"], ["é" * 150 + "a", "é" * 150 + "b"]),
        (["A", "a", "../a\n\x1b[2J"], ["A", "a", r"../a\n\x1b[2J"]),
    ],
)
def test_values_reload_resume_and_are_told_apart(values, labels, tmp_path, monkeypatch):
    results = sweep_of(values, out=tmp_path)
    assert [line.split("|")[1].strip() for line in str(results).splitlines()[3:-1]] == labels
    assert list(load_results(tmp_path)) == values and (tmp_path / "sweep.png").stat().st_size
    monkeypatch.setattr("laes_gym.evaluation.workers.play", None)
    assert str(sweep_of(values, out=tmp_path)) == str(results)


def test_no_memory_address_names_a_folder(tmp_path, blank_pictures):
    def functions():
        return [
            np.square,
            lambda age: age,
            lambda age: 2 * age,
            functools.partial(lambda: 0),
            object(),
        ]

    kept = functions()
    sweep_of(kept, out=tmp_path)
    folders = sorted(path.name for path in tmp_path.glob("at-*"))
    sweep_of(functions(), out=tmp_path)
    assert sorted(path.name for path in tmp_path.glob("at-*")) == folders and len(folders) == 5
    assert list(load_results(tmp_path))[:3] == ["square", "<lambda> #1", "<lambda> #2"]


def test_a_failed_chart_never_costs_the_results(tmp_path, monkeypatch):
    monkeypatch.setattr("laes_gym.results.plots.sweep.draw_sweep", None)
    with pytest.warns(UserWarning, match="chart failed"):
        assert list(sweep_of([1, 2], out=tmp_path)) == list(load_results(tmp_path)) == [1, 2]


def test_categories_get_points_and_a_table_has_the_bound_and_each_tuned_eta():
    agents = {"LAES": laes_agents.LAES}
    results = laes_agents.sweep(
        lambda name: make(name, horizon=30), ["nonfading", "fading"], agents, 3
    )
    (axes,) = results.plot().axes
    assert {line.get_linestyle() for line in axes.lines} == {"None"}
    assert len(axes.containers) == 1 and not axes.containers[0].has_xerr
    wide = results.to_latex(wide=True, caption="Rewards & bounds")
    rows = [line.removesuffix(r" \\").split(" & ") for line in wide.splitlines() if " & " in line]
    for part, (_, cell, bound) in zip(results.values(), rows[1:], strict=True):
        assert cell.endswith(f" {{[}}eta {part['LAES'].about['eta']:g}{{]}}")
        assert bound == f"{part.ceiling.value:.4f}" and bound in str(results)
    assert r"\caption{Rewards \& bounds}" in wide and wide.endswith("\\end{table}\n")


class Tiring(Mechanism):
    tired = State(0)

    def success_probability(self, link):
        return 1 - 0.5 * self.tired

    def after_slot(self, link):
        self.tired = link.sent


def test_regret_that_is_not_defined_says_why():
    def make_env(links):
        return make(Network([0.5] * links, mechanisms=[Tiring()]), horizon=9)

    results = laes_agents.sweep(make_env, [2, 3], GREEDY, 2)
    for shown in (results, results[2]):
        assert "Regret is not defined here" in str(shown)
        for metric in ("regret", "regret_curve"):
            with pytest.raises(LaesError, match="depends on a state"):
                shown.plot(metric=metric)

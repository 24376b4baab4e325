"""The field's standard experiments, against values from separate simulators and closed forms."""

import ast
import importlib

import numpy as np
import pytest

import laes_agents
import laes_gym
from helpers import ROOT, make
from laes_cli.reproduce import EXPERIMENTS

pytestmark = pytest.mark.usefixtures("small_budgets")


def experiment(name):
    return importlib.import_module(f"laes_agents.experiments.{name}")


@pytest.fixture
def at(monkeypatch, capsys):
    """Runs an experiment at some values of its sweep."""

    def run(name, *values, **sizes):
        sweep = laes_agents.sweep
        monkeypatch.setattr(
            laes_agents,
            "sweep",
            lambda make, _, *rest, **options: sweep(make, values, *rest, **options),
        )
        return experiment(name).main(out=None, workers=2, **sizes)

    return run


def assert_within(results, agent, metric, expected, rounding=0.0):
    """Within 1.7 half-widths, which is 99.9%; and the rounding of a simulated value."""
    mean, low, _ = results.interval(agent, metric)
    assert np.all(abs(mean - np.asarray(expected)) <= 1.7 * (mean - low) + rounding), (
        agent,
        metric,
        mean,
    )


def test_broadcast(at):
    results = at("broadcast", 10)[10]
    assert_within(results, "randomized", "weighted_age", 25.210)
    assert_within(results, "max-age-first", "weighted_age", 17.290)
    assert_within(results, "Max-Weight", "weighted_age", 14.47, 0.005)
    assert_within(results, "max-age-first", "peak_age", 29.29)
    assert_within(results, "max-age-first", "max_age", 29.29)
    module = experiment("broadcast")
    assert [*module.closed_forms(10).values(), module.lower_bound(10)] == pytest.approx(
        [25.210, 17.290, 29.29, 13.105], abs=1e-3
    )
    assert 13.105 <= -results.ceiling.value < 14.47


def test_arrivals(at):
    module = experiment("arrivals")
    results = at("arrivals", 0.35)[0.35]
    assert module.randomized_age(0.35) == pytest.approx(28.627, abs=1e-3)
    assert_within(results, "randomized", "weighted_age", 28.627)
    assert_within(results, "max-age-first", "weighted_age", 19.4, 0.05)
    assert_within(results, "Max-Weight", "weighted_age", 18.65, 0.005)


def test_throughput(at):
    results = at("throughput", 15)[15]
    assert experiment("throughput").randomized_age(15) == pytest.approx(30.676, abs=1e-3)
    assert_within(results, "randomized", "weighted_age", 30.676)
    for name, age, shortfall, rounding in [
        ("v=10", 16.55, 0.002, 5e-4),
        ("v=0", 16.27, 0.94, 5e-3),
    ]:
        assert_within(results, f"Max-Weight, {name}", "weighted_age", age, 0.005)
        assert_within(results, f"Max-Weight, {name}", "shortfall", shortfall, rounding)
    assert str(results).count("[misses min_delivery]") == 1
    assert "v=0 [oracle] [misses min_delivery]" in str(results)


def test_costs(at):
    module = experiment("costs")
    results = at("costs", *module.SETTINGS)
    for setting, least in zip(module.SETTINGS, [22.0, 36.251, 5.716, 21.604], strict=True):
        assert module.least_cost(setting) == pytest.approx(least, abs=1e-3)
        assert_within(results[setting], "optimal", "age_cost", least, 1e-3)
        excess = results[setting].difference("Whittle", "optimal", "age_cost").mean / least
        assert excess < (1e-4 if setting.endswith("ON") else 0.01)


def test_fairness(at):
    module, results = experiment("fairness"), at("fairness", 1)[1]
    assert [module.best_value(it * module.NEEDED) for it in (1, 0)] == pytest.approx(
        [1.038, 1.0484]
    )
    assert_within(results, "LFG", "delivery_ratio", [0.5, 0.695, 0.7], 1e-3)
    assert results["UCB"].delivery_ratio[:, 0].mean() == pytest.approx(0.40, abs=0.005)
    assert "Regret and the upper bound ignore the constraints" in str(results)


def test_battery(at):
    module, results = experiment("battery"), at("battery", 0.1)[0.1]
    assert module.best_threshold(0.1) == 9
    assert [module.mean_age(0.1, it) for it in (1, 9)] == pytest.approx([10, 9.213], abs=1e-3)
    assert_within(results, "at once", "weighted_age", 10)
    assert_within(results, "best threshold", "weighted_age", 9.213)


def test_aloha(at):
    results = at("aloha", 100, 500)
    assert experiment("aloha").slotted_age(100) == pytest.approx(270.47, abs=0.01)
    assert_within(results[100], "slotted ALOHA", "weighted_age", 270.47)
    assert results[500]["threshold ALOHA"].weighted_age.mean() == pytest.approx(
        1.426 * 500, rel=0.02
    )


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_runs_as_a_command_and_uses_only_the_public_api(name, laes, tmp_path, blank_pictures):
    code, output, _ = laes("reproduce", name, "--runs", 2, "--horizon", 50, "--workers", 1)
    assert code == 0 and "simulated" in output.replace("delivers", "simulated")
    assert (tmp_path / "out" / name / "sweep.pdf").exists()
    tree = ast.parse((ROOT / "agents" / "laes_agents" / "experiments" / f"{name}.py").read_text())
    for node in ast.walk(tree):
        assert not (isinstance(node, ast.ImportFrom) and "laes" in node.module)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in (
            "laes_gym",
            "laes_agents",
        ):
            assert node.attr in importlib.import_module(node.value.id).__all__


def links_env(links):
    return make(laes_gym.RandomNetwork(links), horizon=50)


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
    monkeypatch.setattr("laes_gym.evaluation.workers.play", None)
    assert str(laes_agents.sweep(links_env, [2, 4], agents, 5, out=tmp_path)) == str(results)


@pytest.mark.parametrize(
    ("values", "cause"), [([], "must be a list"), ([2, 2.0], "not all different")]
)
def test_a_sweep_refuses_bad_values(values, cause):
    with pytest.raises(laes_gym.LaesError, match=cause):
        laes_agents.sweep(links_env, values, {"it": laes_agents.UCB})

"""The field's standard experiments, against values from separate simulators and closed forms."""

import ast
import functools
import importlib

import numpy as np
import plain_experiments as plain
import pytest
from scipy.optimize import brentq

from helpers import ROOT, mostly_slow
from laes_cli.reproduce import EXPERIMENTS

pytestmark = pytest.mark.usefixtures("small_budgets")


def experiment(name):
    return importlib.import_module(f"laes_agents.experiments.{name}")


@pytest.fixture
def drawn(capsys):
    """Runs an experiment, and holds each point of its figure against `expected(value)`."""

    def run(name, expected, rel=0.01, **sizes):
        results = experiment(name).main(out=None, workers=2, **sizes)
        (axes,) = results.plot().axes
        labels = [
            it.get_text().strip() for it in (axes.get_legend() or axes.figure.legends[0]).texts
        ]
        wanted = [expected(value) for value in results]
        lines = {label.split(" [")[0]: it for label, it in zip(labels, axes.lines, strict=True)}
        bounds = [lines.pop(it).get_ydata() for it in list(lines) if it.endswith("bound")]
        assert list(lines) == list(wanted[0])
        for agent, line in lines.items():
            assert line.get_ydata() == pytest.approx([it[agent] for it in wanted], rel=rel), agent
        sign = 1 if "upper bound" in labels else -1
        for bound in bounds:
            best = np.max([sign * it.get_ydata() for it in lines.values()], axis=0)
            assert not np.any(sign * bound < best - rel * abs(best))
        return results

    return run


def assert_within(results, agent, metric, expected, rounding=0.0):
    """Within 1.7 half-widths, which is 99.9%; and the rounding of a simulated value."""
    mean, low, _ = results.interval(agent, metric)
    assert np.all(abs(mean - np.asarray(expected)) <= 1.7 * (mean - low) + rounding), (
        agent,
        metric,
        mean,
    )


@pytest.mark.slow
def test_broadcast(drawn):
    module = experiment("broadcast")

    def expected(links):
        exact, on = module.closed_forms(links), module.on_probabilities(links)
        ages = {name: exact[name, "weighted_age"] for name in ("randomized", "max-age-first")}
        return ages | {"Max-Weight": plain.weighted_age(1, on, gain=np.sqrt(on))}

    results = drawn("broadcast", expected)[10]
    assert_within(results, "randomized", "weighted_age", 25.210)
    assert_within(results, "max-age-first", "weighted_age", 17.290)
    assert_within(results, "Max-Weight", "weighted_age", 14.47, 0.005)
    assert_within(results, "max-age-first", "peak_age", 29.29)
    assert_within(results, "max-age-first", "max_age", 29.29)
    assert [*module.closed_forms(10).values(), module.lower_bound(10)] == pytest.approx(
        [25.210, 17.290, 29.29, 13.105], abs=1e-3
    )
    assert 13.105 <= -results.ceiling.value < 14.47


@pytest.mark.slow
def test_arrivals(drawn):
    module = experiment("arrivals")

    def expected(rate):
        age = functools.partial(
            plain.weighted_age, module.WEIGHTS, module.ON, arrivals=rate * module.SHARES
        )
        return {
            "randomized": module.randomized_age(rate),
            "max-age-first": age(greedy=True),
            "Max-Weight": age(gain=np.sqrt(module.WEIGHTS * module.ON)),
        }

    results = drawn("arrivals", expected, rel=0.02)[0.35]
    assert module.randomized_age(0.35) == pytest.approx(28.627, abs=1e-3)
    assert_within(results, "randomized", "weighted_age", 28.627)
    assert_within(results, "max-age-first", "weighted_age", 19.4, 0.05)
    assert_within(results, "Max-Weight", "weighted_age", 18.65, 0.005)


@pytest.mark.slow
def test_throughput(drawn):
    module = experiment("throughput")

    def expected(links):
        w, p, q = module.parameters(links)
        scale = brentq(lambda c: np.maximum(q / p, c * np.sqrt(w / p)).sum() - 1, 0, 1)
        gain = w / np.maximum(q / p, scale * np.sqrt(w / p))
        return {"randomized": module.randomized_age(links)} | {
            f"Max-Weight, v={v}": plain.weighted_age(w, p, gain=gain, needed=q, v=v)
            for v in (10, 0)
        }

    results = drawn("throughput", expected)[15]
    assert module.randomized_age(15) == pytest.approx(30.676, abs=1e-3)
    assert_within(results, "randomized", "weighted_age", 30.676)
    for name, age, shortfall, rounding in [
        ("v=10", 16.55, 0.002, 5e-4),
        ("v=0", 16.27, 0.94, 5e-3),
    ]:
        assert_within(results, f"Max-Weight, {name}", "weighted_age", age, 0.005)
        assert_within(results, f"Max-Weight, {name}", "shortfall", shortfall, rounding)
    assert str(results).count("[misses min_delivery]") == 1
    assert "v=0 [oracle] [misses min_delivery]" in str(results)


@pytest.mark.slow
def test_costs(drawn):
    module = experiment("costs")

    def expected(setting):
        costs, on = module.SETTINGS[setting]
        shares, least = plain.age_shares(on, greedy=True)[:, 1:], module.least_cost(setting)
        ages = np.arange(1, shares.shape[1] + 1)
        greedy = sum(share @ cost(ages) for share, cost in zip(shares, costs, strict=True))
        return {"Whittle": least, "max-age-first": greedy, "optimal": least}

    results = drawn("costs", expected, rel=0.02)
    for setting, least in zip(module.SETTINGS, [22.0, 36.251, 5.716, 21.604], strict=True):
        assert module.least_cost(setting) == pytest.approx(least, abs=1e-3)
        assert_within(results[setting], "optimal", "age_cost", least, 1e-3)
        excess = results[setting].difference("Whittle", "optimal", "age_cost").mean / least
        assert excess < (1e-4 if setting.endswith("ON") else 0.01)


@pytest.mark.slow
def test_fairness(drawn):
    module = experiment("fairness")

    def expected(scale):
        return {
            "LFG": module.best_value(scale * module.NEEDED),
            "UCB": module.best_value(np.zeros(3)),
        }

    results = drawn("fairness", expected, rel=0.003)[1]
    assert [module.best_value(it * module.NEEDED) for it in (1, 0)] == pytest.approx(
        [1.038, 1.0484]
    )
    assert_within(results, "LFG", "delivery_ratio", [0.5, 0.695, 0.7], 1e-3)
    assert results["UCB"].delivery_ratio[:, 0].mean() == pytest.approx(0.40, abs=0.005)
    assert "Regret ignores the constraints" in str(results)


@pytest.mark.slow
def test_battery(drawn):
    module = experiment("battery")

    def expected(harvest):
        least = module.mean_age(harvest, module.best_threshold(harvest))
        return {"at once": 1 / harvest, "best threshold": least, "optimal": least}

    results = drawn("battery", expected)[0.1]
    assert module.best_threshold(0.1) == 9
    assert [module.mean_age(0.1, it) for it in (1, 9)] == pytest.approx([10, 9.213], abs=1e-3)
    assert_within(results, "at once", "weighted_age", 10)
    assert_within(results, "best threshold", "weighted_age", 9.213)


@pytest.mark.slow
def test_aloha(drawn):
    module = experiment("aloha")

    def expected(links):
        threshold = plain.threshold_aloha_age(links, *module.parameters(links))
        return {"slotted ALOHA": module.slotted_age(links), "threshold ALOHA": threshold}

    results = drawn("aloha", expected, rel=0.02)
    assert module.slotted_age(100) == pytest.approx(270.47, abs=0.01)
    ages = [it["threshold ALOHA"].weighted_age.mean() for it in results.values()]
    assert ages == pytest.approx([148.5, 294.2, 1.426 * 500], rel=0.02)


@pytest.mark.parametrize("name", mostly_slow(EXPERIMENTS))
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

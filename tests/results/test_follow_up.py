"""What a follow-up paper needs: tuning, a family on the frontier, styles and tails of age."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
import models
from helpers import make
from laes_agents import LAES, UCB, AgeBased, IndexAgent, IndexScheduler, frontier, tune
from laes_gym import (
    LaesError,
    Mechanism,
    Network,
    State,
    Trace,
    Wrapped,
    evaluate,
    load_results,
    trajectory,
)

pytestmark = pytest.mark.usefixtures("small_budgets")


class Mine(IndexScheduler):
    beta: float
    power: float = 1

    def weight(self, link):
        return 1 + link.age**self.power + self.beta * (link.value_sum + 1) / (link.deliveries + 2)


def test_tune_finds_the_best_point_and_tables_show_it(tmp_path):
    env = make(horizon=300)
    betas = np.array([0, 30, 30_000])
    tuned = tune(env, Mine, beta=betas, power=[0, 1])
    grid = {f"{b} {p}": Mine(env, beta=b, power=p) for b in betas for p in (0, 1)}
    rewards = {name: it.reward.mean() for name, it in evaluate(env, grid, 300).items()}
    assert f"{tuned.beta} {tuned.power}" == max(rewards, key=rewards.get) == "30 1"
    evaluate(env, {"mine": tuned}, 2, out=tmp_path)
    assert "mine [beta 30, power 1 at its grid's end]" in str(load_results(tmp_path))
    tuned.beta = 5
    assert "beta" not in str(evaluate(env, {"mine": tuned}, 2))


def test_tune_takes_a_function_that_builds_any_agent():
    env = make(horizon=30, action="priority", observation="dict")
    tuned = tune(env, lambda env, sign: lambda seen: np.tanh(sign * seen["age"] / 9), sign=[-1, 1])
    assert "[sign 1 at its grid's end]" in str(evaluate(env, {"it": tuned}, 2))


@pytest.mark.parametrize(
    ("build", "grids", "fix"),
    [
        (Mine, {}, "values to try"),
        (Mine, {"beta": []}, "list of values"),
        (Mine, {"beta": 3}, "list of values"),
        (Mine, {"betta": [1]}, "Did you mean 'beta'"),
        (LAES, {"etta": [1]}, "Did you mean 'eta'"),
        (Mine, {"beta": range(101), "power": range(100)}, "over 10,000 points"),
    ],
)
def test_a_bad_grid_is_refused(build, grids, fix):
    with pytest.raises(LaesError, match=fix):
        tune(make(), build, **grids)


def legend_of(figure):
    return [text.get_text().strip() for text in figure.legends[0].texts]


def test_a_users_family_is_one_line_beside_the_chosen_baselines():
    env = make(horizon=50)
    agents = {f"mine {beta}": Mine(env, beta=beta) for beta in (100, 0, 10)} | {"own": LAES(env, 7)}
    results = frontier(env, agents, baselines=["laes", "ucb"], runs=3)
    figure = results.plot(metric="frontier", styles={"Mine": {"c": "red"}})
    assert legend_of(figure) == ["LAES", "Mine", "ucb", "own"]
    line = figure.axes[0].containers[1][0]
    ages = [results.interval(f"mine {beta}", "mean_age").mean for beta in (0, 10, 100)]
    assert line.get_xdata().tolist() == ages and line.get_color() == "red"
    with pytest.raises(LaesError, match="Did you mean 'whittle'"):
        frontier(env, baselines=["whitle"])


def test_a_style_holds_in_every_plot_of_agents(blank_pictures):
    from matplotlib.colors import to_hex

    env = make(horizon=20)
    builds = {"age": AgeBased, "UCB": UCB}
    results = evaluate(env, {name: build(env) for name, build in builds.items()}, 2, tails=True)
    metrics = ("reward", "regret", "delivery_ratio", "frontier", "age_tail", "age_p99")
    plots = [functools.partial(results.plot, metric=metric) for metric in metrics]
    plots.append(laes_agents.sweep(lambda slots: make(horizon=slots), [5, 9], builds, 2).plot)
    for plot in plots:
        (axes,) = plot(styles={"UCB": {"color": "#123456", "ls": ":"}}).axes
        colours = [it.get_color() for it in axes.lines] + [
            it.get_facecolor() for it in axes.patches
        ]
        assert "#123456" in map(to_hex, colours)
        with pytest.raises(LaesError, match="Did you mean|Choose from 'age', 'UCB'"):
            plot(styles={"UBC": {}})
    with pytest.raises(LaesError, match="options of a Matplotlib line"):
        results.plot(styles={"UCB": {"colour": "red"}})


def oldest(seen):
    return np.tanh(seen["age"] / 30)


MODELS = {
    "fading": {},
    "arrivals": {"network": "sporadic", "shuffle_links": True},
    "ages that are set": {
        "network": Network(channels=[0.3, 0.6], mechanisms=[models.IncorrectInformation(0.2)])
    },
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("warmup", [0, 13])
def test_tails_are_those_of_each_runs_trajectory(model, warmup):
    env = make(horizon=50, action="weight", observation="dict", **MODELS[model])
    agents = {
        "compiled": AgeBased(env),
        "arrays": IndexAgent(env, lambda link: link.age % 7),
        "function": oldest,
        "wrapped": Wrapped(oldest, gym.Wrapper),
    }
    results = evaluate(env, agents, 3, warmup=warmup, tails=True)
    for name, agent in agents.items():
        ages = np.array([trajectory(env, agent, run=run).age[warmup:].ravel() for run in range(3)])
        for threshold in (0, 3, 10):
            shares = results[name].by_seed(f"age_above_{threshold}")[0]
            assert shares == pytest.approx((ages > threshold).mean(axis=1))
        for level in (0, 50, 99, 99.9, 100):
            expected = np.percentile(ages, level, axis=1, method="inverted_cdf")
            assert results[name].by_seed(f"age_p{level}")[0].tolist() == expected.tolist()


def test_one_link_has_a_geometric_tail_and_great_ages_are_within_a_percent():
    env = make(Network(channels=[0.3]), horizon=5000)
    results = evaluate(env, {"it": AgeBased(env)}, 400, tails=True)
    for threshold in (1, 5, 10):
        mean, low, high = results.interval("it", f"age_above_{threshold}")
        assert abs(mean - 0.7**threshold) < high - low
    for start in (1020, 5000, 10**9 - 7):
        idle = make(Network([1], initial_ages=start), horizon=10)
        found = evaluate(idle, {"it": lambda seen: 0}, 1, tails=True)["it"]
        assert found.age_p100 == pytest.approx(start + 10, rel=0.01)
        assert found.age_above_1024 == (0.6 if start == 1020 else 1)


def test_tails_work_wherever_a_metric_does(tmp_path, laes):
    options = ["--agent", "ucb", "--agent", "age-based", "--runs", 5, "--horizon", 60, "--tails"]
    assert "p99 age" in laes("evaluate", *options, "--out", "run")[1]
    results = load_results("run")
    printed = json.loads(laes("evaluate", *options, "--metric", "age_above_10", "--json")[1])
    assert printed["ucb"]["age_above_10"] == results.interval("ucb", "age_above_10").mean
    assert results.difference("ucb", "age-based", "age_p99").low > 0
    assert results.p_value("ucb", "age-based", "age_above_10") < 0.05
    latex = results.to_latex(["age_above_10"], bold_best=True)
    assert [line.split(" & ")[0] for line in latex.splitlines() if "textbf" in line] == [
        "age-based"
    ]
    assert "age_p99" in (tmp_path / "run" / "runs.csv").read_text()
    assert ",age_tail,10," in (tmp_path / "run" / "curves.csv").read_text()
    frame = results.to_pandas(metrics=["age_above_7"])
    assert frame["age_above_7"][:5].tolist() == results["ucb"].age_above_7.tolist()
    swept = laes_agents.sweep(lambda slots: make(horizon=slots), [9], {"it": UCB}, 2, tails=True)
    assert "p90 age" in swept.to_latex(["age_p90"])
    for metric, fix in (("age_p101", "from 0 to 100"), ("age_above_1025", "0 to 1,024")):
        with pytest.raises(LaesError, match=fix):
            results.interval("ucb", metric)
    plain = evaluate(make(horizon=5), {"it": UCB(make())}, 2)
    for ask in (lambda: plain.interval("it", "age_p99"), lambda: plain.plot(metric="age_tail")):
        with pytest.raises(LaesError, match="tails=True"):
            ask()


class Late(Mechanism):
    late = State(0)

    def after_slot(self, link):
        self.late = link.age > 5


def test_a_mechanism_that_only_measures_is_not_ignored():
    env = make(make().network.replace(mechanisms=[Late()]), horizon=20)
    assert "ignore" not in str(
        evaluate(env, {"UCB": UCB(env), "RL": laes_agents.pretrained(env)}, 2)
    )


def test_a_table_says_that_a_trace_loops():
    network = Network(channels=Trace(np.ones((120, 2))))
    for horizon, loops in ((120, False), (1000, True)):
        env = make(network, horizon=horizon)
        assert ("through it 8.3 times" in str(evaluate(env, {"it": AgeBased(env)}, 1))) == loops

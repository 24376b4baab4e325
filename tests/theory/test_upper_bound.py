"""The upper bound over a table's own horizon."""

import functools
import itertools

import numpy as np
import pytest

from helpers import THREE_LINKS, make, subsets
from laes_agents import UCB, Lookahead, WhittleOracle
from laes_gym import (
    AtMost,
    ConflictGraph,
    Constant,
    GilbertElliott,
    Network,
    RandomNetwork,
    Trace,
    ValueTrace,
    evaluate,
)


def measure(network, runs=30, **settings):
    env = make(network, action="priority", **settings)
    return evaluate(env, {"it": Lookahead(env), "told": WhittleOracle(env)}, runs)


@pytest.mark.parametrize("horizon", [1, 2, 7])
def test_the_optimum_over_a_few_slots_equals_a_plain_recursion(horizon):
    means, chances = THREE_LINKS.means, THREE_LINKS.on_chances

    @functools.cache
    def worth(ages, left):
        def serving(link):
            after = tuple(1 if n == link else age + 1 for n, age in enumerate(ages))
            return (0 if link is None else means[link]) - 0.2 * sum(after) + worth(after, left - 1)

        return left and sum(
            np.where(on, chances, 1 - chances).prod()
            * max(map(serving, [None, *np.flatnonzero(on)]))
            for on in subsets(3)
        )

    found = measure(THREE_LINKS, 2, horizon=horizon, age_penalty=0.2).ceiling
    assert found.kind == "optimum"
    assert found.value == pytest.approx(worth((0, 0, 0), horizon) / horizon, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_on_a_trace_it_is_above_the_best_plan_in_hindsight_and_near_it(seed):
    rng = np.random.default_rng(seed)
    on, values = rng.random((16, 3)) < 0.6, rng.random((16, 3))
    weights, power = rng.uniform(0.5, 2, 3), 1 + seed % 2

    @functools.cache
    def worth(ages, slot):
        def serving(link):
            after = tuple(1 if n == link else age + 1 for n, age in enumerate(ages))
            value = 0 if link is None else values[slot, link]
            return value - 0.01 * weights @ np.power(after, power) + worth(after, slot + 1)

        return max(map(serving, [None, *np.flatnonzero(on[slot])])) if slot < 16 else 0

    network = Network(ValueTrace(values, start=0), Trace(on, start=0), age_weights=weights)
    results = measure(network, 2, horizon=16, age_cost=["linear", "quadratic"][power - 1])
    assert 0 <= results.ceiling.value - worth((0, 0, 0), 0) / 16 + 1e-9 < 0.2


RING = ConflictGraph(70, [(link, (link + 1) % 70) for link in range(70)])


@pytest.mark.parametrize(
    ("network", "settings", "gap"),
    [
        (RandomNetwork(200, AtMost(10)), {"runs": 6}, 0.5),
        ("fading", {"horizon": 20, "runs": 400, "age_penalty": 0.1}, 0.4),
        ("fading", {"age_cost": lambda age: age > 6, "age_penalty": 0.3}, 0.4),
        (Network(Constant([0.5, 0.5]), GilbertElliott(0.1, 0.1), AtMost(2)), {}, 1e-6),
        (Network(Constant([0.5, 0.5]), None, AtMost(2), arrivals=[0.2, 0.6]), {}, 0.03),
        (RandomNetwork(70, RING), {"horizon": 100, "runs": 4}, 2),
    ],
)
def test_no_scheduler_passes_it_and_it_is_near(network, settings, gap):
    results = measure(network, **settings)
    best = max(map(results.interval, results))
    assert best.low - 1e-9 <= results.ceiling.value < best.high + gap


def test_on_the_fading_network_it_is_close_above_the_long_run_bound():
    assert 1.0364 < measure("fading", 2).ceiling.value <= 1.042


@pytest.mark.slow
def test_a_graph_too_large_to_solve_is_priced_by_its_cliques():
    """Where all 70 links conflict, cutting the graph into pieces would let three send."""
    graph = ConflictGraph(70, itertools.combinations(range(70), 2))
    values, chances = np.random.default_rng(0).uniform(0.2, 1, (2, 70))
    ceilings = [measure(Network(values, chances, it), 2).ceiling.value for it in (graph, AtMost(1))]
    assert ceilings[0] == pytest.approx(ceilings[1], abs=0.05)


def test_it_is_the_same_whichever_agents_are_listed_and_survives_steep_costs():
    env = make("random", age_cost=lambda age: np.exp(age / 6), age_penalty=0.001)
    alone, both = (
        evaluate(env, {it.__name__: it(env) for it in kinds}) for kinds in ([UCB], [UCB, Lookahead])
    )
    assert alone.ceiling == both.ceiling
    assert both.interval("Lookahead").mean < alone.ceiling.value == pytest.approx(1.455, abs=0.03)


def test_a_dead_hidden_link_leaves_it_no_looser_than_with_channels_seen():
    with pytest.warns(UserWarning, match="never ON"):
        networks = [Network([0.5] * 6, [0, *[0.8] * 5], channel_known=it) for it in (False, True)]
    hidden, seen = (measure(it, 4) for it in networks)
    assert hidden.interval("it").low < hidden.ceiling.value <= seen.ceiling.value + 1e-3


def test_on_identical_links_that_are_always_on_it_is_near_round_robin():
    results = measure(Network(channels=[1] * 10), 2)
    assert results.interval("it").mean <= results.ceiling.value < -5.4

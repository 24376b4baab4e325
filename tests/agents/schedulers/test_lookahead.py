"""Lookahead on any network."""

import numpy as np
import pytest

from helpers import make
from laes_agents import LAES, AgeBased, Lookahead, RoundRobin, Whittle
from laes_gym import AtMost, GilbertElliott, Network, Trace, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:Links that are never ON")


def rewards(env, *kinds, runs=16):
    return [
        it.reward.mean()
        for it in evaluate(env, {it.__name__: it(env) for it in kinds}, runs).values()
    ]


@pytest.mark.parametrize("seed", range(40))
def test_it_is_never_far_below_both_the_age_based_scheduler_and_round_robin(seed):
    rng = np.random.default_rng(seed)
    links, is_seen = int(rng.choice([2, 5, 12, 30])), bool(rng.integers(2))
    at_once, on = int(rng.integers(1, links // 4 + 2)), rng.uniform(0.3, 1.5, links).clip(max=1)
    cycle = links / at_once / (1 if is_seen else on.mean())
    cost = [
        lambda age: age,
        np.square,
        np.log,
        lambda age: np.exp(np.minimum(age, 500) / 6),
        lambda age: age > 1.3 * cycle,
        lambda age: np.maximum(age - cycle, 0),
    ][seed % 6]
    on[0] *= seed % 6 == 3 or rng.random() < 0.7  # Some networks have a dead link.
    channels = GilbertElliott(0.4 * (1 - on), 0.4 * on) if rng.random() < 0.4 else on
    network = Network(
        rng.uniform(0.1, 0.9, links), channels, AtMost(at_once), channel_known=is_seen
    )
    penalty = rng.choice([0.03, 0.3, 3]) * at_once / links / max(cost(2 * cycle), 1)
    env = make(
        network,
        action="priority",
        age_penalty=penalty,
        age_cost={0: "linear", 1: "quadratic"}.get(seed % 6, cost),
    )
    ours, *others = rewards(env, Lookahead, AgeBased, RoundRobin)
    assert ours > min(others) - 0.05 * max(at_once, abs(min(others)))


@pytest.mark.parametrize(
    ("cost", "penalty"), [(lambda age: np.exp(age / 4), 1e-5), (lambda age: age > 35, 0.1)]
)
def test_on_steep_costs_and_deadlines_it_is_near_the_best_other(cost, penalty):
    env = make(Network(np.linspace(0.1, 0.9, 30)), age_cost=cost, age_penalty=penalty)
    ours, *others = rewards(env, Lookahead, AgeBased, Whittle)
    assert ours > max(others) - 0.05


def test_it_gives_up_on_the_dead_links_of_a_real_testbed(public_file):
    trace, values = (
        Trace.read(public_file("orbit-channels-wide.csv")),
        np.random.default_rng(0).uniform(0.1, 1, 28),
    )
    env = make(Network(values, trace, AtMost(2), channel_known=False), action="priority")
    ours, *others = rewards(env, Lookahead, LAES, RoundRobin, runs=50)
    assert ours > max(others)

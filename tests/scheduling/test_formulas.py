"""A user's formula, in NumPy or compiled."""

import functools
import math

import numpy as np
import pytest

from helpers import assert_same_metrics, make
from laes_agents import LAES, IndexAgent, LiveScheduler
from laes_gym import ConflictGraph, LaesError, Network, evaluate


def ucb(link):
    if not link.deliveries:
        return 1.0
    return min(link.mean_value + math.sqrt(1.5 * math.log(link.slot) / link.deliveries), 1.0)


def laes(link, eta):
    return link.age + eta * ucb(link)


def test_a_compiled_formula_restates_laes_on_any_workers():
    env = make(horizon=300)
    mine = IndexAgent(env, functools.partial(laes, eta=30), compiled=True)
    assert_same_metrics(
        evaluate(env, {"it": mine}, 8, workers=2), evaluate(env, {"it": LAES(env, 30)}, 8)
    )


def test_a_formula_reads_the_same_in_numpy_and_compiled_with_its_memory():
    def formula(link):
        return link.age * link.on_belief + 9 * link.recent_value

    env = make("blind", horizon=100, memory=True)
    plain, compiled = (IndexAgent(env, formula, compiled=it) for it in (False, True))
    assert_same_metrics(*(evaluate(env, {"it": agent}, 4) for agent in (plain, compiled)))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [(lambda link: link.agee, "agee"), (lambda link: link.age.clip(3), "clip")],
)
def test_a_formula_that_numba_cannot_compile_gets_a_short_message(formula, cause):
    with pytest.raises(LaesError, match=f"{cause}.*leave out compiled=True") as error:
        IndexAgent(make(), formula, compiled=True)
    assert len(str(error.value)) < 400


def test_negative_weights_keep_their_order_where_no_link_may_idle():
    env = make(horizon=100, action="priority")
    below, above = (IndexAgent(env, lambda it, c=c: c - 1 / (1 + it.age)) for c in (0, 2))
    assert_same_metrics(*(evaluate(env, {"it": agent}, 4) for agent in (below, above)))


@pytest.mark.parametrize("action", ["discrete", "binary", "priority"])
@pytest.mark.parametrize("huge", [np.inf, 1e300, 1e20])
def test_a_huge_weight_does_not_hide_the_others(action, huge):
    path = ConflictGraph(5, [(0, 1), (1, 2), (2, 3), (3, 4)])
    env = make(Network([1] * 5, interference=path), horizon=3, action=action)
    agent = IndexAgent(env, lambda link: np.array([1, 9, 1, 1, huge]))
    assert evaluate(env, {"it": agent}, 2)["it"].delivery_ratio.tolist() == [[0, 1, 0, 0, 1]] * 2
    assert LiveScheduler(agent, 5, path).schedule([1] * 5).tolist() == [0, 1, 0, 0, 1]

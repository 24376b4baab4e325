"""The solver passes off no better informed scheduler, and indexes arms that rest."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from helpers import make, mostly_slow
from laes_agents import Optimal, SolvedIndex
from laes_gym import (
    Constraint,
    GilbertElliott,
    LaesError,
    Mechanism,
    Network,
    State,
    evaluate,
    theory,
)


def bursty(mechanism, **more):
    channel = GilbertElliott([0.2], [0.3])
    return make(
        Network(None, channel, channel_known=False, mechanisms=[mechanism], **more), action="weight"
    )


class CostlyFailure(Mechanism):
    def after_slot(self, link):
        link.extra_cost += 5 * link.sent * (1 - link.on)


class Failure(Mechanism):
    failed = State(0, observed=False)

    def after_slot(self, link):
        self.failed = link.sent * (1 - link.on)


def test_a_hook_that_reads_the_channel_where_it_sent_is_solved_exactly():
    env = bursty(CostlyFailure())
    assert theory.optimal_reward(env) == pytest.approx(-3.958, abs=1e-3)
    assert evaluate(env, {"it": Optimal(env)}, 200)["it"].reward.mean() == pytest.approx(
        -3.958, abs=0.06
    )
    solution = theory.solve(bursty(Failure(), constraints=[Constraint("failed", 0.08)]))
    assert solution.bound == pytest.approx(-5.9122, abs=1e-3)
    assert solution.multipliers["failed"] == pytest.approx([49.33], abs=0.05)


class CostlyOutage(Mechanism):
    def after_slot(self, link):
        link.extra_cost += (1 - link.on) * (1 + 5 * link.sent)


class Mood(Mechanism):
    is_good = State(0, observed=False)

    def before_slot(self, link):
        self.is_good = link.random() < 0.5

    def after_slot(self, link):
        link.extra_cost += 5 * link.sent * (1 - self.is_good)


@pytest.mark.parametrize(("mechanism", "shown"), [(CostlyOutage, "the channel"), (Mood, "is_good")])
@pytest.mark.parametrize("links", [1, 2])
def test_what_is_hidden_gives_a_bound_and_no_optimum(mechanism, shown, links):
    channels = GilbertElliott([0.2] * links, [0.3] * links)
    env = make(
        Network(None, channels, channel_known=False, mechanisms=[mechanism()]), action="weight"
    )
    for optimum in (theory.optimal_reward, Optimal):
        with pytest.raises(LaesError, match=f"would have to see {shown}"):
            optimum(env)
    results = evaluate(env, {"index": SolvedIndex(env)}, 20)
    assert results.interval("index").low < theory.reward_bound(env) + 0.05
    assert f"index was shown {shown}" in str(results) and "optim" not in str(results)


def test_a_kept_draw_gets_the_advice_to_use_levels():
    class Rate(Mechanism):
        rate = State(0)

        def before_episode(self, link):
            self.rate = 0.03 + 0.57 * link.random()

        def success_probability(self, link):
            return self.rate

    with pytest.raises(LaesError, match="Draw from a few levels"):
        theory.solve(bursty(Rate()))


DISCOUNT = 1 - Fraction(1, 10**30)


def solved(matrix, right):
    """Gaussian elimination, for a diagonally dominant matrix of fractions."""
    rows = np.column_stack([matrix, right])
    for place in range(len(rows)):
        rows[place] /= rows[place, place]
        for other in set(range(len(rows))) - {place}:
            rows[other] -= rows[other, place] * rows[place]
    return rows[:, len(rows) :]


def exact_indices(moves, rewards):
    """By following the best policy in exact fractions. None if the arm is not indexable."""
    size = len(rewards)
    sends = np.ones(size, int)
    indices = np.full(size, np.inf)
    resumed = {}
    terms = np.array(
        [[(reward, Fraction(action)) for action, reward in enumerate(row)] for row in rewards]
    )
    while True:
        chain = moves[sends, np.arange(size)]
        values = solved(np.eye(size, dtype=int) - DISCOUNT * chain, terms[np.arange(size), sends])
        gains = (
            terms[np.arange(size), 1 - sends]
            + DISCOUNT * moves[1 - sends, np.arange(size)] @ values
            - values
        )
        crossings = [
            (reward / cost, state) for state, (reward, cost) in enumerate(gains) if cost < 0
        ]
        if not crossings or min(crossings)[0] > 1e15:
            return None if any(sends[state] for state in resumed) else indices
        price, state = min(crossings)
        price = float(price) if price > -1e15 else -np.inf
        if not sends[state]:
            resumed[state] = price
        elif state in resumed and indices[state] + 1e-9 < resumed[state] < price - 1e-9:
            return None
        elif state not in resumed or resumed[state] <= indices[state] + 1e-9:
            indices[state] = price
        sends[state] ^= 1


def gittins(chain, rewards, state):
    """The best ratio of reward to time over all sets of states in which to go on."""
    ratios = []
    others = [other for other in range(len(chain)) if other != state]
    for count in range(len(chain)):
        for more in itertools.combinations(others, count):
            kept = [state, *more]
            matrix = np.eye(len(kept), dtype=int) - DISCOUNT * chain[np.ix_(kept, kept)]
            (reward, time), *_ = solved(matrix, [(rewards[it], Fraction(1)) for it in kept])
            ratios.append(reward / time)
    return float(max(ratios))


@pytest.mark.parametrize("seed", mostly_slow(range(4)))
def test_whittle_indices_equal_exact_fractions_and_gittins_indices(seed):
    rng = np.random.default_rng(seed)
    for arm in range(50):
        size = int(rng.integers(2, 6))
        counts = rng.integers(1, 5, (2, size, size)) * (rng.random((2, size, size)) < 0.5)
        counts += np.eye(size, dtype=int) * (counts.sum(axis=2, keepdims=True) == 0)
        rewards = rng.integers(0, 20, (size, 2)) * Fraction(1)
        if is_rested := arm % 2:
            counts[0] = np.eye(size)
            rewards[:, 0] *= 0
        moves = counts * Fraction(1) / counts.sum(axis=2, keepdims=True)
        found = theory.MDP(moves.astype(float), rewards.astype(float)).whittle
        expected = exact_indices(moves, rewards)
        assert (found is None) == (expected is None), arm
        assert found is None or found == pytest.approx(expected, rel=1e-6, abs=1e-5), arm
        if is_rested:
            assert found == pytest.approx(
                [gittins(moves[1], rewards[:, 1], it) for it in range(size)], abs=1e-5
            )


def test_an_arm_that_rests():
    assert theory.MDP([np.eye(2), [[0.5, 0.5]] * 2], [[0, 5], [0, 1]]).whittle == pytest.approx(
        [5, 3]
    )

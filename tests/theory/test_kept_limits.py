"""SolvedIndex keeps every feasible limit within the horizon, or raises an error."""

import pytest
from drawn_limits import Deadline, outcome
from test_constraints import PowerLevels, hidden, make

from helpers import mostly_slow
from laes_agents import MaxAgeFirst, SolvedIndex
from laes_gym import Constraint, LaesError, Mechanism, Network, State, evaluate, theory


def late(channels, deadline, *limits):
    return hidden(channels, 1, Constraint("late", limits), mechanisms=[Deadline(deadline)])


RARE = late([0.9, 0.5], 100, None, 1e-3).replace(values=[1, 0.1])
ENERGY = hidden([0.9, 0.6, 0.3], 1, Constraint("energy", 0.08), mechanisms=[PowerLevels()])
# Each with its long-run bound, and the reward of a separate scheduler that keeps it.
MODELS = {
    "5%": (late([0.7] * 4, 4, 0.05, None, None, None), None, -3.6845, -3.917),
    "never": (late([1] * 3, 2, 0, None, None), None, -2.1667, -2.166),
    "1e-4": (late([0.8] * 4, 8, 1e-4, None, None, None), None, -3.0576, -3.194),
    "no penalty": (RARE, 0, 0.8826, 0.883),
    "energy": (ENERGY, None, -9.5294, -11.12),
}


@pytest.mark.parametrize("model", mostly_slow(MODELS, 2))
def test_limits_are_kept_at_about_the_reward_of_a_separate_scheduler(model):
    network, penalty, bound, reward = MODELS[model]
    env = make(network, age_penalty=penalty)
    assert theory.solve(env).bound == pytest.approx(bound, rel=1e-3)
    results = evaluate(env, {"it": SolvedIndex(env)}, 3520)
    assert results["it"].reward.mean() > reward - 0.02 * abs(reward)
    assert "[misses" not in str(results)


@pytest.mark.parametrize("seed", mostly_slow(range(12), 2))
def test_a_drawn_feasible_limit_is_kept(seed):
    assert outcome(seed) == "kept"


def test_a_limit_that_cannot_be_kept_in_this_env_raises_an_error():
    env = make(hidden([0.5], 1, Constraint("sent", 0.2)), action="priority")
    with pytest.raises(LaesError, match='keep the limits of .sent.*action="weight"'):
        SolvedIndex(env)


class Joules(Mechanism):
    energy = State(0, observed=False)

    def after_slot(self, link):
        self.energy = 1.86e-13 * link.sent


def test_a_rounded_zero_is_zero_and_a_tiny_limit_is_a_limit():
    rounded, zero = (
        make(hidden([0.5], 1, Constraint("sent", at_least=it))) for it in (0.1 + 0.2 - 0.3, 0)
    )
    assert theory.solve(rounded).bound == theory.solve(zero).bound
    assert "[misses" not in str(evaluate(rounded, {"idle": lambda seen: [-1]}, 2))
    env = make(hidden([0.5], 1, Constraint("energy", 1.5e-13), mechanisms=[Joules()]))
    assert "[misses energy]" in str(evaluate(env, {"it": MaxAgeFirst(env)}, 2))


def test_the_optimum_refuses_min_delivery_and_the_bound_keeps_it():
    network = Network(
        channels=[0.3, 0.6, 0.9], channel_known=False, min_delivery=[0.02, 0.02, 0.75]
    )
    assert theory.reward_bound(network) == pytest.approx(-10.52, abs=0.01)
    with pytest.raises(LaesError, match="would ignore min_delivery"):
        theory.optimal_reward(network)


def test_odd_limits_get_an_answer_or_their_true_cause():
    with pytest.raises(LaesError, match="under a lower limit on age"):
        theory.solve(make(hidden([0.8], 1, Constraint("age", at_least=5))))
    with pytest.raises(LaesError, match="sends only where it sees the channel ON"):
        theory.solve(make(Network(channels=[0.3], constraints=[Constraint("sent", at_least=0.5)])))
    env = make(hidden([0.3, 0.5], 1, Constraint("sent", 0.2)), action="binary", collisions=True)
    assert "[misses" not in str(evaluate(env, {"it": SolvedIndex(env)}))

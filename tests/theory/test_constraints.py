"""Limits on long-run averages: their bound, and the schedulers that keep them."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize

import laes_agents
import laes_gym
from laes_gym import AtMost, Choice, Constraint, LaesError, Mechanism, Network, State, theory

TEN = laes_gym.get_network("fading").on_chances


class PowerLevels(Mechanism):
    level = Choice(3)
    energy = State(0, observed=False)

    def success_probability(self, link):
        return (0.3, 0.6, 0.95)[self.level]

    def after_slot(self, link):
        self.energy = link.sent * (0.1, 1.0, 4.0)[self.level]


class Deadline(Mechanism):
    late = State(0, observed=False)

    def after_slot(self, link):
        self.late = link.age > 4


def hidden(channels, at_once, *constraints, **more):
    options = {"channel_known": False, "constraints": constraints}
    return Network(channels=channels, interference=AtMost(at_once), **options, **more)


def make(network, **modes):
    return gym.make("LAES-v0", network=network, **{"action": "weight"} | modes)


POWER = {"mechanisms": [PowerLevels()]}
# Each with the age of a separate linear program, and that of a separate scheduler.
CASES = {
    "sent": (hidden([0.5], 1, Constraint("sent", at_most=0.2)), 5.6, 5.599),
    "energy": (hidden([1], 1, Constraint("energy", at_most=0.5), **POWER), 2.0036, 2.003),
    "each": (hidden(TEN, 2, Constraint("energy", at_most=0.15), **POWER), 8.657, 9.166),
    "shared": (hidden(TEN, 2, Constraint("energy", 1.5, shared=True), **POWER), 8.5936, 8.894),
    "min_delivery": (hidden([0.3, 0.6, 0.9], 1, min_delivery=[0.05, 0.05, 0.5]), 4.6204, 5.008),
    "deadline": (
        hidden(TEN, 2, Constraint("late", [0.05] + [None] * 9), mechanisms=[Deadline()]),
        4.8186,
        5.084,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bound_and_the_index_match_separate_programs(case):
    network, least_age, age_of_trial = CASES[case]
    env = make(network, horizon=20_000)
    solution = theory.solve(env)
    assert solution.is_proved and -solution.bound == pytest.approx(least_age, rel=2e-3)
    results = laes_gym.evaluate(env, {"index": laes_agents.SolvedIndex(env)}, runs=40)
    assert -results.interval("index").mean < 1.01 * age_of_trial
    (constraint,) = network.all_constraints
    excess = constraint.excess(results["index"].averages[constraint.name].mean(axis=0))
    assert (excess < 0.02 * constraint.sizes(network.links)).all()
    assert results.ceiling.value == pytest.approx(solution.bound, rel=5e-3)
    assert "[misses" not in str(results) and "above the bound" not in str(results)


def test_a_multiplier_is_what_a_looser_limit_buys_in_any_unit():
    class Microjoules(Mechanism):
        used = State(0)

        def after_slot(self, link):
            self.used = 1e6 * link.sent

    def solved(most):
        limit = Constraint("used", at_most=[most, 9e5, None])
        return theory.solve(make(hidden([0.5, 0.5, 0.9], 1, limit, mechanisms=[Microjoules()])))

    tight, loose = solved(1.1e5), solved(1.101e5)
    assert tight.multipliers["used"][0] == pytest.approx(
        (loose.bound - tight.bound) / 100, rel=0.02
    )
    assert tight.multipliers["used"][1:].tolist() == [0, 0]


def test_a_cap_does_not_hide_that_a_limit_on_age_is_broken():
    # Sending every n slots gives a mean age of (n + 1) / 2, and costs 1 / n.
    network = hidden([1], 1, Constraint("age", at_most=100), mechanisms=[laes_gym.WakeUp(1)])
    solution = theory.solve(make(network, age_penalty=0))
    assert solution.is_proved and solution.bound == pytest.approx(0, abs=1e-6)  # It stays awake.

    class Fee(Mechanism):
        def after_slot(self, link):
            link.extra_cost += link.sent

    network = hidden([1], 1, Constraint("age", at_most=100), mechanisms=[Fee()])
    solution = theory.solve(make(network, age_penalty=0))
    assert solution.is_proved and solution.bound == pytest.approx(-1 / 199, rel=1e-4)
    with pytest.raises(LaesError, match="lower limit on age"):  # No cap is optimistic for this.
        theory.solve(make(hidden([1], 1, Constraint("age", at_least=3))))


def test_impossible_limits_are_refused_by_name_and_a_limit_of_zero_works():
    limits = [
        Constraint("delivered", at_least=0.3, name="throughput"),
        Constraint("sent", at_most=0.5),
        Constraint("age", at_most=50),
    ]
    env = make(hidden([0.5], 1, *limits))
    with pytest.raises(LaesError, match="limits of 'throughput' and 'sent',"):
        theory.solve(env)
    table = str(laes_gym.evaluate(env, {"oldest": laes_agents.MaxAgeFirst(env)}, runs=5))
    assert "No scheduler can keep" in table and "oldest [misses sent]" in table

    never_late = Constraint("late", at_most=[0, None, None])
    env = make(hidden([1, 0.2, 0.2], 1, never_late, mechanisms=[Deadline()]), horizon=20_000)
    assert np.isfinite(theory.solve(env).multipliers["late"]).all()
    results = laes_gym.evaluate(env, {"index": laes_agents.SolvedIndex(env)}, 5, warmup=5000)
    assert results["index"].averages["late"][:, 0].max() < 1e-3 and "nan" not in str(results)


def test_what_would_ignore_the_limits_refuses_them():
    env = make(CASES["sent"][0])
    for ignoring in (theory.reward_bound, theory.optimal_reward, laes_agents.Optimal):
        with pytest.raises(LaesError, match="theory.solve"):
            ignoring(env)
    with pytest.raises(LaesError, match="lagrangian"):
        laes_agents.SolvedIndex(env, "whittle")
    env = make(CASES["min_delivery"][0])
    assert theory.reward_bound(env) == pytest.approx(theory.solve(env).bound)
    with pytest.raises(LaesError, match="lagrangian"):
        laes_agents.SolvedIndex(env, "whittle")
    agents = {"W": laes_agents.Whittle(env), "M": laes_agents.MaxWeight(env)}
    table = str(laes_gym.evaluate(env, agents))
    assert "ignore the limits of min_delivery: W." in table and "W [misses min_d" in table
    assert "above the bound" not in table


@pytest.mark.parametrize("observed", [True, False])
def test_the_index_plays_alike_through_predict(observed):
    limits = [
        Constraint("energy", at_most=[0.2, None, 0.5], observed=observed),
        Constraint("sent", at_most=0.8, shared=True),
    ]
    network = hidden([0.9, 0.6, 0.3], 1, *limits, min_delivery=[0.15, 0, 0], **POWER)
    env = make(network, shuffle_links=True, horizon=300)
    index = laes_agents.SolvedIndex(env)
    results = laes_gym.evaluate(env, {"compiled": index}, runs=3)
    stepped = gym.wrappers.TransformReward(env, lambda reward: reward)
    again = laes_gym.evaluate(stepped, {"compiled": index}, runs=3)
    assert np.array_equal(results["compiled"].link_age, again["compiled"].link_age)


def test_the_bound_over_random_networks_keeps_the_limits():
    def results(*limits):
        network = laes_gym.RandomNetwork(4, values=False, channel_known=False, constraints=limits)
        env = make(network)
        return laes_gym.evaluate(env, {"oldest": laes_agents.MaxAgeFirst(env)}, runs=10)

    limited = results(Constraint("sent", at_most=0.1))
    assert limited.ceiling.value < 1.8 * results().ceiling.value
    assert "above the bound" not in str(limited) and "[misses sent]" in str(limited)


def random_class(rng):
    """A class with a few phases, and its arrays [sent, phase, next phase]. Some are multichain."""
    size = int(rng.integers(2, 5))
    targets = rng.integers(size, size=(2, size, 2))
    chances = rng.choice([0.2, 0.5, 1.0], size=(2, size))
    fees, uses = rng.integers(-3, 6, size=(2, 2, size)).astype(float)

    class Drawn(Mechanism):
        phase = State(0)
        used = State(0)

        def after_slot(self, link):
            sent = int(link.sent)
            phase = int(self.phase)
            link.extra_cost += fees[sent, phase]
            self.used = uses[sent, phase]
            side = 0 if link.random() < chances[sent, phase] else 1
            self.phase = targets[sent, phase, side]

    moves = np.zeros((2, size, size))
    for sent, phase in itertools.product(range(2), range(size)):
        moves[sent, phase, targets[sent, phase, 0]] += chances[sent, phase]
        moves[sent, phase, targets[sent, phase, 1]] += 1 - chances[sent, phase]
    return Drawn(), moves, -fees, uses


def linear_program(moves, rewards, uses, limits, sign, shared):
    """Hordijk and Kallenberg's, for two links of which one sends. None if it is infeasible."""
    size = len(moves[0])
    leaving = np.tile(np.eye(size), 2)
    flow = leaving - np.hstack(moves.transpose(0, 2, 1))
    balance = np.block([[flow, np.zeros_like(flow)], [leaving, flow]])
    start = np.eye(2 * size)[size]

    def per_link(terms):
        return np.kron(np.eye(2), np.append(terms, np.zeros(2 * size)))

    used = per_link(sign * uses).sum(axis=0, keepdims=True) if shared else per_link(sign * uses)
    sending = per_link(np.repeat([0, 1], size)).sum(axis=0)
    program = optimize.linprog(
        -per_link(rewards).sum(axis=0),
        np.vstack([used, sending]),
        [*(sign * np.atleast_1d(limits)), 1],
        np.kron(np.eye(2), balance),
        np.tile(start, 2),
    )
    return None if program.status == 2 else -program.fun


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 40))]
)
def test_the_bound_is_the_linear_program_and_no_scheduler_beats_it(seed):
    rng = np.random.default_rng(seed)
    mechanism, moves, rewards, uses = random_class(rng)
    for sign, shared in itertools.product((1, -1), (False, True)):
        limits = rng.uniform(uses.min(), uses.max(), 2)
        limits = limits.sum() if shared else limits
        side = {"at_most" if sign > 0 else "at_least": limits}
        limit = Constraint("used", shared=shared, **side)
        env = make(hidden([1, 1], 1, limit, mechanisms=[mechanism]), age_penalty=0, horizon=400)
        best = linear_program(moves, rewards, uses, limits, sign, shared)
        if best is None:
            with pytest.raises(LaesError, match="No scheduler can keep the limits of 'used'"):
                theory.solve(env)
            continue
        solution = theory.solve(env)
        assert solution.is_proved and solution.bound == pytest.approx(best, rel=1e-4, abs=1e-4)
        agents = {"random": laes_agents.Random(env)}
        try:
            agents["index"] = laes_agents.SolvedIndex(env)
        except LaesError as error:  # The program shares the medium only on average.
            assert "finds no multipliers" in str(error)
        results = laes_gym.evaluate(env, agents, runs=100)
        assert results.ceiling.is_proved and "above the bound" not in str(results)

"""Models on which a number that stands still is false. Each is proved, marked or refused."""

import math

import gymnasium as gym
import numpy as np
import pytest

import laes_gym
from helpers import episode, make, standard_error
from laes_agents import MaxAgeFirst, Optimal, SolvedIndex, Whittle
from laes_gym import (
    Battery,
    Erasures,
    GilbertElliott,
    LaesError,
    Mechanism,
    Network,
    State,
    WakeUp,
    evaluate,
)
from laes_gym.theory import optimal_reward, reward_bound, solve
from laes_gym.theory.solver import networks
from models import HybridARQ, Queries, hidden_links


def one_link(*mechanisms, channel=1, **settings):
    return make(Network(channels=[channel], mechanisms=mechanisms), action="weight", **settings)


def assert_earns(env, agent, reward, runs=40, slack=2e-3):
    earned = evaluate(env, {"agent": agent}, runs, warmup=env.unwrapped.horizon // 10)["agent"]
    assert abs(earned.reward.mean() - reward) < 4 * standard_error(earned.reward) + slack * abs(
        reward
    )


@pytest.mark.parametrize(
    ("chances", "penalty", "cost", "optimum"),
    [
        ([0.7, 0.5], None, lambda age: age > 10, -0.001811),
        ([0.2, 0.3], 1, lambda age: np.minimum(age, 5) + 100 * (age > 15), -18.685),
    ],
)
def test_the_optimum_of_a_deadline_and_the_scheduler_that_earns_it(chances, penalty, cost, optimum):
    network = Network(channels=chances, channel_known=False)
    env = make(network, age_penalty=penalty, age_cost=cost, horizon=20_000)
    assert optimal_reward(env) == pytest.approx(optimum, rel=5e-4)
    assert optimal_reward(env) <= reward_bound(env)
    assert_earns(env, Optimal(env), optimum)


@pytest.mark.slow
def test_a_deadline_beyond_the_ages_that_are_looked_at_is_not_dropped():
    with pytest.raises(LaesError, match="only known to be between"):
        optimal_reward(Network([1, 0], [1, 1]), 1, lambda age: age > 5000)


def test_the_solver_sees_a_far_deadline():
    env = make(
        Network([0], mechanisms=[WakeUp(1000)]), age_penalty=1, age_cost=lambda age: age > 5000
    )
    assert solve(env).bound == pytest.approx(0, abs=1e-9)  # It stays awake.


@pytest.mark.parametrize("penalty", [1e-9, 1e-4, 1e6])
def test_no_tolerance_is_absolute(penalty):
    network = Network(channels=[0.9, 0.6, 0.3], channel_known=False)
    assert optimal_reward(network, penalty) / penalty == pytest.approx(-12.078, abs=1e-3)
    assert reward_bound(network, penalty) / penalty == pytest.approx(reward_bound(network, 1), 1e-4)
    env = make(network, age_penalty=penalty)
    results = evaluate(env, {"Whittle": Whittle(env)}, 200)
    assert results.interval("Whittle").low < results.ceiling.value < -11.9 * penalty


def test_the_player_forgets_a_hidden_channel_as_the_mdp_does():
    bursts = GilbertElliott([0.3], [0.4])
    network = Network([0.7], bursts, channel_known=False, mechanisms=[WakeUp(20), Battery(2, 0.3)])
    env = make(network, age_penalty=0.1, action="weight", horizon=20_000)
    assert optimal_reward(env) == pytest.approx(-2.162, abs=1e-3)
    short = make(network, age_penalty=0.1, action="weight", horizon=60)
    for kind in (Optimal, SolvedIndex):
        assert_earns(env, kind(env), -2.162)
        agent = kind(short)
        looped = [
            np.mean([step[2] for step in episode(short, agent, None if run else 0)])
            for run in range(12)
        ]
        np.testing.assert_allclose(looped, evaluate(short, {"it": agent}, 12)["it"].reward)


class Store(Mechanism):
    unit: float
    capacity: float
    charge = State(0)

    def before_slot(self, link):
        self.charge = min(self.charge + self.unit * (link.random() < 0.15), self.capacity)

    def can_send(self, link):
        return self.charge >= self.unit

    def after_slot(self, link):
        self.charge -= self.unit * link.sent


class FullStore(Store):
    charge = State(200)


def test_a_tables_bound_counts_a_far_start():
    env = make(Network([1.0], [0.5], mechanisms=[FullStore(1, 1000)]), age_penalty=0)
    results = evaluate(env, {"greedy": MaxAgeFirst(env)}, 400)
    assert results.ceiling.kind == "upper bound"
    assert 0.349 <= results.ceiling.value <= 0.35


@pytest.mark.parametrize("unit", [1000, 2.0**-10])
def test_the_unit_of_a_battery_does_not_matter(unit):
    solution = solve(one_link(Store(unit, 4 * unit), channel=0.8))
    assert solution.is_proved and len(set(solution.links[0].states["charge"])) == 5
    assert solution.bound == pytest.approx(solve(one_link(Battery(4, 0.15), channel=0.8)).bound)


def written(body, **settings):
    """One link, with `idle`, `goal` and this as the start of `after_slot`."""
    source = f"""class Rule(Mechanism):
    idle = State(0)
    goal = State(40)
    def after_slot(self, link):
        {body}
        self.idle = 0 if link.sent else self.idle + 1"""
    scope = {"Mechanism": Mechanism, "State": State, "math": math, "np": np}
    exec(source, scope)
    return one_link(scope["Rule"](), debug=True, **settings)


def cycle_reward(bonus, wait, penalty):
    """Of a link that waits that long, and then sends for the bonus."""
    return bonus / (wait + 1) - penalty * (wait + 2) / 2


@pytest.mark.parametrize(
    ("test", "bonus", "wait", "penalty"),
    [
        ("self.idle * 0.1 >= 2", 30, 20, 0.1),
        ("self.idle >= 300", 1000, 300, 0.001),
        ("self.idle >= self.goal", 300, 40, 0.1),
        ("self.idle**2 > 2499", 300, 50, 0.1),
        ("100 / (self.idle + 1) < 2", 300, 50, 0.1),
        ("self.idle // 35 >= 2", 1000, 70, 0.1),
        ("np.minimum(self.idle, 90) == 90", 1000, 90, 0.1),
        ("-self.idle <= -3000", 1e4, 3000, 0.001),
    ],
)
def test_no_cap_hides_a_bonus(test, bonus, wait, penalty):
    solution = solve(
        written(f"link.extra_cost -= {bonus} * link.sent * ({test})", age_penalty=penalty)
    )
    assert solution.is_proved
    assert solution.bound == pytest.approx(cycle_reward(bonus, wait, penalty), rel=1e-4)


class LuckierOfTwo(Mechanism):
    def success_probability(self, link):
        return max(link.random(), link.random()) > 0.7


def test_a_branch_on_two_draws_is_refused_unless_it_only_measures():
    with pytest.raises(LaesError, match="LuckierOfTwo.success_probability, line.*random draw"):
        solve(one_link(LuckierOfTwo()))
    with pytest.raises(LaesError, match="after_slot, line 5.*random draw"):
        solve(written("link.extra_cost += link.sent * min(link.random(), link.random())"))
    measured = (
        "self.goal = max(link.random(), link.random()) > 0.7; link.extra_cost += link.random()"
    )
    assert solve(written(measured)).bound == pytest.approx(-1.5)


@pytest.mark.parametrize("base", [1.3, 1.7, 1.9])
def test_a_steep_cost_has_its_geometric_sum(base):
    env = one_link(Erasures(0.5), age_cost=lambda age: base**age)
    assert optimal_reward(env) == pytest.approx(-base / (2 - base), rel=1e-4)


@pytest.mark.parametrize(
    "network", [Network(channels=[1], mechanisms=[Erasures(0.5)]), Network(channels=[0.5])]
)
def test_an_infinite_cost_is_refused(network):
    with pytest.raises(LaesError, match="minus infinity"):
        optimal_reward(network, 1, lambda age: 2.2**age)


@pytest.mark.slow
def test_a_rare_jump_of_the_age_is_not_dropped():
    with pytest.raises(LaesError, match="no end to 'age'.*between"):
        solve(written("link.age = 10**7 if link.random() < 1e-6 else link.age", channel=0.1))


class TwoKinds(Mechanism):
    pays = State(0)

    def before_episode(self, link):
        self.pays = link.random() < 0.5

    def after_slot(self, link):
        link.extra_cost += (1000 if self.pays else -1000) + link.sent


def test_large_gains_of_two_recurrent_classes_do_not_hide_small_ones():
    solution = solve(make(**hidden_links([0.7], TwoKinds(), penalty=0.01)))
    assert solution.is_proved and solution.bound == pytest.approx(-0.17429, abs=1e-5)


class TurnsBad(Mechanism):
    chance: float
    is_bad = State(0)

    def after_slot(self, link):
        if link.random() < self.chance:
            self.is_bad = 1
        link.extra_cost += self.is_bad


@pytest.mark.parametrize("chance", [1e-9, 1e-6])
def test_a_rare_event_decides_the_long_run(chance):
    network = Network(channels=[1, 1], mechanisms=[TurnsBad(chance)])
    assert optimal_reward(network) == pytest.approx(-3.5, rel=1e-4)
    assert reward_bound(network) == pytest.approx(-3.5, rel=1e-4)


@pytest.mark.slow
def test_hidden_bursts_with_rare_arrivals_are_solved():
    network = Network([0.5], GilbertElliott(0.2, 0.2), channel_known=False, arrivals=[0.1])
    env = make(network, action="weight", horizon=20_000)
    assert_earns(env, Optimal(env), solve(env).bound)


class Histogram(Mechanism):
    counts = State(0, size=1000)

    def after_slot(self, link):
        self.counts[int(1000 * link.random())] = 1
        link.extra_cost += self.counts[0]


@pytest.mark.slow
def test_a_table_gives_up_on_a_wide_state():
    env = one_link(Histogram(), horizon=5)
    assert "There is no upper bound" in str(evaluate(env, {"greedy": MaxAgeFirst(env)}, 2))


class FeeAndFine(Mechanism):
    def after_slot(self, link):
        link.extra_cost += 10 * link.sent + 5 * (link.age > 200)


@pytest.mark.slow
def test_a_joint_policy_with_a_long_period():
    network = Network(channels=[1, 1], mechanisms=[FeeAndFine()])
    assert optimal_reward(network, 0) == pytest.approx(-2 * 10 / 200, rel=1e-4)


@pytest.mark.slow
def test_a_table_takes_the_solvers_bound_where_that_is_tighter():
    env = gym.make("LAES-Sporadic-v0")
    assert 0.7 < evaluate(env, {"greedy": MaxAgeFirst(env)}, 200).ceiling.value < 0.8


def test_a_network_is_solved_once_for_its_index_and_its_table(monkeypatch):
    calls = []
    relax = networks.relax_with_caps
    monkeypatch.setattr(
        networks, "relax_with_caps", lambda *given: calls.append(1) or relax(*given)
    )
    networks.forget_solutions()
    env = make(**hidden_links([0.9, 0.4], Battery(2, 0.35), penalty=0.1))
    networks.solve_network(env.unwrapped.settings, may_waste=False, is_quick=True)
    assert calls
    calls.clear()
    assert evaluate(env, {"solved": SolvedIndex(env)}, 2).ceiling.value < 0
    assert not calls


@pytest.mark.parametrize("mechanisms", [[HybridARQ(0.6, 0.5)], [Queries(), WakeUp(0.5)]])
def test_probabilities_and_costs_that_are_intervals_are_proved(mechanisms):
    env = make(**hidden_links([0.8], *mechanisms, penalty=0.1), horizon=20_000)
    assert_earns(env, Optimal(env), solve(env).bound)


class Backlog(Mechanism):
    length = State(0)

    def after_slot(self, link):
        self.length = max(self.length + (link.random() < 0.3) - link.delivered, 0)
        link.extra_cost += self.length


def test_a_counter_that_falls_from_its_cap_is_marked_everywhere():
    env = one_link(Backlog(), channel=0.6, age_penalty=0, horizon=5000)
    warning = r"estimate.*'length' is capped at \d+, and in Backlog.after_slot, line"
    with pytest.warns(UserWarning, match=warning) as caught:
        solution = solve(env)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not solution.is_proved and "estimate" in str(solution)
    # A birth-death chain that rises with 0.3 x 0.4, and falls with 0.7 x 0.6.
    assert solution.bound == pytest.approx(-0.12 / (0.42 - 0.12), rel=1e-3)
    for call in (reward_bound, optimal_reward, Optimal, SolvedIndex):
        with pytest.warns(UserWarning, match=warning):
            call(env)
    results = evaluate(env, {"greedy": MaxAgeFirst(env)}, 20)
    assert results.ceiling.kind == "estimate" and "An estimate of the upper bound" in str(results)
    results.ceiling = results.ceiling._replace(value=-9)
    assert "above the bound" not in str(results)


def test_marks_do_not_depend_on_what_was_asked_before(monkeypatch):
    env = make(horizon=50)
    low = laes_gym.theory.bounds.UpperBound(-9.0, "upper bound", "by a test")
    monkeypatch.setattr("laes_gym.results.metrics.upper_bound", lambda *given: low)
    table = evaluate(env, {"greedy": MaxAgeFirst(env)}, 5).to_latex(["mean_age"])
    assert "above the bound" in table
    assert "the bound is at fault" in str(evaluate(env, {"greedy": MaxAgeFirst(env)}, 5))


def test_an_env_has_its_own_penalty_and_cost():
    env = make(Network([0.9, 0.4], [0.8, 0.5]), age_penalty=0.2, age_cost="quadratic")
    for function in (reward_bound, optimal_reward):
        assert function(env) == function(env.unwrapped.network, 0.2, "quadratic")
        for extra in ({"age_penalty": 0.2}, {"age_cost": "linear"}):
            with pytest.raises(LaesError, match="its own age_penalty"):
                function(env, **extra)

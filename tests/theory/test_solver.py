"""The solver against other solvers' figures, closed forms and the compiled simulator."""

import math

import numpy as np
import pytest

import laes_gym
from helpers import episode, make, mostly_slow, standard_error
from laes_agents import IndexScheduler, MaxAgeFirst, Optimal, SolvedIndex, WhittleOracle
from laes_gym import AtMost, Battery, GilbertElliott, LaesError, Mechanism, Network, State, evaluate
from laes_gym.theory import MDP, optimal_reward, reward_bound, solve
from laes_gym.theory.solver.optimum import joint_optimum
from models import (
    FADING,
    DutyCycle,
    HybridARQ,
    IncorrectInformation,
    Power,
    Queries,
    Retransmission,
    hidden_links,
    ten_links,
)

BURSTS = GilbertElliott(0.2 * (1 - FADING.on_chances), 0.2 * FADING.on_chances)
TWO = {"at_once": 2, "values": True}
# The env's arguments, the bound, the price, and the rewards of the two indices.
KNOWN = {
    "battery": (ten_links(Battery(4, 0.15)), -9.911, 6.395, -10.14, -10.19),
    "with values": (ten_links(Battery(4, 0.15), **TWO), 0.4429, 0, 0.435, None),
    "wake-up": (ten_links(laes_gym.WakeUp(0.3), **TWO), 0.6820, 0.833, 0.658, 0.653),
    "duty cycle": (ten_links(DutyCycle(6)), -10.918, 6.40, -10.98, None),
    "AoII": (ten_links(IncorrectInformation(0.1)), -0.5659, 1.070, -0.769, -0.759),
    "HARQ": (hidden_links([1] * 5, HybridARQ(0.6, 0.5), penalty=0.2), -5.834, 4.975, None, None),
    "power": (ten_links(Power(), at_once=2), -9.520, 2.291, -9.99, None),
    "arrivals": (ten_links(**TWO, arrivals=[0.3] * 10), 0.884, 0.719, None, None),
    "bursts": (ten_links(**TWO, channel_known=False, channels=BURSTS), 0.178, 0.889, None, None),
    "queries": (
        ten_links(Queries(8, 0.8), at_once=2) | {"age_penalty": 0.001},
        -2.76,
        None,
        -5.05,
        None,
    ),
}
OPTIMA = {
    "power": (hidden_links([1], Power(), penalty=0.1), -0.4291),
    "retransmission": (hidden_links([1], Retransmission(), penalty=1), -5.9725),
    "queries": (hidden_links([0.8], Battery(3, 0.1), Queries(), penalty=0), -0.5523),
    "two links": (hidden_links([0.9, 0.5], Battery(2, 0.4), penalty=0.5), -3.4290),
}


def rewards(env, agent, runs):
    return evaluate(env, {"it": agent}, runs)["it"].reward


@pytest.mark.parametrize("name", mostly_slow(KNOWN, 2))
def test_bounds_prices_and_what_the_indices_earn(name):
    arguments, bound, price, *earned = KNOWN[name]
    solution = solve(env := make(**arguments, horizon=5000))
    assert solution.bound == pytest.approx(bound, rel=2e-3)
    assert price is None or solution.price == pytest.approx(price, abs=0.005)
    for index, wanted in zip(("lagrangian", "whittle"), earned, strict=True):
        if wanted:
            assert rewards(env, SolvedIndex(env, index), 100).mean() == pytest.approx(wanted, 0.015)


@pytest.mark.parametrize("name", OPTIMA)
def test_optima_and_the_scheduler_that_earns_them(name):
    arguments, wanted = OPTIMA[name]
    assert optimal_reward(arguments["network"], arguments["age_penalty"]) == pytest.approx(
        wanted, 2e-3
    )
    found = rewards(env := make(**arguments, horizon=20_000), Optimal(env), 50)
    assert abs(found.mean() - wanted) < 4 * standard_error(found) + 2e-3 * abs(wanted)


def test_the_bound_of_two_links_and_the_base_models_released_optimum():
    assert reward_bound(OPTIMA["two links"][0]["network"], 0.5) == pytest.approx(-3.3648, 2e-3)
    three = make(Network([0.9, 0.5, 0.2], [0.8, 0.5, 0.3]), action="weight")
    assert joint_optimum(three.settings).reward == pytest.approx(0.58372, 2e-3)


def test_whittle_indices_of_a_battery():
    link = solve(make(**hidden_links([0.8], Battery(4, 0.15), penalty=0.1))).links[0]
    wanted = [[-0.382, -0.436, -0.418, 0.682], [-0.135, 1.057, 3.457, 4.432]]
    wanted += [[15.539, 16.649, 17.037, 17.195]]
    states = [[link.find(age=age, charge=it) for it in (1, 2, 3, 4)] for age in (5, 10, 20)]
    np.testing.assert_allclose(link.whittle[states], wanted, atol=0.01)
    assert link.indexable and np.isnan(link.whittle[link.states["charge"] == 0]).all()
    with pytest.raises(LaesError, match="5 states have.*Give also charge"):
        link.find(age=10)


@pytest.mark.parametrize("is_seen", [False, True])
@pytest.mark.parametrize("p", [0.6, 1])
def test_the_base_model_has_its_closed_form_index(p, is_seen):
    link = solve(make(Network([0.7], [p], channel_known=is_seen), age_penalty=0.1)).links[0]
    ages, seen = np.arange(1, 30), {"channel": 1} if is_seen else {}
    wanted = (0.7 + 0.1 * (ages * (ages - 1) / 2 + ages / p)) * (1 if is_seen else p)
    np.testing.assert_allclose(
        link.whittle[[link.find(age=it, **seen) for it in ages]], wanted, 1e-4
    )


def bandit_of(transitions, rewards):
    package = pytest.importorskip("markovianbandit")
    return package.restless_bandit_from_P0P1_R0R1(*transitions, *rewards)


@pytest.mark.parametrize(
    "mechanism", [Battery(2, 0.3), laes_gym.WakeUp(0.3), IncorrectInformation(0.2)]
)
def test_indices_agree_with_markovianbandit(mechanism, capsys):
    link = solve(make(**hidden_links([0.7], mechanism, penalty=0.1))).links[0]
    theirs = bandit_of([it.toarray() for it in link.transitions], link.rewards.T).whittle_indices()
    compared = ~np.isnan(link.whittle) & (link.states["age"] < 40)
    np.testing.assert_allclose(link.whittle[compared], theirs[compared], atol=1e-3)


def test_the_test_of_indexability_agrees_with_markovianbandit(capsys):
    rng, verdicts = np.random.default_rng(0), []
    band = np.abs(np.subtract.outer(range(6), range(6))) <= 1
    for _ in range(150):
        moves, earned = rng.exponential(size=(2, 6, 6)) * band, rng.random((2, 6))
        moves /= moves.sum(axis=2, keepdims=True)
        ours = MDP(moves, earned.T).whittle
        verdicts.append(ours is not None)
        assert verdicts[-1] == bool(bandit_of(moves, earned).is_indexable())
    assert 0 < sum(verdicts) < len(verdicts)


class Chain(Mechanism):
    """A finite mechanism that its tables define."""

    option = laes_gym.Choice(2)
    mode = State(0)
    recent = State(0, size=2, observed=False)
    used = State(0, observed=False)

    def __init__(self, rng):
        self.moves, self.allowed = rng.integers(3, size=(3, 2, 3)), rng.uniform(0.4, 1.6, 3)
        self.success, self.costs = rng.uniform(0.4, 1, (3, 2)), rng.uniform(0, 0.5, (3, 2))

    def before_episode(self, link):
        self.mode = int(3 * link.random())

    def can_send(self, link):
        return link.random() < self.allowed[self.mode]

    def success_probability(self, link):
        return self.success[self.mode, self.option] / (1 + self.recent[1])

    def after_slot(self, link):
        link.extra_cost += link.sent * self.costs[self.mode, self.option] * 2 * link.random()
        self.mode = self.moves[self.mode, link.delivered, int(3 * link.random())]
        self.recent[1], self.recent[0] = self.recent[0], link.value > 0
        self.used = max(self.used + link.sent, link.slot)


class Threshold(IndexScheduler):
    def weight(self, link):
        link.option = link.mode == 1
        return link.age - 2.5


def random_network(rng, links):
    means, on, weights = rng.uniform(0.4, 1, (3, links))
    channels = GilbertElliott(0.5 * (1 - on), 0.5 * on) if rng.random() < 0.5 else on
    more = {"arrivals": rng.uniform(0.8, 1, links)} if rng.random() < 0.4 else {}
    return Network(
        means, channels, channel_known=bool(more) or rng.random() < 0.5, age_weights=weights,
        mechanisms=[Chain(rng)], **more,
    )  # fmt: skip


@pytest.mark.parametrize("seed", mostly_slow(range(5)))
def test_a_policy_earns_on_the_mdp_what_it_earns_in_the_simulator(seed):
    env = make(
        random_network(np.random.default_rng(seed), 1), action="weight", age_penalty=0.1, horizon=40
    )
    link = solve(env).links[0]
    actions = 2 * (link.states["age"] > 2.5) + (link.states["mode"] == 1)
    assert link.actions[3] == {"sent": 1, "option": 1} and "used" not in link.states
    shares, total = link.start, 0
    for _ in range(40):
        total += shares @ link.rewards[np.arange(len(actions)), actions]
        shares = sum((shares * (actions == at)) @ it for at, it in enumerate(link.transitions))
    found = rewards(env, Threshold(env), 20_000)
    assert abs(found.mean() - total / 40) < 4 * standard_error(found)


@pytest.mark.parametrize(("seed", "horizon"), mostly_slow([(6, 4), (5, 1), (7, 30), (8, 400)]))
def test_no_scheduler_beats_the_bound(seed, horizon):
    network = random_network(np.random.default_rng(seed), 2)
    env = make(network, action="weight", age_penalty=0.1, horizon=horizon, shuffle_links=True)
    agents = {"solved": SolvedIndex(env), "greedy": MaxAgeFirst(env), "Whittle": WhittleOracle(env)}
    results = evaluate(env, agents, 2000)
    best = max(it.reward.mean() - 4 * standard_error(it.reward) for it in results.values())
    assert best < results.ceiling.value < best + 0.35


@pytest.mark.parametrize("seed", mostly_slow([1, 3, 8]))
def test_the_solved_index_in_a_loop_equals_evaluate(seed):
    env = make(random_network(np.random.default_rng(seed), 2), age_penalty=0.1, horizon=150)
    agent = SolvedIndex(env)
    assert np.mean([it[2] for it in episode(env, agent, 0)]) == pytest.approx(
        rewards(env, agent, 1)[0]
    )


@pytest.mark.slow
def test_a_table_has_a_far_tighter_bound_for_hidden_bursts():
    env = make(**KNOWN["bursts"][0], horizon=5000)
    results = evaluate(env, {"it": SolvedIndex(env)}, 100)
    assert results.ceiling.value == pytest.approx(0.18, abs=0.01)
    assert results["it"].reward.mean() == pytest.approx(0.157, abs=0.01)


def test_a_bound_that_is_estimated_over_random_networks_is_near_the_exact_one(monkeypatch):
    network = laes_gym.RandomNetwork(4, mechanisms=[laes_gym.WakeUp(0.3)])
    env = make(network, action="weight", horizon=100)
    exact = evaluate(env, {"it": MaxAgeFirst(env)}, 25).ceiling
    monkeypatch.setattr("laes_gym.theory.solver.networks.QUICK_SECONDS", 0.5)
    estimated = evaluate(env, {"it": MaxAgeFirst(env)}, 25).ceiling
    assert "estimated" in estimated.reason and "estimated" not in exact.reason
    assert exact.value < estimated.value < exact.value + 0.05
    monkeypatch.setattr("laes_gym.theory.solver.networks.QUICK_SECONDS", 0)
    assert "Call theory.solve" in str(evaluate(env, {"it": MaxAgeFirst(env)}, 25))


def test_sending_on_an_off_channel_counts_where_an_action_can_do_it():
    network = Network([0.9], [0.5], mechanisms=[laes_gym.WakeUp(1)])
    always = rewards(env := make(network, horizon=500), lambda seen: 1, 30).mean()
    assert (
        solve(make(network, action="weight")).bound
        < always - 0.1
        < always - 0.02
        < solve(env).bound
    )


def test_a_link_far_beyond_its_cap_is_served_first():
    network = Network([0.9, 0.1], initial_ages=[70, 5000], mechanisms=[Battery(1, 1)])
    env = make(network, action="binary")
    assert SolvedIndex(env).predict(env.reset(seed=0)[0])[0].tolist() == [0, 1]


def test_a_start_decides_between_recurrent_classes_and_a_late_threshold_is_seen():
    class Fated(Mechanism):
        is_poor = State(0)

        def before_episode(self, link):
            self.is_poor = link.random() < 0.25

        def after_slot(self, link):
            link.extra_cost += self.is_poor - 500 * (link.age == 200)

    env = make(**hidden_links([1], Fated(), penalty=0))
    assert solve(env).bound == pytest.approx(500 / 200 - 0.25, 1e-4)


def test_a_graph_has_a_price_for_each_link_and_equal_links_are_solved_once():
    graph = laes_gym.ConflictGraph(3, [(0, 1), (1, 2)])
    solution = solve(make(network := Network([0.5] * 3, [0.8] * 3, graph, channel_known=False)))
    assert optimal_reward(network) - 1e-4 < solution.bound <= reward_bound(network)
    assert solution.price[1] > solution.price[0] and solution.links[0] is solution.links[2]
    assert "links 0, 1, 2: 65 states, indexable" in str(solution)


def made(body):
    scope = {"Mechanism": Mechanism, "State": State, "math": math}
    exec(f"class M(Mechanism):\n x = State(0)\n def after_slot(self, link):\n  {body}", scope)
    return make(Network([0.5], [0.8], mechanisms=[scope["M"]()]), debug=True)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("link.extra_cost += math.log(1 - link.random())", "M.after_slot, line 4.*random draw"),
        ("link.extra_cost += link.random() < link.random()", "line 4.*random draw"),
        ("link.extra_cost += self.x\n  self.x = link.random()", "line 5.*random draw"),
        ("if link.slot % 2: link.extra_cost += 1", "line 4.*link.slot.*phase"),
        ("link.extra_cost += link.deliveries", "line 4.*count"),
        ("self.x = 0.7 * self.x + link.sent\n  link.extra_cost += self.x", "'x' takes too many"),
        ("self.x += 1\n  link.extra_cost += self.x % 10 == 0", "no end to 'x'"),
        ("self.x += 1\n  link.extra_cost += 9 * (self.x % 2000 == 0)", "no end to 'x'"),
        ("link.extra_cost += (1, 2)[link.age]", "line 4.*past the end"),
    ],
)
def test_what_it_cannot_read_is_refused_with_the_cause(body, cause):
    with pytest.raises(LaesError, match=f"{cause}.*train"):
        solve(made(body))


@pytest.mark.parametrize("test", ["self.x == 100", "self.x / 50 == 2", "abs(self.x - 100) < 1"])
def test_no_cap_hides_what_a_counter_does_later(test):
    lines = ["self.x += 1", f"if {test}:", " link.extra_cost += 30", " self.x = 0"]
    without = solve(made("pass")).bound
    assert solve(made("\n  ".join(lines))).bound == pytest.approx(without - 0.3, abs=1e-4)


def test_networks_that_it_cannot_read():
    class Crowd(Mechanism):
        @laes_gym.total
        def senders(self, link):
            return link.sent

        def after_slot(self, link):
            link.extra_cost += self.senders

    envs = {
        "line .*total 'senders'": make(Network([1, 1], mechanisms=[Crowd()]), debug=True),
        "collisions": make(action="binary", collisions=True),
        "a trace": make(Network([1], laes_gym.Trace([[1], [0]]))),
        "one fixed network": make("random"),
        "no end to 'age'": make(Network([1], mechanisms=[Battery(1, 0)])),
    }
    for cause, env in envs.items():
        with pytest.raises(LaesError, match=cause):
            solve(env)
    hidden = Network([0.5] * 5, 0.2 + 0.12 * np.arange(5), AtMost(1), channel_known=False)
    for network in (hidden, KNOWN["battery"][0]["network"]):
        with pytest.raises(LaesError, match="too large"):
            optimal_reward(network)


def test_the_plot_shows_thresholds_that_fall_with_the_charge():
    solution = solve(make(**hidden_links([0.8], Battery(4, 0.15), penalty=0.1)))
    kinds = solution.plot("age", "charge").axes[0].collections[0].get_array().filled(0)
    first_ages = (kinds[1:] == 2).argmax(axis=1)
    assert (np.diff(first_ages) < 0).all() and not kinds[0].any()
    line = solution.plot("age", charge=3).axes[0].lines[0]
    assert dict(line.get_xydata())[10] == pytest.approx(3.457, abs=0.01)


@pytest.mark.parametrize("capacity", [3, [1, 3]])
def test_states_are_found_alike_in_a_table_and_by_search(capacity, monkeypatch):
    env = make(**hidden_links([0.9, 0.5], Battery(capacity, 0.2), penalty=0.1), horizon=200)
    agents = {"table": SolvedIndex(env)}
    monkeypatch.setattr("laes_gym.scheduling.state_lookup._MOST_LISTED_CODES", 0)
    results = evaluate(env, agents | {"search": SolvedIndex(env)}, runs=5)
    assert results["table"].reward.tolist() == results["search"].reward.tolist()

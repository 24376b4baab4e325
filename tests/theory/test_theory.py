import itertools

import numpy as np
import pytest
from scipy import optimize

from helpers import THREE_LINKS, make, random_edges, standard_error, subsets
from laes_agents import LAES, Optimal, Whittle, WhittleOracle
from laes_gym import (
    AtMost,
    ConflictGraph,
    LaesError,
    Network,
    ScheduleList,
    Trace,
    ValueTrace,
    evaluate,
    get_network,
    theory,
)
from laes_gym.simulator.age_cost import age_cost_from
from laes_gym.theory.base_model.relaxation import relax_network


def simple_bound(network, penalty):
    return relax_network(get_network(network), penalty, age_cost_from("linear")).bound[0]


def test_the_papers_bounds():
    assert [theory.age_bound(it, 200) for it in ("nonfading", "fading")] == pytest.approx(
        [5025, 100_500]
    )
    assert theory.regret_bound("nonfading", 200, 30_000) == pytest.approx(6867.5, abs=0.05)
    assert theory.regret_bound("fading", 200, 30_000) == pytest.approx(13_735.1, abs=0.05)
    assert theory.fading_age_bound("fading") == pytest.approx(4.63e7, rel=1e-3)
    assert theory.fading_age_bound(Network([0.5], [0.8])) == pytest.approx(1 / 0.8)


def test_optima_and_bounds_match_a_separate_solver():
    assert theory.optimal_reward("nonfading", 0.01) == pytest.approx(0.54553, abs=2e-5)
    assert theory.optimal_reward(THREE_LINKS, 0.01) == pytest.approx(0.58372, abs=2e-5)
    assert theory.reward_bound(THREE_LINKS, 0.01) == pytest.approx(0.5866, abs=1e-4)
    assert theory.reward_bound("fading", 0.01) == pytest.approx(1.0364, abs=1e-4)
    simple = [simple_bound(it, 0.01) for it in ("nonfading", "fading", THREE_LINKS)]
    assert simple == pytest.approx([0.5475, 1.0378, 0.665], abs=5e-4)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("solver", [theory.optimal_reward, theory.reward_bound])
def test_links_that_never_compete_have_a_closed_form(solver, known):
    means, chances = np.array([0.7, 0.2]), np.array([0.1, 0.6])
    network = Network(means, chances, AtMost(2), channel_known=known)
    assert solver(network, 0.05) == pytest.approx(
        means @ chances - 0.05 * sum(1 / chances), abs=1e-5
    )


def test_with_no_penalty_the_optimum_takes_the_best_on_link():
    best = 0.9 * 0.8 + 0.5 * 0.2 * 0.5 + 0.2 * 0.2 * 0.5 * 0.3
    assert theory.optimal_reward(THREE_LINKS, 0) == pytest.approx(best)
    assert best - 1e-9 <= theory.reward_bound(THREE_LINKS, 0) <= 1.02 * best


def test_the_optimum_of_two_links_equals_a_linear_program():
    means, chances, penalty, cap = [0.9, 0.3], [0.9, 0.6], 0.05, 22
    states = list(itertools.product(range(1, cap + 1), repeat=2))
    patterns = subsets(2)
    moves = [(s, c, n) for s in range(len(states)) for c in range(4) for n in (None, 0, 1)]
    moves = [(s, c, n) for s, c, n in moves if n is None or patterns[c][n]]
    flow, reward = np.zeros((4 * len(states) + 1, len(moves))), []
    for column, (state, pattern, link) in enumerate(moves):
        after = tuple(1 if n == link else min(states[state][n] + 1, cap) for n in range(2))
        reward.append((0 if link is None else means[link]) - penalty * sum(after))
        flow[4 * state + pattern, column] += 1
        first = 4 * states.index(after)
        flow[first : first + 4, column] -= np.where(
            patterns, chances, np.subtract(1, chances)
        ).prod(1)
    flow[-1] = 1
    found = optimize.linprog(np.negative(reward), A_eq=flow, b_eq=np.eye(len(flow))[-1])
    assert theory.optimal_reward(Network(means, chances), penalty) == pytest.approx(
        -found.fun, abs=3e-5
    )


def small_network(seed):
    rng = np.random.default_rng(seed)
    links = 2 + seed % 2
    kinds = [AtMost(1), ConflictGraph(links, random_edges(rng, links, 0.6)), AtMost(2)]
    kinds.append(ScheduleList(links, [[0], range(1, links)]))
    chances, known = rng.uniform(0.3, 1, links), seed % 3 > 0
    return Network(rng.random(links), chances, kinds[seed // 2 % 4], channel_known=known)


@pytest.mark.parametrize("network", ["nonfading", THREE_LINKS, *map(small_network, range(12))])
def test_the_optimal_agent_earns_the_optimum_no_agent_tops_it_nor_it_the_bound(network):
    env = make(network, horizon=20_000, shuffle_links=network is THREE_LINKS)
    optimum, bound = theory.optimal_reward(network, 0.01), theory.reward_bound(network, 0.01)
    assert optimum - 2e-5 <= bound <= simple_bound(network, 0.01)
    others = {"laes": LAES(env, 25), "whittle": Whittle(env), "told": WhittleOracle(env)}
    results = evaluate(env, {"optimal": Optimal(env), **others}, runs=16)
    for name, agent in results.items():
        excess, noise = agent.reward.mean() - optimum, 4 * standard_error(agent.reward) + 5e-5
        assert (abs(excess) if name == "optimal" else excess) < noise


def test_the_bound_takes_a_thousand_links_and_is_close_above_whittle():
    rng = np.random.default_rng(0)
    network = Network(rng.random(1000), rng.uniform(0.2, 1, 1000), AtMost(200))
    env = make(network, horizon=4000, action="priority")
    earned = evaluate(env, {"it": WhittleOracle(env)}, runs=4).interval("it")
    assert earned.low < theory.reward_bound(network, 0.01) < 1.005 * earned.mean


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.optimal_reward("fading", 0.01), "GB of memory.*reward_bound"),
        (lambda: theory.optimal_reward(Network([0.5] * 1000), 0.01), "reward_bound"),
        (lambda: theory.reward_bound("random", 0.01), "one fixed network"),
        (lambda: theory.reward_bound(Network(ValueTrace([[1]]))), "a trace"),
        (lambda: theory.reward_bound("fading", -1), "age_penalty"),
        (lambda: theory.age_bound(Network([1], Trace([[1]])), 1), "channels drawn anew"),
        (lambda: theory.age_bound(Network([1], channel_known=False), 1), "seen before"),
        (
            lambda: theory.age_bound(Network([1, 1], None, ScheduleList(2, [[0]])), 1),
            "some schedule",
        ),
        (lambda: theory.age_bound("fading", -1), "eta"),
        (lambda: theory.regret_bound("fading", 0, 100), "eta > 0"),
        (lambda: theory.fading_age_bound("nonfading"), "sometimes OFF"),
    ],
)
def test_what_does_not_apply_gives_a_reason_and_no_number(call, message):
    with pytest.raises(LaesError, match=message):
        call()

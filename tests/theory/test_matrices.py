"""Arms that are given as matrices."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from helpers import make
from laes_gym import Battery, LaesError
from laes_gym.theory import MDP, solve
from models import Power, hidden_links

FOREST = (
    [[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3],
    [[0, 0], [0, 1], [4, 2]],
)


def circulant(form=np.asarray):
    moves = [(np.eye(4) + np.roll(np.eye(4), step, axis=1)) / 2 for step in (-1, 1)]
    return MDP([form(matrix) for matrix in moves], np.outer([-1, 0, 0, 1], [1, 1]))


FORMS = [
    getattr(sparse, f"{name}_{kind}")
    for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for kind in ("array", "matrix")
]


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.float32, *FORMS])
def test_the_circulant_arm_in_every_format(form):
    np.testing.assert_allclose(circulant(form).whittle, [-0.5, 0.5, 1, -1], atol=1e-6)


def test_the_forest():
    forest = MDP(*FOREST)
    np.testing.assert_allclose(forest.whittle, [-3.24, -3.5, -3.8], atol=1e-6)
    solution = solve([forest], at_most=1)
    assert solution.is_proved and solution.bound == pytest.approx(3.24)
    assert forest.find(state=2) == 2 and (solution.index[0] < 0).all()
    assert "3 states, indexable" in str(solution)


def multichain_program(arms, at_most):
    """Hordijk and Kallenberg's, with x for the long run and y for the way there."""
    flows, sides, rewards, usage = [], [], [], []
    for arm in arms:
        stay = np.hstack([np.eye(len(arm.start))] * len(arm.transitions))
        net = stay - np.hstack([matrix.toarray().T for matrix in arm.transitions])
        flows.append(np.block([[net, 0 * net], [stay, net]]))
        sides += [0 * arm.start, arm.start]
        rewards += [arm.rewards.T.ravel(), 0 * stay[0]]
        usage += [np.repeat(arm.sends, len(arm.start)), 0 * stay[0]]
    limit = [np.concatenate(usage)], [at_most]
    balance = sparse.block_diag([sparse.coo_array(flow) for flow in flows]), np.concatenate(sides)
    return -optimize.linprog(-np.concatenate(rewards), *limit, *balance).fun


def random_arm(rng):
    """With one or two next states, many are periodic or have several recurrent classes."""
    size, actions = rng.integers(1, 8), rng.integers(2, 5)
    moves = np.zeros((actions, size, size))
    for action, state in itertools.product(range(actions), range(size)):
        np.add.at(moves[action, state], rng.integers(size, size=rng.integers(1, 3)), 1)
    moves[:, 0] = np.eye(size)[0] if rng.random() < 0.5 else moves[:, 0]
    sends = rng.permutation(np.arange(actions) >= rng.integers(1, actions))
    rewards = rng.normal(size=(size, actions)) + sends
    return MDP(
        moves / moves.sum(axis=2, keepdims=True), rewards, sends, rng.dirichlet([0.3] * size)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_equals_the_multichain_linear_program(seed):
    rng = np.random.default_rng(seed)
    arms = [random_arm(rng) for _ in range(3)] * 2
    scale = 10.0 ** rng.integers(-9, 10)
    scaled = {arm: MDP(arm.transitions, scale * arm.rewards, arm.sends, arm.start) for arm in arms}
    solution = solve([scaled[arm] for arm in arms], at_most=1 + seed % 2)
    assert solution.is_proved
    assert solution.bound / scale == pytest.approx(multichain_program(arms, 1 + seed % 2), abs=2e-5)


@pytest.mark.parametrize("size", [4, 150])
def test_dense_arms_agree_with_markovianbandit(size, capsys):
    package = pytest.importorskip("markovianbandit")
    rng = np.random.default_rng(size)
    moves, rewards = rng.dirichlet(np.ones(size), (2, size)), rng.random((2, size))
    theirs = package.restless_bandit_from_P0P1_R0R1(*moves, *rewards).whittle_indices()
    np.testing.assert_allclose(MDP(moves, rewards.T).whittle, theirs, atol=1e-6)


@pytest.mark.parametrize("mechanism", [Battery(3, 0.2), Power()])
def test_a_link_that_is_built_again_from_its_arrays_is_the_same(mechanism):
    solution = solve(make(**hidden_links([0.8, 0.8, 0.8], mechanism, penalty=0.1)))
    link = solution.links[0]
    again = MDP(link.transitions, link.rewards, link.sends, link.start)
    assert isinstance(link, MDP)
    np.testing.assert_allclose(again.whittle[link.is_ready], link.whittle[link.is_ready], atol=1e-6)
    assert solve(arms=[again] * 3, at_most=1).bound == pytest.approx(solution.bound, rel=1e-5)
    assert np.array_equal(np.isnan(solution.index[2]), ~link.is_ready)


def test_a_plain_agent_that_plays_the_index_comes_near_the_bound():
    arm, rng = circulant(), np.random.default_rng(0)
    solution = solve([arm] * 100, at_most=50)
    thresholds = np.cumsum([matrix.toarray() for matrix in arm.transitions], axis=2)
    states, total = rng.integers(4, size=100), 0
    for _ in range(2000):
        index = solution.index[0][states]
        sent = (np.argsort(np.argsort(-index)) < 50) & (index >= 0)
        total += arm.rewards[states, sent.astype(int)].sum()
        states = (rng.random((100, 1)) > thresholds[sent.astype(int), states]).sum(axis=1)
    assert 0.9 * solution.bound < total / 2000 < solution.bound + 0.5


def with_row(row):
    return [FOREST[0][0], [[1, 0, 0], [1, 0, 0], row]], FOREST[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MDP(*with_row([0.5, 0.4, 0])), "action 1 sum to 0.9 in row 2"),
        (lambda: MDP(*with_row([np.nan, 1, 0])), "action 1 hold nan in row 2"),
        (lambda: MDP(*with_row([-0.5, 1.5, 0])), "action 1 hold -0.5 in row 2"),
        (lambda: MDP(*with_row([1, 0])), "action 1 must be an array"),
        (lambda: MDP([np.eye(3), np.eye(2)], FOREST[1]), r"action 1 have the shape \(2, 2\)"),
        (lambda: MDP(np.eye(3), FOREST[1]), "one matrix of states x states for each action"),
        (lambda: MDP(sparse.eye(3), FOREST[1]), "a list with one matrix"),
        (lambda: MDP(FOREST[0], np.zeros((2, 3))), r"states x actions, \(3, 2\)"),
        (lambda: MDP(FOREST[0], [[0, 0], [0, np.inf], [0, 0]]), "action 1 in row 1 is inf"),
        (lambda: MDP(*FOREST, sends=[1, 1]), "an action that idles"),
        (lambda: MDP(*FOREST, sends=[1]), "for each of 2 actions"),
        (lambda: MDP(*FOREST, start=[1, 1, 0]), "with sum 1"),
        (lambda: solve([MDP(*FOREST)] * 2), "at_most=1"),
        (lambda: solve([MDP(*FOREST)], at_most=0), "at_most must be"),
        (lambda: solve([FOREST], at_most=1), "list of one theory.MDP"),
        (lambda: solve(make(), at_most=1), "its own interference"),
    ],
)
def test_bad_matrices_are_refused_with_the_action_and_the_row(call, message):
    with pytest.raises(LaesError, match=message):
        call()


def test_an_arm_whose_factors_would_fill_the_memory_is_refused_at_once():
    rng, size = np.random.default_rng(0), 50_000
    rows, columns = np.repeat(np.arange(size), 4), rng.integers(size, size=4 * size)
    moves = sparse.coo_array((np.full(4 * size, 0.25), (rows, columns)))
    with pytest.raises(LaesError, match="over 2 GB"):
        MDP([moves, moves], np.zeros((size, 2)))

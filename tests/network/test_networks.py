import networkx as nx
import numpy as np
import pytest

from helpers import random_edges, subsets
from laes_gym import (
    AtMost,
    Beta,
    ConflictGraph,
    GilbertElliott,
    LaesError,
    Network,
    RandomNetwork,
    ScheduleList,
    Trace,
)
from scripts.bench.graphs import milp_weight


def some_interference(rng, links):
    """Each kind of interference, with which subsets are feasible by brute force."""
    every = subsets(links)
    count, edges = int(rng.integers(1, links + 2)), random_edges(rng, links, rng.random())
    listed = rng.random((4, links)) < 0.5
    listed[0, 0] = True
    yield AtMost(count), every.sum(axis=1) <= count
    yield ConflictGraph(links, edges), [not any(s[a] and s[b] for a, b in edges) for s in every]
    yield ScheduleList(links, listed), [(s <= listed).all(axis=1).any() for s in every]


@pytest.mark.parametrize("links", range(1, 10))
def test_best_schedules_room_and_limits_equal_brute_force(links):
    rng = np.random.default_rng(links)
    for interference, is_feasible in (it for _ in range(5) for it in some_interference(rng, links)):
        feasible = subsets(links)[is_feasible]
        allowed = set(map(tuple, feasible))
        listed = interference.schedules(links)
        assert sorted(map(tuple, listed)) == sorted(allowed)
        assert not listed[0].any()
        weights = np.vstack([rng.normal(0.5, 1, (8, links)), rng.integers(0, 3, (8, links))])
        best = interference.best(weights)
        assert set(map(tuple, best)) <= allowed
        np.testing.assert_allclose((best * weights).sum(axis=1), (weights @ feasible.T).max(axis=1))
        assert (interference.best(weights[0]) == best[0]).all()
        joins = np.eye(links, dtype=bool)
        room = [
            [not s[n] and tuple(s | joins[n]) in allowed for n in range(links)] for s in feasible
        ]
        assert interference.room(feasible).tolist() == room
        for group, most in interference.limits(links):
            assert feasible[:, group].sum(axis=1).max() <= most


@pytest.mark.parametrize("count", [12, 13, 40, 300, 400])
def test_at_most_takes_the_greatest_weights_even_with_many_ties(count):
    rng = np.random.default_rng(count)
    weights = np.vstack([rng.normal(1, 1, (9, 300)), rng.integers(0, 4, (9, 300))])
    best = AtMost(count).best(weights)
    assert (best.sum(axis=1) <= count).all()
    greatest = np.sort(weights.clip(0), axis=1)[:, -count:].sum(axis=1)
    np.testing.assert_allclose((best * weights).sum(axis=1), greatest)


@pytest.mark.parametrize(("links", "density"), [(30, 0.3), (50, 0.1), (64, 0.05), (64, 0.25)])
def test_best_equals_milp_up_to_64_links(links, density):
    rng = np.random.default_rng(links)
    graph, weights = ConflictGraph(links, random_edges(rng, links, density)), rng.random(links)
    assert graph.exact
    assert weights @ graph.best(weights) == pytest.approx(milp_weight(graph, weights))


def test_a_large_graph_of_small_parts_is_exact():
    graph = ConflictGraph.from_networkx(nx.disjoint_union_all([nx.cycle_graph(51)] * 4))
    assert graph.exact
    assert graph.best(np.ones(204)).sum() == 100


def test_a_larger_part_gets_a_good_feasible_schedule_and_is_not_called_exact():
    rng = np.random.default_rng(0)
    graph, weights = ConflictGraph.from_positions(rng.random((150, 2)), 0.13), rng.random(150)
    best = graph.best(weights)
    assert not graph.exact
    assert not best[graph.edges].all(axis=1).any()
    assert weights @ best >= 0.97 * milp_weight(graph, weights)


def test_links_a_radius_apart_conflict():
    positions = [(0, 0, 0), (0.1 + 0.2, 0, 0), (0, 0, 0.31)]
    assert ConflictGraph.from_positions(positions, 0.3).edges.tolist() == [[0, 1]]


def test_parts_with_names_are_matched_by_name():
    trace = Trace([[1, 1, 1], [0, 1, 1], [0, 0, 1]], names="abc")
    network = Network([0.1, 0.2, 0.3], trace, ConflictGraph(list("bac"), ["ac"]), names="cab")
    assert network.on_chances * 3 == pytest.approx([3, 1, 2])
    assert network.interference.edges.tolist() == [[0, 1]]


def test_a_link_that_is_never_on_is_accepted_with_a_warning():
    with pytest.warns(UserWarning, match=r"never ON \(1\): b"):
        assert Network([0.5, 0.5], Trace([[1, 0]], names="ab")).links == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network([0.5, 0.5], [1]), "values has 2, channels has 1"),
        (lambda: Network([0.5, np.nan]), r"values\[1\] is NaN"),
        (lambda: Network([1.5]), r"in \[0, 1\]"),
        (lambda: Network([0.5], [-0.1]), r"channels\[0\] is -0.1"),
        (lambda: Network([]), "a number for each link"),
        (lambda: Network([0.5], interference=2), "AtMost"),
        (lambda: Network([1, 1], interference=ConflictGraph(3)), "interference has 3"),
        (lambda: Network([1, 1], names="aa"), "named 'a'"),
        (lambda: RandomNetwork(0), "links must be"),
        (lambda: AtMost(0), "1 or more"),
        (lambda: AtMost(1).best([np.nan]), "NaN"),
        (lambda: ConflictGraph(3).best([1, 2]), "2 weights for 3 links"),
        (lambda: ConflictGraph(3, [(0, 3)]), "numbered 0 to 2"),
        (lambda: ConflictGraph(3, [(1, 1)]), "conflicts with itself"),
        (lambda: ScheduleList(["door", "roof"], [["dor"]]), "Did you mean 'door'"),
        (lambda: GilbertElliott(0, 0), "steady state"),
        (lambda: Beta([1], [0]), r"b\[0\]"),
        (lambda: Trace([[2]]), "0 or 1"),
        (lambda: Trace([[1]], start=1), "at most 0"),
    ],
)
def test_bad_parts_name_the_cause(build, message):
    with pytest.raises(LaesError, match=message):
        build()


def test_names_match_in_any_letter_case_unless_it_tells_links_apart():
    network = Network([0.9, 0.5], Trace([[1, 1], [1, 0]], ["B", "A"]), names=["a", "b"])
    assert network.on_chances.tolist() == [0.5, 1]
    network = Network([0.9, 0.5], Trace([[1, 1], [1, 0]], ["A", "a"]), names=["a", "A"])
    assert network.on_chances.tolist() == [0.5, 1]

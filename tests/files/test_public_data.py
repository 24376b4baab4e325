"""Known answers on public files."""

import numpy as np
import pytest

from laes_gym import ConflictGraph, Trace


def test_both_orbit_files_give_one_trace(public_file):
    wide, long = (Trace.read(public_file(f"orbit-channels-{it}.csv")) for it in ("wide", "long"))
    assert (wide.on.shape, wide.on.sum(), (~wide.on.any(axis=0)).sum()) == ((300, 28), 4096, 6)
    assert wide.names == long.names
    np.testing.assert_array_equal(wide.on, long.on)


@pytest.mark.parametrize(
    ("name", "radius", "answers"),
    [
        ("intel-lab-positions.txt", 7.2, (128, 17, 480)),
        ("intel-lab-positions.txt", 10.2, (227, 11, 343)),
        ("queen6_6.col", None, (290, 6, 111)),
        ("myciel5.col", None, (236, 23, 805)),
    ],
)
def test_conflicts_links_at_once_and_best_weight(public_file, name, radius, answers):
    path = public_file(name)
    graph = ConflictGraph.from_positions(path, radius) if radius else ConflictGraph.read(path)
    weights = np.arange(1, graph.links + 1)
    at_once = graph.best(np.ones(graph.links)).sum()
    assert (len(graph.edges), at_once, weights @ graph.best(weights)) == answers


def test_grenoble_is_three_dimensional_and_approximate(public_file):
    path = public_file("iotlab-grenoble-positions.csv")
    places = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(-3, -2, -1))
    near = np.linalg.norm(places[:, None] - places, axis=2) <= 2.0037
    graph = ConflictGraph.from_positions(path, 2.0037)
    assert (graph.links, len(graph.edges), graph.exact) == (250, (near.sum() - 250) // 2, False)

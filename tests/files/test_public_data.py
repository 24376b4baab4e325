"""Known answers on public files."""

import numpy as np
import pytest

from laes_gym import ConflictGraph, LaesError, Trace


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


def test_the_orbit_packet_log(public_file):
    trace = Trace.from_packets(public_file("orbit-packets.txt"))
    assert (trace.on.shape, trace.on.sum()) == ((301, 1), 300)


def test_the_lora_anchors(public_file):
    graph = ConflictGraph.from_positions(public_file("lora-indoor-positions.txt"), 3)
    assert (graph.links, len(graph.edges)) == (11, 9)


def test_the_vineyards_strengths_are_read_only_once_their_columns_are_named(public_file):
    path, links = public_file("lora-vineyard-hourly.csv"), [f"RSSI_0{n}" for n in range(1, 9)]
    with pytest.raises(LaesError, match="Give their roles in `columns`"):
        Trace.read(path, threshold=-80)
    trace = Trace.read(path, threshold=-80, columns={"links": links})
    assert (trace.on.shape, trace.on.sum()) == ((2029, 8), 13_161)


def test_the_routes_to_los_alamos(public_file):
    with pytest.warns(UserWarning, match="Skipped the columns at place 2"):
        graph = ConflictGraph.read(public_file("lanl.edgelist"))
    assert (graph.links, len(graph.edges)) == (1358, 1363)

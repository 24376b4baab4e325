"""Conflict graphs from DIMACS files, edge lists and matrices."""

import networkx as nx
import numpy as np
import pytest

from helpers import INPUTS, written
from laes_gym import ConflictGraph, LaesError


def test_dimacs(tmp_path):
    path = tmp_path / "g.col"
    path.write_text("c a path\r\nP EDGE 3 4\r\n\r\ne 1 2\r\ne 2 1\r\ne\t3\t2\r\ne 2 3", "utf-16")
    assert ConflictGraph.read(path).edges.tolist() == [[0, 1], [1, 2]]
    with pytest.raises(LaesError, match="cut off.*header=False"):
        ConflictGraph.read(INPUTS / "cut-at-half.col")
    assert len(ConflictGraph.read(INPUTS / "cut-at-half.col", header=False).edges)
    with pytest.warns(UserWarning, match="weights of vertices"):
        assert ConflictGraph.read(INPUTS / "weighted.col").edges.tolist() == [[0, 1], [1, 2]]


def test_an_edge_list_and_a_matrix():
    listed, matrix = (ConflictGraph.read(INPUTS / it) for it in ("edge-list.txt", "adjacency.txt"))
    assert (listed.links, listed.edges.tolist()) == (4, [[0, 1], [1, 2], [2, 3]])
    assert (matrix.links, matrix.edges.tolist()) == (3, [[0, 1], [1, 2]])


def test_names_that_are_nearly_alike_are_two_links_only_if_the_user_says(tmp_path):
    path = written(tmp_path, "source,target\ndoor,hall\nHall,roof\n")
    with pytest.raises(LaesError, match="'hall' and 'Hall' may be one link|'Hall' and 'hall'"):
        ConflictGraph.read(path)
    graph = ConflictGraph.read(path, exact_names=True)
    assert graph.names == ("Hall", "door", "hall", "roof")


WRITERS = {
    "edge list": lambda graph, path: nx.write_edgelist(graph, path, data=False),
    "pandas edges": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "pandas matrix": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "NumPy matrix": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("label", [int, "n{}".format])
def test_what_libraries_write_gives_back_the_graph(writer, label, tmp_path):
    for seed in range(5):
        graph = nx.compose(nx.path_graph(4 + 2 * seed), nx.gnp_random_graph(4 + seed, 0.4, seed))
        WRITERS[writer](nx.relabel_nodes(graph, label), tmp_path / "graph.txt")
        found = ConflictGraph.read(tmp_path / "graph.txt")
        assert found.edges.tolist() == sorted(map(sorted, graph.edges))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p edge 3 1\ne 1 4\n", "line 2: an edge must join"),
        ("p edge 3 3\ne 1 2\n", "line 1: .*cut off"),
        ("p edge 999999999 1\n", "line 1: .*limits"),
        ("0 1 0\n1 0 1\n", "square"),
        (",a,b,c\na,NaN,1,0\nb,1,0,1\nc,0,1,0\n", "line 2: column 'a' has 'NaN'"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\nTotal,1,2,1\n", "`columns`"),
        ("0 2.5 4\n2.5 0 1\n4 1 0\n", "neither a matrix"),
        ("0 1 2\n1 2\n2 3 4 5\n", "columns=|cells"),
    ],
)
def test_a_wrong_graph_is_refused(content, message, tmp_path):
    with pytest.raises(LaesError, match=message):
        ConflictGraph.read(written(tmp_path, content))

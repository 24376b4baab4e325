"""`ConflictGraph.best` against `scipy.optimize.milp`."""

from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from laes_gym import ConflictGraph
from laes_gym.base.arrays import Floats

from .timing import Rows, quickest


def milp_weight(graph: ConflictGraph, weights: Floats) -> float:
    """The greatest weight of a conflict-free set, with a constraint for each edge."""
    ends = graph.edges.ravel().astype(np.int32)
    rows = (np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2, dtype=np.int32))
    edges = optimize.LinearConstraint(
        sparse.csr_array(rows, (len(graph.edges), len(weights))), ub=1
    )
    solution = optimize.milp(
        -weights, constraints=edges, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    return float(-solution.fun)


def _speed_up(graph: ConflictGraph, weights: Floats) -> float:
    """Over one call for each row of weights. The quicker round leaves out the graph's set-up."""
    ours, theirs = quickest(
        lambda: [graph.best(row) for row in weights],
        lambda: [milp_weight(graph, row) for row in weights],
        repeats=2,
    )
    return theirs / ours


def exact() -> Rows:
    rng = np.random.default_rng(0)
    graphs = [ConflictGraph.from_positions(rng.random((64, 2)), radius) for radius in (0.15, 0.3)]
    for density in (0.03, 0.05, 0.1, 0.2, 0.5):
        graphs.append(ConflictGraph(64, np.argwhere(np.triu(rng.random((64, 64)) < density, 1))))
    ratios = [_speed_up(graph, rng.random((10, 64))) for graph in graphs]
    yield (
        "milp / best, 7 graphs of 64 links",
        f"{min(ratios):,.0f} to {max(ratios):,.0f}",
        "20 or more",
    )


def heuristic(positions: Path | None) -> Rows:
    """On the positions in a file, in metres; or on 250 drawn in a room of 15 x 15 x 3."""
    rng = np.random.default_rng(0)
    places = positions or rng.random((250, 3)) * (15, 15, 3)
    for radius in (1.5, 2, 3):
        graph = ConflictGraph.from_positions(places, radius)
        gaps = [
            1 - weights @ graph.best(weights) / milp_weight(graph, weights)
            for weights in rng.random((10, graph.links or 0))
        ]
        measured = f"mean {np.mean(gaps):z.2%}, worst {max(gaps):z.2%}"
        yield f"heuristic's gap, {graph.links} links, radius {radius}", measured, ""

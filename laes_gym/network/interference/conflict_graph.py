"""Interference given as pairs of links that may not send together."""

import functools
import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.files.dimacs import MOST_EDGES, read_dimacs
from laes_gym.files.link_tables import read_positions
from laes_gym.network.interference import independent_sets
from laes_gym.network.interference.base import Interference, LinkIndex
from laes_gym.storage.archive import PathLike


class ConflictGraph(Interference, stored_as="conflict_graph"):
    """Links joined by an edge never send together.

    `links` is their number or their names, and an edge is a pair of indices or names.

    `best` is exact where no connected part has more than 64 links. Otherwise it is a local search,
    `exact` is False, and results are marked approximate.
    """

    choose, admit = staticmethod(independent_sets.choose), staticmethod(independent_sets.admit)

    def __init__(self, links: int | Iterable[Any], edges: Iterable[Iterable[Any]] = ()) -> None:
        from scipy import sparse

        if hasattr(links, "edges"):
            raise LaesError("For a NetworkX graph, use ConflictGraph.from_networkx(graph).")
        index = LinkIndex(links)
        self.links, self.names = index.count, index.names
        try:
            pairs = np.array([(index(a), index(b)) for a, b in edges], np.int64).reshape(-1, 2)
        except LaesError:
            raise
        except (TypeError, ValueError):
            raise LaesError("edges must be pairs of links, as in [(0, 1), (1, 2)].") from None
        if (loops := pairs[pairs[:, 0] == pairs[:, 1], 0]).size:
            link = self.names[loops[0]] if self.names else int(loops[0])
            raise LaesError(f"Link {link!r} conflicts with itself; remove that edge.")
        self.edges: Ints = np.unique(np.sort(pairs, axis=1), axis=0)
        self.edges.flags.writeable = False
        both_ways = np.concatenate([self.edges, self.edges[:, ::-1]]).T
        self._adjacency = sparse.csr_array(
            (np.ones(both_ways.shape[1], np.float32), both_ways), shape=(self.links, self.links)
        )
        self.exact = independent_sets.is_exact(self._adjacency)

    @functools.cached_property
    def table(self) -> Floats:  # type: ignore[override]
        return independent_sets.solver_table(self._adjacency)

    @classmethod
    def read(cls, path: PathLike) -> "ConflictGraph":
        """The graph in a DIMACS `.col` file. Its vertex 1 is link 0."""
        links, edges = read_dimacs(path)
        return cls(links, edges.tolist())

    @classmethod
    def from_networkx(cls, graph: Any) -> "ConflictGraph":
        """A link for each node, in the graph's order and named after it."""
        if not hasattr(graph, "nodes"):
            raise LaesError(f"Expected a NetworkX graph; got {type(graph).__name__}.")
        return cls(list(graph.nodes), graph.edges())

    @classmethod
    def from_positions(
        cls, path_or_array: PathLike | ArrayLike, radius: float, *, header: bool | None = None
    ) -> "ConflictGraph":
        """Links conflict if they are `radius` apart or less. Positions are links x (2 or 3)."""
        from scipy.spatial import KDTree

        radius, names = checks.non_negative("radius", radius), None
        if isinstance(path_or_array, str | os.PathLike):
            positions, names = read_positions(path_or_array, header)
        else:
            positions = checks.number_array("positions", path_or_array, dimensions=2)
        if positions.shape[1] not in (2, 3):
            raise LaesError(f"positions must be links x 2 or links x 3; got {positions.shape}.")
        # The slack keeps links that are exactly a radius apart in conflict, despite rounding.
        tree, reach = KDTree(positions), radius * (1 + 1e-12)
        if tree.count_neighbors(tree, reach) - len(positions) > 2 * MOST_EDGES:
            raise LaesError(f"That radius gives over {MOST_EDGES:,} conflicts; use a smaller one.")
        return cls(names or len(positions), tree.query_pairs(reach, output_type="ndarray").tolist())

    def room(self, schedules: Bools) -> Bools:
        room: Bools = ~schedules & (schedules @ self._adjacency == 0)
        return room

    def limits(self, links: int) -> list[tuple[list[int], int]]:
        # Cliques, grown greedily until each edge is in one.
        around = [set(row) for row in self._adjacency.tolil().rows]
        uncovered = [set(row) for row in around]
        cliques = []
        for link in range(links):
            while uncovered[link]:
                clique, candidates = [link], around[link]
                while candidates:
                    clique.append(min(candidates & uncovered[link] or candidates))
                    candidates = candidates & around[clique[-1]]
                for member in clique:
                    uncovered[member].difference_update(clique)
                cliques.append((clique, 1))
        return cliques + [(list(range(links)), self.most_at_once(links))] * self.exact

    def arguments(self) -> dict[str, Any]:
        return {"links": self.names or self.links, "edges": self.edges}

    def reordered(self, order: Ints) -> Self:
        names = [self.names[link] for link in order] if self.names else len(order)
        return type(self)(names, np.argsort(order)[self.edges].tolist())

    def __repr__(self) -> str:
        return f"ConflictGraph({self.links} links, {len(self.edges)} conflicts)"

"""Interference given as pairs of links that may not send together."""

import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import COLLIDED, RIVALS, SENT
from laes_gym.network.interference import independent_sets
from laes_gym.network.interference.base import Interference, LinkIndex
from laes_gym.storage.archive import PathLike

if TYPE_CHECKING:
    from networkx import Graph


def _pairs(index: LinkIndex, edges: Any) -> Ints:
    is_indices = (
        isinstance(edges, np.ndarray) and edges.dtype.kind in "iu" and edges.shape[1:] == (2,)
    )
    if is_indices and not index.numbered and ((edges >= 0) & (edges < index.count)).all():
        return np.asarray(edges, np.int64)  # There may be millions.
    try:
        return np.array([(index(a), index(b)) for a, b in edges], np.int64).reshape(-1, 2)
    except LaesError:
        raise
    except (TypeError, ValueError):
        raise LaesError("edges must be pairs of links, as in [(0, 1), (1, 2)].") from None


def _is_pair(link: object) -> bool:
    return isinstance(link, tuple | list | np.ndarray) and len(link) == 2


def _is_matrix(links: object) -> bool:
    """An array, a sparse matrix or a DataFrame; or lists, if they cannot be pairs."""
    if isinstance(links, list) and len(links) > 2:
        return all(isinstance(row, list) and len(row) == len(links) for row in links)
    return len(getattr(links, "shape", ())) == 2


@stage
def _neighbours_collide(table: Floats, block: Block) -> None:
    """The table holds the edges, as pairs of links."""
    sent = block.state[SENT]
    collided = block.state[COLLIDED]
    collided[:] = 0
    for edge in range(len(table) // 2):
        first = int(table[2 * edge])
        other = int(table[2 * edge + 1])
        for lane in range(len(block.keys)):
            both = sent[first, lane] * sent[other, lane]
            collided[first, lane] = max(collided[first, lane], both)
            collided[other, lane] = max(collided[other, lane], both)


@stage
def _count_neighbours(table: Floats, block: Block) -> None:
    sent = block.state[SENT]
    rivals = block.state[RIVALS]
    rivals[:] = 0
    for end in range(len(table)):
        link = int(table[end])
        other = int(table[end ^ 1])
        for lane in range(len(block.keys)):
            rivals[link, lane] = min(rivals[link, lane] + sent[other, lane], 2.0)


class ConflictGraph(Interference, stored_as="conflict_graph"):
    """Interference under which links that are joined by an edge never send together.

    `best` is exact where no connected part has more than 64 links. Otherwise it is a local search,
    `exact` is False, and results are marked approximate.

    Args:
        links: Their number, or their names. Or an adjacency matrix, dense or sparse, with no edges.
        edges: Pairs of links, by index or by name.

    Attributes:
        edges: Each conflict once, as conflicts x 2 indices of links.
        adjacency: A symmetric SciPy sparse array of links x links, with 1 for each conflict.

    Example:
        >>> laes_gym.ConflictGraph(3, [(0, 1), (1, 2)]).best([2, 3, 2]).tolist()
        [True, False, True]
    """

    choose = staticmethod(independent_sets.choose)
    admit = staticmethod(independent_sets.admit)

    positions: Floats | None = None
    """Where it was made from positions. They serve only to draw it."""

    def __init__(
        self,
        links: int | Iterable[Hashable] | ArrayLike,
        edges: Iterable[Iterable[Hashable]] | None = None,
    ) -> None:
        from scipy import sparse

        if hasattr(links, "edges"):
            raise LaesError("For a NetworkX graph, use ConflictGraph.from_networkx(graph).")
        if edges is None and _is_matrix(links):
            from laes_gym.files.graphs import matrix_graph

            links, edges = matrix_graph(links)
        given: Any = links
        if isinstance(given, Iterable) and not isinstance(given, str):
            given = list(given)
            if edges is None and given and all(map(_is_pair, given)):
                raise LaesError(
                    "These pairs may be edges, or the links' names. For edges, give the links "
                    "first, as in ConflictGraph(3, [(0, 1), (1, 2)])."
                )
        index = LinkIndex(given)
        self.links = index.count
        self.names = index.names
        self.numbered = index.numbered
        pairs = _pairs(index, () if edges is None else edges)
        if (loops := pairs[pairs[:, 0] == pairs[:, 1], 0]).size:
            link = self.names[loops[0]] if self.names else int(loops[0])
            raise LaesError(f"Link {link!r} conflicts with itself; remove that edge.")
        codes = np.unique(pairs.min(axis=1) * self.links + pairs.max(axis=1))
        self.edges: Ints = np.column_stack(np.divmod(codes, self.links))
        self.edges.flags.writeable = False
        both_ways = np.concatenate([self.edges, self.edges[:, ::-1]]).T
        self.adjacency = sparse.csr_array(
            (np.ones(both_ways.shape[1], np.float32), both_ways), shape=(self.links, self.links)
        )
        self.exact = independent_sets.is_exact(self.adjacency)

    @functools.cached_property
    def table(self) -> Floats:  # type: ignore[override]
        return independent_sets.solver_table(self.adjacency)

    @classmethod
    def read(
        cls,
        path: PathLike | ArrayLike,
        *,
        header: bool | None = None,
        columns: Mapping[str, object] | None = None,
        encoding: str | None = None,
        exact_names: bool = False,
    ) -> "ConflictGraph":
        """Read a DIMACS file (whose vertex 1 is link 0), an edge list or an adjacency matrix.

        Args:
            path: A file's path, a DataFrame, or an adjacency matrix.
            header: Settles a first row that could be data or names. In DIMACS, False accepts
                another number of edges than the first line declares.
            columns: For an edge list, the columns of the roles "source" and "target".
            encoding: For a file that is not Unicode.
            exact_names: Names that differ only in case or punctuation are different links.

        Returns:
            The graph. The links of an edge list are sorted by name.
        """
        from laes_gym.files.graphs import matrix_graph, read_graph
        from laes_gym.files.table import Source

        if _is_matrix(path) and not hasattr(path, "columns"):
            return cls(*matrix_graph(path))
        source = Source(path, header, columns, encoding, exact_names=exact_names)
        return cls(*read_graph(source))

    @classmethod
    def from_networkx(cls, graph: "Graph") -> "ConflictGraph":
        """Convert a NetworkX graph.

        Args:
            graph: Its nodes are links, and its edges conflicts.

        Returns:
            The graph, with links in the nodes' order and named after them.
        """
        if not hasattr(graph, "nodes"):
            raise LaesError(f"Expected a NetworkX graph; got {type(graph).__name__}.")
        return cls(list(graph.nodes), graph.edges())

    @classmethod
    def from_positions(
        cls,
        path_or_array: PathLike | ArrayLike,
        radius: float,
        *,
        header: bool | None = None,
        columns: Mapping[str, object] | None = None,
        encoding: str | None = None,
    ) -> "ConflictGraph":
        """Let links conflict if they are `radius` apart or less.

        Args:
            path_or_array: An array of links x (2 or 3), a file's path, or a DataFrame.
            radius: In the unit of the positions; in metres for latitudes and longitudes.
            header: Settles a first row that could be data or names.
            columns: Roles and their columns: "x" and "y", or "lat" and "lon"; and "z" and "link".
            encoding: For a file that is not Unicode.

        Returns:
            The graph.
        """
        from scipy.spatial import KDTree

        from laes_gym.files.dimacs import MOST_EDGES
        from laes_gym.files.positions import positions_from
        from laes_gym.files.table import Source

        radius = checks.non_negative("radius", radius)
        positions, names = positions_from(Source(path_or_array, header, columns, encoding), radius)
        # The slack keeps links that are exactly a radius apart in conflict, despite rounding.
        tree = KDTree(positions)
        reach = radius * (1 + 1e-12)
        if tree.count_neighbors(tree, reach) - len(positions) > 2 * MOST_EDGES:
            raise LaesError(f"That radius gives over {MOST_EDGES:,} conflicts; use a smaller one.")
        with progress_bar("Finding conflicts", None, len(positions) > 1000):
            graph = cls(names or len(positions), tree.query_pairs(reach, output_type="ndarray"))
        graph.positions = positions
        return graph

    def in_pieces(self) -> "ConflictGraph":
        """The graph less the conflicts between tight groups, so that it is solved exactly."""
        piece = independent_sets.pieces(self.adjacency)
        return ConflictGraph(
            len(piece), self.edges[piece[self.edges[:, 0]] == piece[self.edges[:, 1]]]
        )

    def collisions(self) -> Stage:
        return Stage(_neighbours_collide, self.edges.ravel().astype(float))

    def rivals(self) -> Stage:
        return Stage(_count_neighbours, self.edges.ravel().astype(float))

    def steps(self) -> int:
        return independent_sets.steps(self.table)

    def room(self, schedules: Bools) -> Bools:
        room: Bools = ~schedules & (schedules @ self.adjacency == 0)
        return room

    def solved_exactly(self) -> Interference:
        return self if self.exact else self.in_pieces()

    def limits(self, links: int) -> list[tuple[list[int], int]]:
        # Cliques, grown greedily until each edge is in one.
        around = [set(row) for row in self.adjacency.tolil().rows]
        uncovered = [set(row) for row in around]
        cliques = []
        for link in range(links):
            while uncovered[link]:
                clique = [link]
                candidates = around[link]
                while candidates:
                    clique.append(min(candidates & uncovered[link] or candidates))
                    candidates = candidates & around[clique[-1]]
                for member in clique:
                    uncovered[member].difference_update(clique)
                cliques.append((clique, 1))
        if self.exact:  # Then the largest schedule is known, and limits all links together.
            cliques.append((list(range(links)), self.most_at_once(links)))
        return cliques

    def arguments(self) -> dict[str, object]:
        return {"links": self.names or self.links, "edges": self.edges}

    def reordered(self, order: Ints) -> Self:
        names = [self.names[link] for link in order] if self.names else len(order)
        graph = type(self)(names, np.argsort(order)[self.edges])
        graph.positions = None if self.positions is None else self.positions[order]
        return graph

    def __repr__(self) -> str:
        return f"ConflictGraph({self.links} links, {len(self.edges)} conflicts)"

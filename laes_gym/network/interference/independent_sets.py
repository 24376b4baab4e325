"""Heavy independent sets in a graph of any size, a window of up to 64 links at a time.

A connected part of up to 64 links is one window, solved exactly. A larger part is covered by
overlapping windows: from a greedy start, each in turn is solved exactly with the rest held fixed.
"""

from collections.abc import Callable, Iterator

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints, Sparse
from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.tables import ints, pack
from laes_gym.network.interference.diagrams import MOST_DIAGRAM_LINKS, build_diagram, solve_diagram

_MOST_EXACT_NODES = 20_000_000  # Of the decision diagram of a whole component.
_MOST_WINDOW_NODES = 4000  # Of that of a window, which shrinks until it fits.
_COVERS = 3  # Each link lies in at least this many windows.
_LINKS_A_PIECE = 32
# With more neighbours than this, a window holds too few of a link's to change the greedy start.
_MOST_WINDOWED_DEGREE = 400
# The table's sections.
_STARTS, _NEIGHBOURS, _WINDOWS, _MEMBERS, _NODES, _IS_EXACT = range(6)


def _diagram_of(adjacency: Sparse, members: Ints, most_nodes: int, starts: int) -> Ints | None:
    inside = adjacency[members][:, members].toarray() > 0 if len(members) > 1 else np.zeros((1, 1))
    masks = inside.astype(np.uint64) @ (np.uint64(1) << np.arange(len(members), dtype=np.uint64))
    return build_diagram(masks.tolist(), most_nodes, starts)


def _neighbourhood(adjacency: Sparse, centre: int, size: int, is_free: Bools | None = None) -> Ints:
    """A tight group around a link: next comes the one with the most of its neighbours inside."""
    starts = adjacency.indptr
    members = [centre]
    met = np.zeros(0, np.int64)
    while len(members) < size:
        met = np.append(met, adjacency.indices[starts[members[-1]] : starts[members[-1] + 1]])
        links, inside = (
            np.unique(met, return_counts=True) if len(met) < len(starts) else _counted(met)
        )
        shares = inside / (starts[links + 1] - starts[links])
        shares *= ~np.isin(links, members) & (True if is_free is None else is_free[links])
        if not shares.any():
            break
        members.append(int(links[shares.argmax()]))
    return np.array(members)


def _counted(links: Ints) -> tuple[Ints, Ints]:
    counts = np.bincount(links)
    return np.flatnonzero(counts), counts[counts > 0]


def pieces(adjacency: Sparse) -> Ints:
    """For each link, the label of its piece: a tight group that is quick to solve exactly."""
    piece = np.full(adjacency.shape[0], -1)
    is_free = piece < 0
    for link in range(len(piece)):
        if is_free[link]:
            members = _neighbourhood(adjacency, link, _LINKS_A_PIECE, is_free)
            piece[members] = link
            is_free[members] = False
    return piece


def _overlapping_windows(
    adjacency: Sparse, part: Ints, advance: Callable[[float], None]
) -> Iterator[tuple[Ints, Ints]]:
    """Windows until each link has been in the inner half of several."""
    covered = np.zeros(adjacency.shape[0], np.int64)
    is_dense = np.diff(adjacency.indptr)[part].mean() > _MOST_WINDOWED_DEGREE
    if not is_dense:
        for cover in range(_COVERS):
            for centre in np.roll(part, cover * len(part) // _COVERS).tolist():
                advance(1 / _COVERS)
                if covered[centre] <= cover:
                    members = _neighbourhood(adjacency, centre, MOST_DIAGRAM_LINKS)
                    while (nodes := _diagram_of(adjacency, members, _MOST_WINDOW_NODES, 0)) is None:
                        members = members[: len(members) * 3 // 4]
                    covered[members[: len(members) * 2 // 3]] += 1
                    yield members, nodes


def _connected_parts(adjacency: Sparse) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(adjacency, directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def is_exact(adjacency: Sparse) -> bool:
    return max(map(len, _connected_parts(adjacency))) <= MOST_DIAGRAM_LINKS


def solver_table(adjacency: Sparse) -> Floats:
    """The table that `choose` and `admit` read, for a sparse adjacency matrix."""
    windows: list[tuple[Ints, Ints]] = [(np.zeros(0, np.int64), np.zeros((1, 3), np.int64))]
    with progress_bar("Building the solver", adjacency.shape[0]) as advance:
        for part in _connected_parts(adjacency):
            if len(part) > MOST_DIAGRAM_LINKS:
                windows += _overlapping_windows(adjacency, part, advance)
                continue
            if (nodes := _diagram_of(adjacency, part, _MOST_EXACT_NODES, len(part) // 8)) is None:
                raise LaesError(
                    "This conflict graph is too tangled to solve; leave out a few links."
                )
            windows.append((part, nodes))
            advance(len(part))
    ends = np.cumsum([(0, 0)] + [(len(members), nodes.size) for members, nodes in windows], axis=0)
    sections = (
        adjacency.indptr,
        adjacency.indices,
        ends,
        *map(np.concatenate, zip(*windows, strict=True)),
    )
    return pack(*(np.asarray(section, np.int64) for section in (*sections, [is_exact(adjacency)])))


def steps(table: Floats) -> int:
    """Nodes of the diagrams, and edges looked at around the windows, for one schedule."""
    degrees = np.diff(ints(table, _STARTS))
    around = (
        0 if ints(table, _IS_EXACT)[0] else degrees[ints(table, _MEMBERS)].sum() + degrees.sum()
    )
    return len(ints(table, _NODES)) // 3 + int(around)


@kernel
def _fill(table: Floats, weight: Floats, schedule: Floats) -> None:
    """Add each link that still fits, the heaviest first."""
    starts = ints(table, _STARTS)
    neighbours = ints(table, _NEIGHBOURS)
    for lane in range(weight.shape[1]):
        for link in np.argsort(-weight[:, lane]):
            fits = weight[link, lane] > 0
            for edge in range(starts[link], starts[link + 1]):
                if not fits:
                    break
                fits = schedule[neighbours[edge], lane] == 0
            if fits:
                schedule[link, lane] = 1


@kernel
def admit(table: Floats, weight: Floats, schedule: Floats) -> None:
    schedule[:] = 0
    _fill(table, weight, schedule)


@kernel
def _solve_windows(table: Floats, weight: Floats, schedule: Floats, overlap: bool) -> None:
    starts = ints(table, _STARTS)
    neighbours = ints(table, _NEIGHBOURS)
    ends = ints(table, _WINDOWS)
    all_members = ints(table, _MEMBERS)
    nodes = ints(table, _NODES)
    lanes = weight.shape[1]
    free = np.empty((MOST_DIAGRAM_LINKS, lanes))
    for window in range(0, len(ends) - 2, 2):
        members = all_members[ends[window] : ends[window + 2]]
        for link in members:
            for lane in range(lanes):
                schedule[link, lane] = 0
        for place, link in enumerate(members):
            for lane in range(lanes):
                free[place, lane] = weight[link, lane]
            if overlap:
                for edge in range(starts[link], starts[link + 1]):
                    other = np.uint64(neighbours[edge])
                    for lane in range(lanes):
                        free[place, lane] *= 1 - schedule[other, lane]
        solve_diagram(nodes[ends[window + 1] : ends[window + 3]], members, free, schedule)


@kernel
def _shares(table: Floats, weight: Floats) -> Floats:
    """Each link's share of the weight around it: a better greedy order than the weight itself."""
    starts = ints(table, _STARTS)
    neighbours = ints(table, _NEIGHBOURS)
    positive = np.maximum(weight, 0.0)
    around = positive + 1e-300
    for link in range(len(weight)):
        for other in neighbours[starts[link] : starts[link + 1]]:
            for lane in range(weight.shape[1]):
                around[link, lane] += positive[np.uint64(other), lane]
    return positive / around


@kernel
def choose(table: Floats, weight: Floats, schedule: Floats) -> None:
    overlap = ints(table, _IS_EXACT)[0] == 0
    if overlap:
        admit(table, _shares(table, weight), schedule)
    _solve_windows(table, weight, schedule, overlap)
    if overlap:
        _fill(table, weight, schedule)

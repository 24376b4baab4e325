"""Heavy independent sets in a graph of any size, a window of up to 64 links at a time.

A connected part of up to 64 links is one window, solved exactly. A larger part is covered by
overlapping windows: from a greedy start, each in turn is solved exactly with the rest held fixed.
"""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.compiled.kernels import ints, kernel, pack
from laes_gym.network.interference.diagrams import MOST_DIAGRAM_LINKS, build_diagram, solve_diagram

_MOST_EXACT_NODES, _MOST_WINDOW_NODES = 20_000_000, 4000
_COVERS = 3
# The table's sections.
_STARTS, _NEIGHBOURS, _WINDOWS, _MEMBERS, _NODES, _IS_EXACT = range(6)


def _diagram_of(adjacency: Any, members: Ints, most_nodes: int, starts: int) -> Ints | None:
    place = {link: index for index, link in enumerate(members.tolist())}
    masks = [
        sum(1 << place[other] for other in _around(adjacency, link) if other in place)
        for link in place
    ]
    return build_diagram(masks, most_nodes, starts)


def _around(adjacency: Any, link: int) -> list[int]:
    around: list[int] = adjacency.indices[
        adjacency.indptr[link] : adjacency.indptr[link + 1]
    ].tolist()
    return around


def _neighbourhood(adjacency: Any, centre: int) -> Ints:
    """A tight group around a link: next comes the one with the most of its neighbours inside."""
    members: list[int] = []
    inside: dict[int, int] = {}
    queue = [(0.0, centre)]
    while queue and len(members) < MOST_DIAGRAM_LINKS:
        link = heapq.heappop(queue)[1]
        if link not in members:
            members.append(link)
            for other in _around(adjacency, link):
                inside[other] = inside.get(other, 0) + 1
                degree = adjacency.indptr[other + 1] - adjacency.indptr[other]
                heapq.heappush(queue, (-inside[other] / degree, other))
    return np.array(members)


def _overlapping_windows(adjacency: Any, part: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Windows until each link has been in the inner half of several."""
    covered = np.zeros(adjacency.shape[0], np.int64)
    for cover in range(_COVERS):
        for centre in np.roll(part, cover * len(part) // _COVERS).tolist():
            if covered[centre] <= cover:
                members = _neighbourhood(adjacency, centre)
                while (nodes := _diagram_of(adjacency, members, _MOST_WINDOW_NODES, 0)) is None:
                    members = members[: len(members) * 3 // 4]
                covered[members[: len(members) * 2 // 3]] += 1
                yield members, nodes


def _connected_parts(adjacency: Any) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(adjacency, directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def is_exact(adjacency: Any) -> bool:
    return max(map(len, _connected_parts(adjacency))) <= MOST_DIAGRAM_LINKS


def solver_table(adjacency: Any) -> Floats:
    """The table that `choose` and `admit` read, for a sparse adjacency matrix."""
    windows: list[tuple[Ints, Ints]] = []
    for part in _connected_parts(adjacency):
        if len(part) > MOST_DIAGRAM_LINKS:
            windows += _overlapping_windows(adjacency, part)
        elif (nodes := _diagram_of(adjacency, part, _MOST_EXACT_NODES, len(part) // 8)) is not None:
            windows.append((part, nodes))
        else:
            raise LaesError("This conflict graph is too tangled to solve; leave out a few links.")
    ends = np.cumsum([(0, 0)] + [(len(members), nodes.size) for members, nodes in windows], axis=0)
    sections = (
        adjacency.indptr,
        adjacency.indices,
        ends,
        *map(np.concatenate, zip(*windows, strict=True)),
    )
    return pack(*(np.asarray(section, np.int64) for section in (*sections, [is_exact(adjacency)])))


@kernel
def _fill(table: Floats, weight: Floats, schedule: Floats) -> None:
    """Add each link that still fits, the heaviest first."""
    starts, neighbours = ints(table, _STARTS), ints(table, _NEIGHBOURS)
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
    starts, neighbours = ints(table, _STARTS), ints(table, _NEIGHBOURS)
    ends, all_members, nodes = ints(table, _WINDOWS), ints(table, _MEMBERS), ints(table, _NODES)
    lanes = weight.shape[1]
    free = np.empty((MOST_DIAGRAM_LINKS, lanes))
    for at in range(0, len(ends) - 2, 2):
        members = all_members[ends[at] : ends[at + 2]]
        for link in members:
            for lane in range(lanes):
                schedule[link, lane] = 0
        for place, link in enumerate(members):
            for lane in range(lanes):
                free[place, lane] = weight[link, lane]
            for edge in range(starts[link], starts[link + 1] if overlap else 0):
                other = np.uint64(neighbours[edge])
                for lane in range(lanes):
                    free[place, lane] *= 1 - schedule[other, lane]
        solve_diagram(nodes[ends[at + 1] : ends[at + 3]], members, free, schedule)


@kernel
def _shares(table: Floats, weight: Floats) -> Floats:
    """Each link's share of the weight around it: a better greedy order than the weight itself."""
    starts, neighbours = ints(table, _STARTS), ints(table, _NEIGHBOURS)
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

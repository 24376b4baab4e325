"""Exact maximum-weight independent sets of up to 64 links, by decision diagram.

Take the links in a fixed order. A node is a set of links still allowed; its first link is either
skipped, or taken and its neighbours dropped. Which sets arise does not depend on the weights, so
the diagram is built once. A solve is then one pass over it, with no search, for all lanes at once.
"""

from collections.abc import Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.compiled.kernels import kernel

MOST_DIAGRAM_LINKS = 64  # A set of links is the bits of one 64-bit word.
# A node's columns. Node 0 is the empty set, children come before parents, and the root is last.
LINK, SKIP, TAKE = range(3)
_MOST_WORKING_CELLS = 2**17


def _sweep(
    neighbours: Sequence[int], order: Sequence[int] | None, most_nodes: int
) -> list[tuple[int, Keys]] | None:
    """Each link with the sets that decide on it. With no order, the rarest link goes next."""
    sets = np.array([(1 << len(neighbours)) - 1], np.uint64)
    levels: list[tuple[int, Keys]] = []
    for step in range(len(neighbours)):
        if order is None:
            bits = np.unpackbits(sets.astype("<u8").view(np.uint8), bitorder="little")
            counts = bits.reshape(-1, 64).sum(axis=0)
            link = int(np.where(counts > 0, counts, len(sets) + 1).argmin())
        else:
            link = order[step]
        bit = np.uint64(1 << link)
        deciding = sets[sets & bit > 0]
        levels.append((link, deciding))
        most_nodes -= len(deciding)
        if most_nodes < 0:
            return None
        sets = np.sort(np.append(sets & ~bit, deciding & ~(bit | np.uint64(neighbours[link]))))
        sets = sets[np.append(True, sets[1:] != sets[:-1])]
    return levels


def _narrow_order(neighbours: Sequence[int], first: int) -> tuple[float, list[int]]:
    """A guess at the cost of an order that keeps the frontier small, and that order.

    The frontier is the undecided links next to decided ones, and the diagram's width grows
    exponentially with it. This is the greedy heuristic for path width. Sets of links are bits.
    """
    order = [first]
    cost = 0.0
    undecided = ((1 << len(neighbours)) - 1) ^ (1 << first)
    touched = neighbours[first]

    def frontier_and_degree(link: int) -> tuple[int, int]:
        frontier = (touched | neighbours[link]) & undecided & ~(1 << link)
        return frontier.bit_count(), (neighbours[link] & undecided).bit_count()

    while undecided:
        candidates = (link for link in range(len(neighbours)) if undecided >> link & 1)
        link = min(candidates, key=frontier_and_degree)
        order.append(link)
        undecided ^= 1 << link
        touched |= neighbours[link]
        cost += 1.5 ** (touched & undecided).bit_count()
    return cost, order


def build_diagram(neighbours: Sequence[int], most_nodes: int, starts: int) -> Ints | None:
    """The smallest diagram found, nodes x 3, or None if each has over `most_nodes` nodes.

    `neighbours` has a bit mask for each link. Orders are tried from `starts` different links.
    """
    firsts = sorted(range(len(neighbours)), key=lambda link: neighbours[link].bit_count())[:starts]
    orders = [
        order for _, order in sorted(_narrow_order(neighbours, first) for first in firsts)[:3]
    ]
    best = None
    for order in (None, *orders, *(order[::-1] for order in orders)):
        if levels := _sweep(neighbours, order, most_nodes):
            best = levels[::-1]
            most_nodes = sum(len(sets) for _, sets in levels) - 1
    if best is None:
        return None
    sets = np.concatenate([np.zeros(1, np.uint64), *(sets for _, sets in best)])
    links = np.repeat([0, *(link for link, _ in best)], [1, *(len(sets) for _, sets in best)])
    skipped = sets & ~(np.uint64(1) << links.astype(np.uint64))
    taken = skipped & ~np.array(neighbours, np.uint64)[links]
    by_set = np.argsort(sets)
    children = by_set[np.searchsorted(sets[by_set], [skipped, taken])]
    return np.column_stack([links, *children]).astype(np.int64)


@kernel
def solve_diagram(nodes: Ints, members: Ints, weight: Floats, schedule: Floats) -> None:
    """Add to `schedule` the heaviest independent set of `members`; `weight` is members x lanes.

    `nodes` is the diagram, flattened. On a tie the link is taken, so the set is always maximal.
    """
    count = len(nodes) // 3
    lanes = weight.shape[1]
    width = min(lanes, _MOST_WORKING_CELLS // count)
    width = width if width >= 4 else 1
    best = np.empty((count, width))
    best[0] = 0
    for first in range(0, lanes, width):
        busy = min(width, lanes - first)
        for node in range(1, count):
            link = np.uint64(nodes[3 * node + LINK])
            skip = np.uint64(nodes[3 * node + SKIP])
            take = np.uint64(nodes[3 * node + TAKE])
            if width == 1:
                best[node, 0] = max(best[skip, 0], best[take, 0] + weight[link, np.uint64(first)])
                continue
            for lane in range(busy):
                taken = best[take, lane] + weight[link, np.uint64(first + lane)]
                best[node, lane] = max(best[skip, lane], taken)
        for lane in range(busy):
            node = count - 1
            while node:
                place = nodes[3 * node + LINK]
                after = nodes[3 * node + TAKE]
                gain = weight[place, first + lane]
                if gain > 0 and best[after, lane] + gain >= best[node, lane]:
                    schedule[members[place], first + lane] = 1
                    node = after
                else:
                    node = nodes[3 * node + SKIP]

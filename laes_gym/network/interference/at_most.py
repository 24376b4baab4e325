"""The interference of the paper's experiments: any K links at a time."""

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled.dispatch import Kernel
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.network.interference.base import Interference

# Up to this K, K vector operations a link cost less than a selection for each lane.
_FEW = 12


@inlined
def _rank(weight: Floats, count: int, top: Floats) -> None:
    """Let each weight sink through `top`, a sorted list of the greatest so far: two at least."""
    links, lanes = weight.shape
    for link in range(links):
        for rank in range(count - 1, 1, -1):
            for lane in range(lanes):
                top[rank, lane] = max(top[rank, lane], min(top[rank - 1, lane], weight[link, lane]))
        for lane in range(lanes):
            new = weight[link, lane]
            greatest = top[0, lane]
            top[1, lane] = max(top[1, lane], min(greatest, new))
            top[0, lane] = max(greatest, new)


@inlined
def _cut_by_selection(weight: Floats, count: int, cut: Floats, ties: Floats) -> None:
    """Quickselect with no branch in its inner loop: time linear in the number of links."""
    links, lanes = weight.shape
    sides = np.empty((4, links))
    for lane in range(lanes):
        source = 0
        size = 0
        wanted = count
        for link in range(links):
            sides[0, np.uint64(size)] = weight[link, lane]
            size += weight[link, lane] > 0
        while size >= wanted:
            a = sides[source, 0]
            b = sides[source, size // 2]
            c = sides[source, size - 1]
            pivot = max(min(a, b), min(max(a, b), c))
            high, low = (2, 3) if source < 2 else (0, 1)
            above = below = 0
            for index in range(size):
                candidate = sides[source, index]
                sides[high, np.uint64(above)] = sides[low, np.uint64(below)] = candidate
                above += candidate > pivot
                below += candidate < pivot
            if above >= wanted:
                source = high
                size = above
            elif size - below < wanted:
                wanted -= size - below
                source = low
                size = below
            else:
                cut[lane] = pivot
                ties[lane] = wanted - above
                break


@inlined
def _take_from_cut(weight: Floats, top: Floats, schedule: Floats) -> bool:
    """Take every positive weight that is among the `top`. False if ties made those too many."""
    cut = top[-1]
    excess = 0
    for link in range(len(weight)):
        for lane in range(len(cut)):
            is_taken = (weight[link, lane] >= cut[lane]) & (weight[link, lane] > 0)
            schedule[link, lane] = 1.0 if is_taken else 0.0
            excess += is_taken
    for rank in range(len(top)):
        for lane in range(len(cut)):
            excess -= top[rank, lane] > 0
    return excess == 0


@kernel
def _choose(table: Floats, weight: Floats, schedule: Floats) -> None:
    """Take the weights above the K-th greatest (the cut), and the first `ties` that equal it."""
    links, lanes = weight.shape
    count = min(int(table[0]), links)
    top = np.zeros((count + 2 if count <= _FEW else 2, lanes))
    cut = top[count - 1 if count <= _FEW else 0]
    ties = top[-1]
    if count <= _FEW:
        _rank(weight, count, top)
        if _take_from_cut(weight, top[:count], schedule):
            return
        for rank in range(count):
            for lane in range(lanes):
                ties[lane] += 1.0 if (top[rank, lane] == cut[lane]) & (cut[lane] > 0) else 0.0
    else:
        _cut_by_selection(weight, count, cut, ties)
    for link in range(links):
        for lane in range(lanes):
            tied = (weight[link, lane] == cut[lane]) & (ties[lane] > 0)
            schedule[link, lane] = 1.0 if tied | (weight[link, lane] > cut[lane]) else 0.0
            ties[lane] -= 1.0 if tied else 0.0


@kernel
def _heaviest(table: Floats, weight: Floats, total: Floats) -> None:
    count = int(table[0])
    lanes = weight.shape[1]
    top = np.zeros((count + 1, lanes))
    _rank(weight, count, top)
    for rank in range(count):
        for lane in range(lanes):
            total[0, lane] += top[rank, lane]


class AtMost(Interference, stored_as="at_most"):
    """Interference under which any few links may send together.

    Args:
        count: The most links that send in one slot.

    Example:
        >>> laes_gym.AtMost(2).best([1, 5, 3]).tolist()
        [False, True, True]
    """

    choose = admit = staticmethod(_choose)

    def __init__(self, count: int) -> None:
        self.count = checks.whole("AtMost's count", count, 1, MOST_LINKS)
        self.table = np.array([float(self.count)])

    def heaviest(self) -> Kernel | None:
        return _heaviest if self.count <= _FEW else None

    def room(self, schedules: Bools) -> Bools:
        room: Bools = ~schedules & (schedules.sum(axis=1, keepdims=True) < self.count)
        return room

    def limits(self, links: int) -> list[tuple[list[int], int]]:
        return [(list(range(links)), self.count)]

    def arguments(self) -> dict[str, object]:
        return {"count": self.count}

    def __repr__(self) -> str:
        return f"AtMost({self.count})"

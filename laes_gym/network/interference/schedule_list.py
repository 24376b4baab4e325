"""Interference given as an explicit list of schedules."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.tables import ints, octets, pack
from laes_gym.network.interference.base import Interference, LinkIndex
from laes_gym.network.interference.from_function import fullest_schedules


@kernel
def _choose(table: Floats, weight: Floats, schedule: Floats) -> None:
    starts = ints(table, 0)
    members = ints(table, 1)
    schedule[:] = 0
    for lane in range(weight.shape[1]):
        # Among equal sums the fuller schedule wins, so that rounding drops no tiny weight.
        best = (0.0, 0)
        winner = 0
        for listed in range(len(starts) - 1):
            total = 0.0
            size = 0
            for link in members[starts[listed] : starts[listed + 1]]:
                total += max(weight[link, lane], 0.0)
                size += weight[link, lane] > 0
            if (total, size) > best:
                best = (total, size)
                winner = listed
        for link in members[starts[winner] : starts[winner + 1]]:
            schedule[link, lane] = weight[link, lane] > 0


@kernel
def _admit(table: Floats, weight: Floats, schedule: Floats) -> None:
    listed = len(ints(table, 0)) - 1
    holds = octets(table, 2)
    schedule[:] = 0
    for lane in range(weight.shape[1]):
        possible = np.ones(listed, np.uint8)
        for link in np.argsort(-weight[:, lane]):
            remaining = possible & holds[link * listed : (link + 1) * listed]
            if weight[link, lane] > 0 and remaining.any():
                possible = remaining
                schedule[link, lane] = 1


class ScheduleList(Interference, stored_as="schedule_list"):
    """Interference under which the listed schedules are feasible, and so is any part of one.

    Args:
        links: Their number, or their names.
        schedules: Lists of links, by index or by name; or a boolean array, schedules x links.

    Example:
        >>> laes_gym.ScheduleList(3, [[0, 1], [2]]).best([2, 2, 3]).tolist()
        [True, True, False]
    """

    choose = staticmethod(_choose)
    admit = staticmethod(_admit)

    def __init__(self, links: int | Iterable[Any], schedules: Iterable[Iterable[Any]]) -> None:
        index = LinkIndex(links)
        self.links = index.count
        self.names = index.names
        self.numbered = index.numbered
        try:
            rows = [list(schedule) for schedule in schedules]
        except TypeError:
            raise LaesError("schedules must be lists of links, as in [[0, 1], [2]].") from None
        self.listed: Bools = np.zeros((len(rows), index.count), bool)
        for listed, row in zip(self.listed, rows, strict=True):
            if len(row) == index.count and all(isinstance(entry, bool | np.bool_) for entry in row):
                listed[:] = row
                continue
            listed[[index(link) for link in row]] = True
            if listed.sum() != len(row):
                raise LaesError(
                    f"The schedule {row} names a link twice. List the links that send, "
                    "or give a row of True and False."
                )
        if not self.listed.any():
            raise LaesError("No schedule has a link in it; list at least one.")
        self.listed.flags.writeable = False
        starts = np.append(0, np.cumsum(self.listed.sum(axis=1)))
        self.table = pack(starts, np.nonzero(self.listed)[1], self.listed.T)

    @classmethod
    def from_rule(
        cls, links: int | Iterable[Hashable], fits: Callable[[Bools], object]
    ) -> "ScheduleList":
        """List the schedules that a rule allows, such as a limit on the SINR.

        Args:
            links: Their number, or their names.
            fits: Takes a boolean for each link, and says whether those may send together.
                Every part of a schedule that fits must fit too. The rule is not kept.

        Returns:
            The list.
        """
        listed_links = list(links) if isinstance(links, Iterable) else links
        return cls(listed_links, fullest_schedules(LinkIndex(listed_links).count, fits))

    def steps(self) -> int:
        return int(self.listed.sum())

    def room(self, schedules: Bools) -> Bools:
        from scipy import sparse

        # A link may join a schedule if some listed schedule holds them both. `shared` counts the
        # links that each pair of a schedule and a listed one has in common.
        listed = sparse.csr_array(self.listed, dtype=np.int32)
        shared = (sparse.csr_array(schedules, dtype=np.int32) @ listed.T).tocoo()
        is_subset = shared.data == schedules.sum(axis=1)[shared.row]
        shared.data = is_subset.astype(np.int32)
        room: Bools = (shared.tocsr() @ listed).toarray() > 0
        room[~schedules.any(axis=1)] = self.listed.any(axis=0)
        return room & ~schedules

    def limits(self, links: int) -> list[tuple[list[int], int]]:
        # Around each link, the links that it never sends with; and all links together.
        groups = [np.ones(links, bool)]
        groups += list(~self.room(np.eye(links, dtype=bool)))
        return [
            (np.flatnonzero(group).tolist(), int(self.listed[:, group].sum(axis=1).max()))
            for group in np.unique(groups, axis=0)
        ]

    def arguments(self) -> dict[str, object]:
        return {"links": self.names or self.links, "schedules": self.listed}

    def reordered(self, order: Ints) -> Self:
        names = [self.names[link] for link in order] if self.names else len(order)
        return type(self)(names, self.listed[:, order])

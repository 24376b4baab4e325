"""Which links may send together: the paper's set of feasible schedules."""

import numbers
from collections.abc import Hashable, Iterable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block, Kernel, Stage, address, call_choose, with_numbers
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import COLLIDED, RIVALS, SENT, WEIGHT
from laes_gym.network.part import Names, Part, link_names

MOST_SCHEDULES = 100_000
MOST_SCHEDULE_CELLS = 20_000_000


class TooManySchedulesError(LaesError):
    """The feasible schedules are too many to list."""


@stage
def _all_collide(table: Floats, block: Block) -> None:
    """Every transmission of a slot fails, unless all of them fit together."""
    sent = block.state[SENT]
    admitted = block.state[WEIGHT]
    collided = block.state[COLLIDED]
    call_choose(int(table[0]), (block.interference, sent, admitted))
    links, lanes = sent.shape
    left_out = np.zeros(lanes)
    for link in range(links):
        for lane in range(lanes):
            left_out[lane] += sent[link, lane] - admitted[link, lane]
    for link in range(links):
        for lane in range(lanes):
            collided[link, lane] = sent[link, lane] if left_out[lane] else 0.0


@stage
def _count_all_rivals(table: Floats, block: Block) -> None:
    sent = block.state[SENT]
    rivals = block.state[RIVALS]
    links, lanes = sent.shape
    for lane in range(lanes):
        senders = 0.0
        for link in range(links):
            senders += sent[link, lane]
        for link in range(links):
            rivals[link, lane] = min(senders - sent[link, lane], 2.0)


class Interference(Part):
    """A set of schedules in which every part of a feasible schedule is feasible.

    Two kernels take (table, weights, schedule), both arrays links x lanes, and leave out links
    whose weight is not above 0. `choose` finds the heaviest schedule. `admit` takes links in order
    of weight while they fit, and so looks at nothing but that order.
    """

    choose: ClassVar[Kernel]
    admit: ClassVar[Kernel]
    numbered = False
    """Whether its links were given numbers as labels."""
    exact: bool = True
    """Whether `best` is sure to find the greatest weight."""

    def best(self, weights: ArrayLike) -> Bools:
        """The feasible schedule of greatest weight, as a boolean a link (or for each row).

        Links whose weight is 0 or less are left out.
        """
        rows = checks.number_array("weights", weights, 2 if np.ndim(weights) > 1 else 1)
        if self.links not in (None, rows.shape[-1]):
            raise LaesError(f"There are {rows.shape[-1]} weights for {self.links} links.")
        lanes = np.atleast_2d(rows).T.copy()
        schedule = np.empty_like(lanes)
        type(self).choose(self.table, lanes, schedule)
        return schedule.T.astype(bool, order="C").reshape(rows.shape)

    def heaviest(self) -> Kernel | None:
        """A kernel that adds the greatest weight to a row, where that is quicker than `choose`."""
        return None

    def collisions(self) -> Stage:
        """The stage that fills COLLIDED from SENT, where infeasible actions are played."""
        return with_numbers(_all_collide, address(type(self).admit, "choose"))

    def rivals(self) -> Stage:
        """The stage that fills RIVALS from SENT. Here every other link may interfere."""
        return Stage(_count_all_rivals)

    def steps(self) -> int:
        """About how many steps `choose` takes for one run, where that is over a few per link."""
        return 0

    def room(self, schedules: Bools) -> Bools:
        """For each feasible schedule (a row), the links that could each still join it."""
        raise NotImplementedError

    def limits(self, links: int) -> list[tuple[list[int], int]]:
        """Groups of links, each with a number that no feasible schedule exceeds in that group."""
        raise NotImplementedError

    def solved_exactly(self) -> "Interference":
        """One whose heaviest schedule is found exactly, and which allows all that this one does."""
        return self

    def most_at_once(self, links: int) -> int:
        """The size of the largest schedule: the paper's |S|max."""
        return int(self.best(np.ones(links)).sum())

    def schedules(self, links: int) -> Bools:
        """Every feasible schedule: the idle one, then by size, then by their lowest links."""
        most = min(MOST_SCHEDULES, MOST_SCHEDULE_CELLS // links)
        by_size = [np.zeros((1, links), bool)]
        last = np.array([-1])
        while len(last):
            joins = self.room(by_size[-1]) & (np.arange(links) > last[:, None])
            if sum(map(len, by_size)) + joins.sum() > most:
                raise TooManySchedulesError(
                    f"This network has over {most:,} feasible schedules, too many to list for "
                    'action="discrete". Use action="priority" or action="binary".'
                )
            parent, last = np.nonzero(joins)
            by_size.append(by_size[-1][parent])
            by_size[-1][np.arange(len(last)), last] = True
        return np.concatenate(by_size)


class LinkIndex:
    """Finds links given by index or by name. `links` is their number, or their names."""

    def __init__(self, links: int | Iterable[Hashable]) -> None:
        self.names: Names | None = None
        link_names_given = (
            list(links) if isinstance(links, Iterable) and not isinstance(links, str) else None
        )
        self.count = checks.whole(
            "links", links if link_names_given is None else len(link_names_given), 1, MOST_LINKS
        )
        self.names = link_names(link_names_given, self.count)
        self._by_name = {name: index for index, name in enumerate(self.names or ())}
        # Where links are labelled by numbers, a number means that label and not a position.
        self.numbered = any(isinstance(label, numbers.Integral) for label in link_names_given or ())

    def __call__(self, link: Hashable) -> int:
        if isinstance(link, numbers.Integral) and not self.numbered:
            if isinstance(link, bool) or not 0 <= int(link) < self.count:
                raise LaesError(f"Unknown link {link}: links are numbered 0 to {self.count - 1}.")
            if self.names and self._by_name.get(str(link), link) != link:
                raise LaesError(
                    f"The number {link} may be a link's name, or a place counted from 0. Write the "
                    f'name in quotes: "{link}", or "{self.names[int(link)]}" for that place.'
                )
            return int(link)
        if self.names is None:
            raise LaesError(f"Unknown link {link!r}: these links have numbers and no names.")
        if str(link) not in self._by_name:
            raise LaesError(f"Unknown link {link!r}. {checks.suggestion(link, self.names)}")
        return self._by_name[str(link)]

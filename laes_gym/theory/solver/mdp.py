"""One link's Markov decision process (MDP), as users get it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.theory.solver.policies import Process
from laes_gym.theory.solver.whittle import whittle_indices


class LinkMDP:
    """A link's MDP, as plain arrays. A state is what the link has as the scheduler decides.

    Where the link cannot send, or is seen to be OFF, an action that sends does what idling does.
    """

    def __init__(
        self,
        names: Sequence[str],
        actions: Sequence[Mapping[str, int]],
        values: Floats,
        start: Floats,
        caps: Mapping[str, int],
        moves: Any,
        rewards: Floats,
    ) -> None:
        self.names, self.values, self.caps = list(names), values, dict(caps)
        self.actions = [dict(it) for it in actions]
        """Such as {"sent": 1, "level": 2}. The first idles."""
        self.start = start
        """The probability of each state in the first slot."""
        columns, size = dict(zip(names, values.T, strict=True)), len(values)
        has_packet = columns.get("can_send", columns.get("waiting", np.ones(size))) > 0
        self.is_ready: Bools = has_packet & (columns.get("channel", 1) > 0)
        sends = np.array([it["sent"] for it in actions], float)
        self.process = Process(moves, rewards, sends, (sends == 0)[:, None] | self.is_ready, start)
        # A discrete or binary action may send on an OFF channel, which a mechanism can reward.
        self.wasteful = self.process._replace(allowed=(sends == 0)[:, None] | has_packet)

    @classmethod
    def reachable(
        cls,
        names: Sequence[str],
        actions: Sequence[Mapping[str, int]],
        values: Floats,
        start: tuple[Ints, Floats],
        caps: Mapping[str, int],
        *cases: Any,
    ) -> "LinkMDP":
        """From cases (source, target, probability, reward), the states that the start can reach."""
        from scipy import sparse

        (sources, targets, chances, rewards), count, size = cases, len(actions), len(values)
        ends = (
            np.append(sources // count, np.full(len(start[0]), size)),
            np.append(targets, start[0]),
        )
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
        kept = sparse.csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:]
        kept = kept[np.lexsort(values[kept].T[::-1])]
        rows = (np.arange(count)[:, None] + kept * count).ravel()
        moves = sparse.csr_array((chances, (sources, targets)), shape=(size * count, size))
        moves.sum_duplicates()  # SciPy 1.13.0 leaves them.
        expected = np.bincount(sources, chances * rewards, size * count)[rows].reshape(count, -1)
        first = np.bincount(*start, size)[kept].astype(float)
        return cls(names, actions, values[kept], first, caps, moves[rows][:, kept], expected)

    @functools.cached_property
    def states(self) -> dict[str, Any]:
        """Each quantity's value in each state. That of an array is states x items."""
        found: dict[str, list[Any]] = {}
        for name, column in zip(self.names, self.values.T, strict=True):
            found.setdefault(name.partition("[")[0], []).append(column)
        arrays = {
            name: it[0] if name in self.names else np.column_stack(it) for name, it in found.items()
        }
        return {name: it if (it % 1).any() else it.astype(int) for name, it in arrays.items()}

    def _played(self) -> Any:
        """For each action and state, the row of the action that is played."""
        count, size = self.process.rewards.shape
        actions = np.arange(count)[:, None]
        return np.where(self.process.allowed, actions, actions % (count // 2)) * size + np.arange(
            size
        )

    @functools.cached_property
    def transitions(self) -> list[Any]:
        """A SciPy sparse matrix for each action, from the state of a row to that of a column."""
        from scipy import sparse

        return [sparse.csr_matrix(self.process.moves[rows]) for rows in self._played()]

    @functools.cached_property
    def rewards(self) -> Floats:
        """States x actions: the link's expected part of the slot's reward, before any price."""
        return np.ascontiguousarray(self.process.rewards.ravel()[self._played()].T)

    def matching(self, values: Mapping[str, Any]) -> Bools:
        found = np.ones(len(self.values), bool)
        for name, value in values.items():
            column = self.states[checks.one_of("quantity of this link's state", name, self.states)]
            found &= np.isclose(column, value, 1e-9, 0).reshape(len(found), -1).all(axis=1)
        return found

    def find(self, **values: Any) -> int:
        """The number of the one state that has these values, as in `find(age=10, charge=3)`."""
        found = np.flatnonzero(self.matching(values))
        if len(found) == 1:
            return int(found[0])
        if not len(found):
            ranges = (
                f"{it} is {self.states[it].min():g} to {self.states[it].max():g}"
                for it in self.states
            )
            raise LaesError(f"No state has {values}. Here {', '.join(ranges)}.")
        free = [name for name, it in self.states.items() if (it[found] != it[found[0]]).any()]
        raise LaesError(f"{len(found)} states have {values}. Give also {', '.join(free)}.")

    @functools.cached_property
    def whittle(self) -> Floats | None:
        """For each state, the price at which sending and idling are equally good.

        It is NaN where the link cannot send, and None if the link is not indexable. Near a cap it
        is that of the capped link.
        """
        # As in any restless bandit, sending is priced even where it does nothing.
        rows, everywhere = self._played().ravel(), np.ones_like(self.process.allowed)
        bandit = Process(
            self.process.moves[rows], self.rewards.T, self.process.sends, everywhere, self.start
        )
        indices = whittle_indices(bandit)
        return None if indices is None else np.where(self.is_ready, indices, np.nan)

    @property
    def indexable(self) -> bool:
        """Whether a higher price never makes the link send in a state in which it idled."""
        return self.whittle is not None

    def __repr__(self) -> str:
        return f"LinkMDP({len(self.values):,} states of {', '.join(self.states)})"

"""An MDP as users get it, or bring it as matrices."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints, Sparse
from laes_gym.base.errors import LaesError
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm
from laes_gym.theory.mdp.budget import Budget
from laes_gym.theory.mdp.checked import checked_arm
from laes_gym.theory.mdp.whittle import whittle_indices

WHITTLE_SECONDS = 300


class MDP:
    """A Markov decision process: one link, or one arm of a restless bandit.

    Args:
        transitions: A dense or sparse matrix for each action, from the state of a row to that of
            a column.
        rewards: States x actions.
        sends: For each action, whether it uses the medium. Default: all but the first.
        start: The distribution of the first state. Default: uniform.

    Example:
        >>> idle = [[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]]
        >>> send = [[1, 0, 0]] * 3
        >>> arm = laes_gym.theory.MDP([idle, send], rewards=[[0, 0], [0, 1], [4, 2]])
        >>> arm.whittle.round(2).tolist()
        [-3.24, -3.5, -3.8]
    """

    def __init__(
        self,
        transitions: Sequence[ArrayLike | Sparse],
        rewards: ArrayLike,
        sends: ArrayLike | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        arm = checked_arm(transitions, rewards, sends, start)
        actions = [{"sent": int(sent)} for sent in arm.sends]
        self._describe(arm, actions, ["state"], np.arange(float(arm.size))[:, None], {})

    def _describe(
        self,
        arm: Arm,
        actions: Sequence[Mapping[str, int]],
        names: Sequence[str],
        values: Floats,
        caps: Mapping[str, int],
    ) -> None:
        """The arm may have further actions after these, which only the solver uses."""
        self._arm = arm
        self.actions = [dict(action) for action in actions]
        """Such as {"sent": 1, "level": 2}."""
        self.sends: Bools = arm.sends[: len(actions)]
        """For each action, whether it uses the medium."""
        self.start = arm.start.copy()
        """The probability of each state in the first slot."""
        self.is_ready: Bools = np.asarray(arm.allowed[arm.sends].any(axis=0))
        """For each state, whether the link can send."""
        self.names = list(names)
        self.values = values
        self.caps = dict(caps)

    @functools.cached_property
    def states(self) -> dict[str, NDArray[Any]]:
        """Each quantity's value in each state. That of an array is states x items."""
        columns: dict[str, list[Floats]] = {}
        for name, column in zip(self.names, self.values.T, strict=True):
            columns.setdefault(name.partition("[")[0], []).append(column)
        states = {}
        for name, parts in columns.items():
            values = parts[0] if name in self.names else np.column_stack(parts)
            states[name] = values if (values % 1).any() else values.astype(int)
        return states

    def _played_actions(self) -> Ints:
        """[action, state]. Where a link cannot send, it idles with the same choices."""
        count = len(self.actions)
        actions = np.arange(count)[:, None]
        return np.where(self._arm.allowed[:count], actions, actions - count // 2)

    @functools.cached_property
    def transitions(self) -> list[Sparse]:
        """A SciPy sparse matrix for each action, from the state of a row to that of a column."""
        from scipy import sparse

        return [sparse.csr_matrix(self._arm.chain(played)) for played in self._played_actions()]

    @functools.cached_property
    def rewards(self) -> Floats:
        """States x actions: the link's expected part of the slot's reward, before any price."""
        return np.take_along_axis(self._arm.rewards, self._played_actions(), axis=0).T.copy()

    def matching(self, values: Mapping[str, ArrayLike]) -> Bools:
        """For each state, whether it has these values."""
        matches = np.ones(len(self.values), bool)
        for name, value in values.items():
            column = self.states[checks.one_of("quantity of this link's state", name, self.states)]
            matches &= np.isclose(column, value, 1e-9, 0).reshape(len(matches), -1).all(axis=1)
        return matches

    def find(self, **values: ArrayLike) -> int:
        """The number of the one state that has these values, as in `find(age=10, charge=3)`."""
        matches = np.flatnonzero(self.matching(values))
        if len(matches) == 1:
            return int(matches[0])
        columns = self.states.items()
        if not len(matches):
            ranges = (f"{name} is {column.min():g} to {column.max():g}" for name, column in columns)
            raise LaesError(f"No state has {values}. Here {', '.join(ranges)}.")
        free = [name for name, column in columns if (column[matches] != column[matches[0]]).any()]
        raise LaesError(f"{len(matches)} states have {values}. Give also {', '.join(free)}.")

    @functools.cached_property
    def whittle(self) -> Floats | None:
        """For each state, the price at which sending and idling are equally good.

        It is NaN where the link cannot send, and None if the link is not indexable. Near a cap it
        is that of the capped link.
        """
        # As in any restless bandit, sending is priced even where it does nothing.
        arm = self._arm
        played = self._played_actions()
        bandit = Arm(
            arm.transitions[(played * arm.size + np.arange(arm.size)).ravel()],
            np.take_along_axis(arm.rewards, played, axis=0),
            {TRANSMISSIONS: arm.costs[TRANSMISSIONS][: len(played)]},
            np.ones(played.shape, bool),
            arm.start,
        )
        indices = whittle_indices(bandit, Budget(WHITTLE_SECONDS))
        return None if indices is None else np.where(self.is_ready, indices, np.nan)

    @property
    def indexable(self) -> bool:
        """Whether a higher price never makes the link send in a state in which it idled."""
        return self.whittle is not None

    def __repr__(self) -> str:
        return f"MDP({len(self.values):,} states of {', '.join(self.states)})"


def arm_of(mdp: MDP) -> Arm:
    return mdp._arm

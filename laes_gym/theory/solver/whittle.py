"""Whittle indices and the test of indexability, by following the best policy as the price rises.

Between two prices the best policy changes in one state, and its values by a matrix of rank one.
That is the method of Gast, Gaujal and Khun (arXiv:2203.05207), here with sparse factors and with
any number of ways to send and to idle.
"""

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.terminal import progress_bar
from laes_gym.theory.solver.outcomes import UnsolvableError
from laes_gym.theory.solver.policies import DISCOUNT, Policy, Process

_UPDATES, _LEAST_SLOPE, _TIE = 96, 1e-7, 1e-6


class _ChangingPolicy:
    """A policy's values, kept up to date. Its matrix is factored anew after some changes."""

    def __init__(self, process: Process, actions: Ints) -> None:
        self._process, self.actions, size = process, actions, len(actions)
        self._columns, self._weights = np.zeros((_UPDATES, size)), np.zeros((_UPDATES, _UPDATES))
        # Each change of the matrix is one sparse row: the old action's entries, then the new one's.
        self._rows = np.zeros((_UPDATES, 2 * np.diff(process.moves.indptr).max()))
        self._places = np.zeros(self._rows.shape, np.int64)
        self._factor()

    def _factor(self) -> None:
        policy = Policy(self._process, self.actions)
        self._factors, self._count = policy.factors, 0
        self.gains = (
            policy.values - policy.values[:, None, self.actions, np.arange(len(self.actions))]
        )
        """What each action gains over the policy's: [reward or transmissions, action, state]."""

    def change(self, state: int, action: int) -> None:
        moves, size, count = self._process.moves, len(self.actions), self._count
        old, self.actions[state] = self.actions[state], action
        if count == _UPDATES:
            return self._factor()
        row, places, column = self._rows[count], self._places[count], np.zeros(size)
        row[:], column[state], width = 0, 1, len(row) // 2
        for first, sign, taken in ((0, DISCOUNT, old), (width, -DISCOUNT, action)):
            low, high = moves.indptr[taken * size + state :][:2]
            row[first : first + high - low] = sign * moves.data[low:high]
            places[first : first + high - low] = moves.indices[low:high]
        row[places == 0] = 0
        # The Sherman-Morrison formula, once for each change since the matrix was factored.
        columns, weights = self._columns[:count], self._weights[:count, :count]
        column = self._factors.solve(column)
        column -= weights @ np.sum(self._rows[:count] * column[self._places[:count]], 1) @ columns
        if not 1e-4 < (pivot := 1 + row @ column[places]) < 1e4:  # The recurrent classes change.
            return self._factor()
        self._weights[count, :count] = -(columns[:, places] @ row) @ weights / pivot
        self._weights[count, count], self._columns[count] = 1 / pivot, column
        self._count += 1
        column[0] = 0
        later = DISCOUNT * (moves @ column)
        effect = later.reshape(-1, size) - later[self.actions * size + np.arange(size)]
        step = self.gains[:, action, state].copy()
        self.gains[:, :, state] -= step[:, None]
        self.gains += (step / pivot)[:, None, None] * effect
        return None


def whittle_indices(process: Process) -> Floats | None:
    """For each state, the price above which the link idles. None if it is not indexable.

    Every action must be allowed in every state.
    """
    eager = process.eager()  # At a price of minus infinity, the link sends everywhere.
    policy, size, sends = _ChangingPolicy(process, eager.copy()), len(eager), process.sends
    scale = max(float(np.median(np.abs(process.rewards))), 1e-6 * np.abs(process.rewards).max())
    indices = np.full(size, np.inf)
    resumed, price = np.full(size, np.nan), -np.inf

    def is_apart(low: float, high: float) -> bool:
        return bool(high > low and high - low > _TIE * (scale + abs(high)))

    with progress_bar("Finding Whittle indices", size) as advance, np.errstate(all="ignore"):
        for _ in range(20 * process.allowed.size):
            reward, usage = policy.gains
            # An action that sends less catches up at some price; one that sends as much, at once.
            ties = np.where((usage < _LEAST_SLOPE) & (reward > _TIE * scale), -np.inf, np.inf)
            prices = np.where(usage < -_LEAST_SLOPE, reward / usage, ties)
            action, state = divmod(int(prices.argmin()), size)
            if prices[action, state] == np.inf:
                is_sending = sends[policy.actions] > 0
                return None if (is_sending & ~np.isnan(resumed)).any() else indices
            price, change = (
                max(price, prices[action, state]),
                sends[action] - sends[policy.actions[state]],
            )
            if change > 0:
                resumed[state] = price
            elif change < 0:
                if is_apart(indices[state], resumed[state]) and is_apart(resumed[state], price):
                    return None
                if not is_apart(indices[state], resumed[state]):
                    indices[state] = price
                advance(1)
            policy.change(state, action)
    raise UnsolvableError("The Whittle indices of this link are lost in rounding")

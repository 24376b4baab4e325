"""A *case* is one way for a slot to go: a row of numbers, with its probability."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base.arrays import Bools, Floats, Ints, Keys
from laes_gym.compiled.draws import mix
from laes_gym.theory.mdp.budget import UnsolvableError

_MOST_NUMBERS = 20_000_000  # Cases x columns: 160 MB of floats.

# Columns that the simulator does not have. No state can have one of these names.
CHANCE = "its chance"
SOURCE = "its source"  # The state and the action that it started from: state x actions + action.
ENDS = "its ends"  # Which ends of the intervals of probability it takes. 0 is none.
REWARD = "its reward"
LEAST_SUCCESS = "its least success"
GREATEST_SUCCESS = "its greatest success"
# These are the last fields of an `Outcome`, in order.
RESULT = "its result"
LEAST_RESULT = "its least result"
GREATEST_RESULT = "its greatest result"
HAS_CAPPED_COST = "its capped cost"
DOUBT = "its doubt"
OUTCOME_COLUMNS = (RESULT, LEAST_RESULT, GREATEST_RESULT, HAS_CAPPED_COST, DOUBT)
EXTRA_COLUMNS = (CHANCE, SOURCE, ENDS, REWARD, LEAST_SUCCESS, GREATEST_SUCCESS, *OUTCOME_COLUMNS)

END_COUNT = 3
"""An interval of probability is taken at its usual value, at its low end, or at its high end."""


def hashes(rows: Floats) -> Keys:
    """A 64-bit hash for each row, by which equal rows are found."""
    salts = mix(np.arange(1, rows.shape[1] + 1, dtype=np.uint64))
    without_minus_zero = np.ascontiguousarray(rows + 0.0)
    sums: Keys = mix(without_minus_zero.view(np.uint64) + salts).sum(axis=1, dtype=np.uint64)
    return sums


class Cases:
    """`cases["age"]` is a column."""

    def __init__(self, columns: Mapping[str, int], numbers: Floats) -> None:
        self._columns = columns
        self.numbers = numbers

    def __getitem__(self, name: str) -> Floats:
        return self.numbers[:, self._columns[name]]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self.numbers[:, self._columns[name]] = values

    def repeat(self, counts: Ints | int) -> None:
        if np.broadcast_to(counts, len(self.numbers)).sum() * len(self._columns) > _MOST_NUMBERS:
            raise UnsolvableError("A slot of this model has too many outcomes for the solver")
        self.numbers = self.numbers.repeat(counts, axis=0)

    def branch(self, chance: Floats) -> Bools:
        """Split each case in two. Gives, for each new case, whether the event happened."""
        sides = np.column_stack([1 - chance, chance]).ravel()
        possible = np.flatnonzero(sides > 0)
        self.numbers = self.numbers.take(possible // 2, axis=0)
        self[CHANCE] *= sides[possible]
        return (possible % 2).astype(bool)

    def take_ends(self, usual: Floats, low: Floats, high: Floats) -> Floats:
        """Copy each source in which a probability is an interval, once for each end.

        Gives the probability of every case after that.
        """
        self[ENDS] *= END_COUNT
        is_wide = low < high
        if not is_wide.any():
            return usual
        copied = np.flatnonzero(np.isin(self[SOURCE], self[SOURCE][is_wide]))
        probabilities = np.concatenate([usual, low[copied], high[copied]])
        self.numbers = np.vstack([self.numbers, self.numbers[copied], self.numbers[copied]])
        self[ENDS] += np.repeat(range(END_COUNT), [len(usual), len(copied), len(copied)])
        return probabilities

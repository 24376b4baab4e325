"""The long-run average, or gain, and the relative values of a Markov chain with rewards.

They solve g = P g and g + h = r + P h (Puterman, Markov Decision Processes, chapter 8).
"""

from typing import NamedTuple, Protocol

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Sparse
from laes_gym.theory.mdp.budget import Budget, UnsolvableError

DISCOUNT = 1 - 1e-9
"""With it, the equations are well posed whatever the chain's recurrent classes are."""

# Over a longer stay among transient states, rounding decides where the chain ends up.
_LONGEST_TRANSIENT = 1e12
# What factoring a matrix and solving with it costs.
_STEPS_PER_MATRIX = 4e5
_STEPS_PER_ENTRY = 80


class LostInRoundingError(UnsolvableError):
    def __init__(self) -> None:
        super().__init__(
            "The long-run values of this model are lost in rounding: a cost is too steep, or an "
            "event that decides them is too rare. Cap that cost, or leave that event out."
        )


class Factors(Protocol):
    """SciPy's sparse LU factors."""

    nnz: int

    def solve(self, rhs: Floats, trans: str = "N") -> Floats: ...


class ChainValues(NamedTuple):
    """`gains` and `relative` are [state, term]. `shares` are those of the slots in each state."""

    gains: Floats
    relative: Floats
    shares: Floats


def _factored(matrix: Sparse, budget: Budget) -> Factors:
    from scipy.sparse.linalg import splu

    try:
        factors: Factors = splu(matrix, relax=1, panel_size=1)  # Too sparse for dense blocks.
    except RuntimeError:
        raise LostInRoundingError from None
    # Where the factors fill in, elimination costs more than their size.
    width = factors.nnz / matrix.shape[0]
    budget.spend(_STEPS_PER_MATRIX + factors.nnz * (_STEPS_PER_ENTRY + width / 2))
    return factors


def gain_equations(chain: Sparse, references: Ints, discount: float) -> Sparse:
    """The matrix of g + h - discount P h, where each state has the gain of its reference state.

    A reference state has h = 0, so its unknown stands for that gain.
    """
    from scipy import sparse

    size = chain.shape[0]
    states = np.arange(size)
    moves = chain.tocoo()
    has_value = references != states
    is_kept = has_value[moves.col]
    rows = np.concatenate([moves.row[is_kept], states[has_value], states])
    columns = np.concatenate([moves.col[is_kept], states[has_value], references])
    entries = np.ones(len(rows))
    entries[: is_kept.sum()] = -discount * moves.data[is_kept]
    return sparse.csc_array((entries, (rows, columns)), shape=(size, size))


def discounted_factors(chain: Sparse, budget: Budget) -> Factors:
    """Those of `gain_equations`, with state 0 as the reference of all."""
    references = np.zeros(chain.shape[0], np.int64)
    return _factored(gain_equations(chain, references, DISCOUNT), budget)


def _refined(factors: Factors, matrix: Sparse, right_side: Floats, trans: str = "N") -> Floats:
    """One step of iterative refinement keeps the huge values of rare states out of the others."""
    solution = factors.solve(right_side, trans)
    product = (matrix if trans == "N" else matrix.T) @ solution
    return solution + factors.solve(right_side - product, trans)


def discounted_values(chain: Sparse, rewards: Floats, start: Floats, budget: Budget) -> ChainValues:
    """Near the exact values if the chain has one recurrent class, and soon reaches it."""
    matrix = gain_equations(chain, np.zeros(len(start), np.int64), DISCOUNT)
    factors = _factored(matrix, budget)
    relative = _refined(factors, matrix, rewards)
    gains = np.broadcast_to(relative[0].copy(), relative.shape)
    relative[0] = 0
    shares = _refined(factors, matrix, np.append(1, (1 - DISCOUNT) * start[1:]), "T")
    return ChainValues(gains, relative, shares)


def _recurrent_classes(chain: Sparse) -> Ints:
    """A label for each state's closed communicating class; -1 for a transient state."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(chain, connection="strong")
    moves = chain.tocoo()
    is_exit = labels[moves.row] != labels[moves.col]
    return np.where(np.isin(labels, labels[moves.row[is_exit]]), -1, labels)


def class_count(chain: Sparse) -> int:
    """The number of recurrent classes."""
    labels = _recurrent_classes(chain)
    return len(np.unique(labels[labels >= 0]))


def exact_values(chain: Sparse, rewards: Floats, start: Floats, budget: Budget) -> ChainValues:
    """For any number of recurrent classes, which are solved first."""
    from scipy import sparse

    labels = _recurrent_classes(chain)
    recurrent = np.flatnonzero(labels >= 0)
    transient = np.flatnonzero(labels < 0)
    _, first_states, classes = np.unique(labels[recurrent], return_index=True, return_inverse=True)
    references = first_states[classes]

    matrix = gain_equations(chain[recurrent][:, recurrent], references, 1.0)
    factors = _factored(matrix, budget)
    solution = _refined(factors, matrix, rewards[recurrent])
    gains = np.zeros(rewards.shape)
    gains[recurrent] = solution[references]
    solution[first_states] = 0
    relative = np.zeros(rewards.shape)
    relative[recurrent] = solution

    entering = start[recurrent]
    if len(transient):
        exits = chain[transient][:, recurrent]
        staying = (sparse.eye_array(len(transient)) - chain[transient][:, transient]).tocsc()
        passage = _factored(staying, budget)
        slots_left = passage.solve(np.ones(len(transient)))
        if not 0 < slots_left.min() <= slots_left.max() < _LONGEST_TRANSIENT:
            raise LostInRoundingError
        # Measured from one class's gain, so that a single class gives every state exactly its own.
        first_gain = gains[recurrent[0]]
        gains[transient] = first_gain + passage.solve(exits @ (gains[recurrent] - first_gain))
        excess = rewards[transient] - gains[transient] + exits @ relative[recurrent]
        relative[transient] = _refined(passage, staying, excess)
        entering = entering + exits.T @ passage.solve(start[transient], "T")

    class_shares = np.bincount(references, entering / entering.sum(), len(recurrent)).astype(float)
    shares = np.zeros(len(start))
    shares[recurrent] = _refined(factors, matrix, class_shares, "T")
    return ChainValues(gains, relative, shares)

"""From the matrices that a user brings to an arm, or to an error that names the faulty row."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base.arrays import Bools, Floats, Sparse
from laes_gym.base.errors import LaesError
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm
from laes_gym.theory.mdp.budget import OverBudgetError

# Probabilities in float32 sum to 1 within this. They are then scaled to sum to 1 exactly.
_SUM_TOLERANCE = 1e-6
# With these, the matrices and the factors of a policy's chain stay under 2 GB.
_MOST_ENTRIES = 2e7
_MOST_FILL = 2e7


def _numbers(name: str, values: ArrayLike | Sparse) -> Floats:
    from scipy import sparse

    try:
        array = np.asarray(values.toarray() if sparse.issparse(values) else values)  # type: ignore[union-attr]
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise LaesError(f"{name} must be an array of real numbers ({error}).") from None


def _checked_matrix(action: int, entries: ArrayLike | Sparse, size: int | None) -> Sparse:
    """`size` is that of the first action's matrix."""
    from scipy import sparse

    name = f"The transitions of action {action}"
    matrix: Sparse = entries if sparse.issparse(entries) else _numbers(name, entries)
    size = size or (matrix.shape[0] if matrix.ndim else 0)
    if matrix.shape != (size, size) or not size:
        wanted = f"({size}, {size}), as for action 0" if action else "square"
        raise LaesError(
            f"{name} have the shape {matrix.shape}, and must be {wanted}. Give a list with one "
            "matrix of states x states for each action."
        )
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data = _numbers(name, matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
    if (faulty := np.flatnonzero(~(matrix.data >= 0))).size:
        raise LaesError(
            f"{name} hold {matrix.data[faulty[0]]} in row {rows[faulty[0]]}. A probability must be "
            "a number from 0 to 1."
        )
    sums = np.bincount(rows, matrix.data, size)
    if (faulty := np.flatnonzero(np.abs(sums - 1) > _SUM_TOLERANCE)).size:
        raise LaesError(
            f"{name} sum to {sums[faulty[0]]:.9g} in row {faulty[0]}. Each row must sum to 1: it "
            "is the distribution of the next state."
        )
    matrix.data /= sums[rows]
    return matrix


def _checked_rewards(values: ArrayLike, shape: tuple[int, int]) -> Floats:
    rewards = _numbers("rewards", values)
    if rewards.shape != shape:
        raise LaesError(f"rewards must be states x actions, {shape}; got {rewards.shape}.")
    if (faulty := np.argwhere(~np.isfinite(rewards))).size:
        state, action = faulty[0]
        raise LaesError(
            f"The reward of action {action} in row {state} is {rewards[state, action]}. Give a "
            "finite number."
        )
    return rewards


def _checked_sends(values: ArrayLike | None, count: int) -> Bools:
    sends = np.arange(count) > 0 if values is None else _numbers("sends", values)
    if sends.shape != (count,) or not np.isin(sends, (0, 1)).all():
        raise LaesError(
            f"sends must have True or False for each of {count} actions; got {values!r}."
        )
    if sends.all() or not sends.any():
        raise LaesError("An arm needs an action that idles and one that sends. Give both.")
    return sends.astype(bool)


def _checked_start(values: ArrayLike | None, size: int) -> Floats:
    start = np.full(size, 1 / size) if values is None else _numbers("start", values)
    is_distribution = (start >= 0).all() and abs(start.sum() - 1) <= _SUM_TOLERANCE
    if start.shape != (size,) or not is_distribution:
        raise LaesError(f"start must have a probability for each of {size} states, with sum 1.")
    return start / float(start.sum())


def _expected_fill(matrices: Sequence[Sparse]) -> float:
    """The entries of a chain's LU factors, in the reverse Cuthill-McKee order with hubs last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph: Sparse = sum(matrix + matrix.T for matrix in matrices)
    size = int(graph.shape[0])
    others = np.flatnonzero(np.diff(graph.indptr) <= np.sqrt(size))
    if not len(others):
        return float(size) ** 2
    graph = graph[others][:, others]
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    edges = graph.tocoo()
    widths = np.zeros(len(others))
    np.maximum.at(widths, edges.row, places[edges.row] - places[edges.col])
    return float(widths.sum()) + float(size) * (size - len(others))


def checked_arm(
    transitions: Sequence[ArrayLike | Sparse],
    rewards: ArrayLike,
    sends: ArrayLike | None,
    start: ArrayLike | None,
) -> Arm:
    from scipy import sparse

    is_listed = np.iterable(transitions) and not sparse.issparse(transitions)
    matrices: list[Sparse] = []
    for action, entries in enumerate(transitions if is_listed else ()):
        size = matrices[0].shape[0] if matrices else None
        matrices.append(_checked_matrix(action, entries, size))
    if not matrices:
        raise LaesError("transitions must be a list with one matrix for each action.")
    size = matrices[0].shape[0]
    shape = (len(matrices), size)
    earned = _checked_rewards(rewards, (size, len(matrices))).T.copy()
    transmissions = np.outer(_checked_sends(sends, len(matrices)), np.ones(size)).astype(float)

    is_too_large = sum(matrix.nnz for matrix in matrices) > _MOST_ENTRIES
    if is_too_large or (size**2 > _MOST_FILL and _expected_fill(matrices) > _MOST_FILL):
        raise OverBudgetError(
            f"An arm of {size:,} states that are so densely connected would take over 2 GB to "
            "solve. Use fewer states."
        )
    return Arm(
        sparse.csr_array(sparse.vstack(matrices)),
        earned,
        {TRANSMISSIONS: transmissions},
        np.ones(shape, bool),
        _checked_start(start, size),
    )

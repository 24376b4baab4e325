"""A link's best policy at a price for each transmission: in the long run, and over a horizon.

Long-run values are found with a discount of 1 - 1e-9. So a link may be periodic, or have several
recurrent classes, among which its start then decides.
"""

from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.theory.solver.outcomes import UnsolvableError

DISCOUNT = 1 - 1e-9
_MOST_ITERATIONS, _STRIDE, _MOST_SLOTS = 1000, 60, 6000


class Process(NamedTuple):
    """Arrays are [action, state]. `moves` is sparse, with the rows of each action in turn."""

    moves: Any
    rewards: Floats
    sends: Floats  # For each action, 1 or 0.
    allowed: Bools
    start: Floats

    def eager(self) -> Ints:
        """The policy that sends wherever it may."""
        count = len(self.sends)
        return np.where(self.allowed[count // 2], count // 2, 0)


class Policy:
    """A policy, evaluated. `values` is [reward or transmissions, action, state].

    Relative values h and the gain g solve h + g = r + P h. State 0 has h = 0; its place holds g.
    """

    def __init__(self, process: Process, actions: Ints) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.actions, size = actions, len(actions)
        states, moves = np.arange(size), process.moves[actions * size + np.arange(size)].tocoo()
        kept = moves.col > 0
        entries = np.concatenate([-DISCOUNT * moves.data[kept], np.ones(2 * size - 1)])
        rows = np.concatenate([moves.row[kept], states[1:], states])
        columns = np.concatenate([moves.col[kept], states[1:], 0 * states])
        matrix = sparse.csc_array((entries, (rows, columns)), shape=(size, size))
        self.factors = splu(matrix, relax=1, panel_size=1)  # It is too sparse for dense blocks.
        earned = np.column_stack([process.rewards[actions, states], process.sends[actions]])
        relative = self.factors.solve(earned)
        relative[0] = 0
        later = DISCOUNT * (process.moves @ relative).T.reshape(2, -1, size)
        self.values: Floats = later + np.broadcast_arrays(process.rewards, process.sends[:, None])
        weights = np.append(1, (1 - DISCOUNT) * process.start[1:])
        self.shares: Floats = self.factors.solve(weights, "T")
        """Of the slots that the link spends in each state, in the long run."""
        self.reward, self.usage = (float(it) for it in self.shares @ earned)

    def worth(self, process: Process, price: float) -> Floats:
        """[action, state], at that price."""
        return np.where(process.allowed, self.values[0] - price * self.values[1], -np.inf)


def best_policy(process: Process, price: float, policy: Policy | None = None) -> Policy:
    """Policy iteration, from `policy` if there is one."""
    policy, tried = policy or Policy(process, process.eager()), set()
    states = np.arange(len(policy.actions))
    for _ in range(_MOST_ITERATIONS):
        worth = policy.worth(process, price)
        best, own = worth.argmax(axis=0), worth[policy.actions, states]
        noise = 1e-12 * (np.abs(own) + np.abs(process.rewards[policy.actions, states]) + abs(price))
        actions = np.where(worth[best, states] > own + noise, best, policy.actions)
        tried.add(hash(policy.actions.tobytes()))
        if hash(actions.tobytes()) in tried:  # Any return to an earlier policy is rounding.
            policy.factors = None  # They are large.
            return policy
        policy = Policy(process, actions)
    raise UnsolvableError("Policy iteration does not settle on this model")


def best_over_horizon(process: Process, price: float, horizon: int) -> float:
    """No less than the link's best reward per slot over a run, by backward induction.

    No later stride of slots adds more to any state than the last one added to some state.
    """
    net = np.where(process.allowed, process.rewards - price * process.sends[:, None], -np.inf)
    worth, left = np.zeros(len(process.start)), horizon
    while left:
        before = worth
        for _ in range(slots := left % _STRIDE or _STRIDE):
            worth = (net + (process.moves @ worth).reshape(net.shape)).max(axis=0)
        left, added = left - slots, worth - before
        is_steady = np.ptp(added) <= 1e-4 * np.abs(added).max()
        if slots == _STRIDE and (is_steady or horizon - left >= _MOST_SLOTS):
            return float(process.start @ worth + left / _STRIDE * added.max()) / horizon
    return float(process.start @ worth) / horizon

"""One MDP as arrays: an arm of a restless bandit."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints, Sparse
from laes_gym.theory.mdp.bracket import least_size

TRANSMISSIONS = "transmissions"
"""The cost that every arm has: 1 for an action that uses the medium, and else 0."""


@dataclasses.dataclass(frozen=True, eq=False)
class Arm:
    """`rewards`, `allowed` and each of the `costs` are indexed [action, state].

    `transitions` has the rows of each action in turn. `start` is the first state's distribution.
    """

    transitions: Sparse
    rewards: Floats
    costs: Mapping[str, Floats]
    allowed: Bools
    start: Floats

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def sends(self) -> Bools:
        """For each action, whether it uses the medium."""
        sends: Bools = self.costs[TRANSMISSIONS][:, 0] > 0
        return sends

    @functools.cached_property
    def terms(self) -> Floats:
        """[term, action, state]: the reward, and then each cost."""
        return np.array([self.rewards, *self.costs.values()], float)

    @functools.cached_property
    def least_reward(self) -> float:
        return least_size(self.rewards)

    def weights(self, prices: Mapping[str, float]) -> Floats:
        """What each of the `terms` counts at these prices. A cost with no price is free."""
        return np.array([1.0, *(-prices.get(name, 0.0) for name in self.costs)])

    def net_rewards(self, prices: Mapping[str, float]) -> Floats:
        """[action, state]: the reward less the priced costs; -inf where it is not allowed."""
        return np.where(self.allowed, np.tensordot(self.weights(prices), self.terms, 1), -np.inf)

    def expected(self, values: Floats) -> Floats:
        """[action, state]: the mean of these values over the next state."""
        means: Floats = (self.transitions @ values).reshape(self.rewards.shape)
        return means

    def chain(self, actions: Ints) -> Sparse:
        """The transition matrix of the policy that takes these actions."""
        return self.transitions[actions * self.size + np.arange(self.size)]

    def eager_actions(self) -> Ints:
        """The policy that sends wherever it may."""
        return self._first_allowed(self.sends)

    def idle_actions(self) -> Ints:
        """The policy that sends only where it must."""
        return self._first_allowed(~self.sends)

    def _first_allowed(self, is_preferred: Bools) -> Ints:
        actions: Ints = (self.allowed * (1 + is_preferred[:, None])).argmax(axis=0)
        return actions


def reachable(edges: Sparse, start: Floats) -> Ints:
    """The states to which a path leads from the start, in order."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    edges = sparse.csr_array(edges, copy=True)
    edges.indices = edges.indices.astype(np.int32)  # SciPy 1.13 takes no other type here.
    edges.indptr = edges.indptr.astype(np.int32)
    steps = dijkstra(edges, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(steps))

"""The Lagrangian relaxation: limits are held on average only, and each has a price.

For any prices of 0 or more, no scheduler that keeps the limits earns more than

    sum over limits of price x most  +  sum over arms of the arm's best reward at those prices.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.theory.mdp.arm import Arm
from laes_gym.theory.mdp.bracket import scale_of
from laes_gym.theory.mdp.budget import Budget
from laes_gym.theory.mdp.policies import BestPolicy, Policy, Prices, best_policy

_PRICE_TOLERANCE = 1e-6
_MOST_ROUNDS = 300
# A cut further below the bound than this many scales is raised to it, for the LP solver's sake.
_DEEPEST_CUT = 1e9
_STEPS_PER_PROGRAM = 3e6
_STEPS_PER_CUT = 2e4


class Limit(NamedTuple):
    """The long-run average of a cost, summed over some arms, is at most `most`."""

    cost: str
    arms: Sequence[int]
    most: float


@dataclasses.dataclass(eq=False)
class Group:
    """Equal arms that are under the same limits, and so are solved once."""

    arm: Arm
    members: list[int]
    limits: dict[int, str]  # The cost that each of those limits counts, by the limit's number.

    def prices(self, limit_prices: Floats) -> dict[str, float]:
        """What one of its arms pays for a unit of each cost."""
        prices = dict.fromkeys(self.arm.costs, 0.0)
        for number, cost in self.limits.items():
            prices[cost] += float(limit_prices[number])
        return prices


class Cut(NamedTuple):
    """A policy that a group has tried: at any prices, it earns at least reward - prices @ costs."""

    group: int
    reward: float
    costs: tuple[float, ...]  # One for each of the group's limits.


class Mixed(NamedTuple):
    """A policy of the relaxed optimum, and how many of its group's arms play it, on average."""

    group: Group
    actions: Ints
    arm_count: float


class Relaxation(NamedTuple):
    bound: float
    scale: float
    prices: Floats  # One for each limit.
    best: dict[Group, BestPolicy]
    mixture: list[Mixed]

    def by_arm(self) -> list[Group]:
        groups = {member: group for group in self.best for member in group.members}
        return [groups[member] for member in range(len(groups))]

    def prices_of(self, group: Group) -> Prices:
        return group.prices(self.prices)


def _grouped(arms: Sequence[Arm], limits: Sequence[Limit]) -> list[Group]:
    limits_of: list[dict[int, str]] = [{} for _ in arms]
    for number, limit in enumerate(limits):
        for member in limit.arms:
            limits_of[member][number] = limit.cost
    groups: dict[tuple[Arm, tuple[int, ...]], Group] = {}
    for member, arm in enumerate(arms):
        key = (arm, tuple(limits_of[member]))
        groups.setdefault(key, Group(arm, [], limits_of[member])).members.append(member)
    return list(groups.values())


def _cut(number: int, group: Group, policy: Policy) -> Cut:
    reward, *costs = policy.averages.tolist()
    averages = dict(zip(group.arm.costs, costs, strict=True))
    return Cut(number, reward, tuple(averages[cost] for cost in group.limits.values()))


class _Search:
    """Kelley's cutting-plane method. `cuts` has the actions of each policy that was tried."""

    def __init__(
        self,
        arms: Sequence[Arm],
        limits: Sequence[Limit],
        budget: Budget,
        earlier: Relaxation | None,
    ) -> None:
        self.groups = _grouped(arms, limits)
        self.most = np.array([limit.most for limit in limits], float)
        self.budget = budget
        self.cuts: dict[Cut, Ints] = {}
        solved = earlier.best.values() if earlier else ()
        self._guesses = {best.policy.arm: best.policy for best in solved}

    def add_cut(self, number: int, policy: Policy) -> None:
        self.cuts[_cut(number, self.groups[number], policy)] = policy.actions.astype(np.int16)

    def relax_at(self, prices: Floats) -> Relaxation:
        bound = float(prices @ self.most)
        mean_terms = 0.0
        solved = {}
        for number, group in enumerate(self.groups):
            guess = self._guesses.get(group.arm)
            best = best_policy(group.arm, group.prices(prices), self.budget, guess)
            solved[group] = best
            self._guesses[group.arm] = best.policy
            self.add_cut(number, best.policy)
            bound += len(group.members) * best.upper
            mean_terms += len(group.members) * best.mean_terms
        least_reward = min(group.arm.least_reward for group in self.groups)
        mixture = [
            Mixed(group, best.policy.actions, len(group.members)) for group, best in solved.items()
        ]
        return Relaxation(bound, scale_of(bound, mean_terms, least_reward), prices, solved, mixture)

    def keeps_limits(self, relaxation: Relaxation) -> bool:
        used = np.zeros(len(self.most))
        for number, (group, best) in enumerate(relaxation.best.items()):
            costs = _cut(number, group, best.policy).costs
            used[list(group.limits)] += len(group.members) * np.array(costs)
        return bool((used <= self.most + 1e-9 * np.abs(self.most)).all())

    def minimise_over_cuts(self, scale: float) -> tuple[Floats, float, list[Mixed]] | None:
        """The prices that the cuts suggest, the value of the cuts there, and their mixture.

        The linear program minimises prices @ most + the sum of the arms' values, where each value
        is above its group's cuts. Its dual mixes the policies so as to keep the limits.
        """
        from scipy import optimize, sparse

        self.budget.spend(_STEPS_PER_PROGRAM + _STEPS_PER_CUT * len(self.cuts))
        price_count = len(self.most)
        rows = []
        columns = []
        entries = []
        for row, cut in enumerate(self.cuts):
            rows += [row] * (len(cut.costs) + 1)
            columns += [*self.groups[cut.group].limits, price_count + cut.group]
            entries += [*cut.costs, 1.0]
        shape = (len(self.cuts), price_count + len(self.groups))
        rewards = np.array([cut.reward for cut in self.cuts])
        result = optimize.linprog(
            np.append(self.most, [len(group.members) for group in self.groups]),
            -sparse.csr_array((entries, (rows, columns)), shape=shape),
            -np.maximum(rewards / scale, -_DEEPEST_CUT),
            bounds=[(0, None)] * price_count + [(None, None)] * len(self.groups),
        )
        if result.x is None:
            return None
        mixture = [
            Mixed(self.groups[cut.group], actions.astype(np.int64), -marginal)
            for (cut, actions), marginal in zip(
                self.cuts.items(), result.ineqlin.marginals, strict=True
            )
            if marginal < 0
        ]
        return scale * np.maximum(result.x[:price_count], 0), scale * result.fun, mixture


def relax_at(
    arms: Sequence[Arm],
    limits: Sequence[Limit],
    prices: Floats,
    budget: Budget,
    earlier: Relaxation | None = None,
) -> Relaxation:
    """The bound at these prices. Policy iteration starts from the policies found `earlier`."""
    return _Search(arms, limits, budget, earlier).relax_at(prices)


def relax(
    arms: Sequence[Arm], limits: Sequence[Limit], budget: Budget, earlier: Relaxation | None = None
) -> Relaxation:
    """The least bound. The search starts from the prices and the policies found `earlier`."""
    search = _Search(arms, limits, budget, earlier)
    best = search.relax_at(earlier.prices if earlier else np.zeros(len(limits)))
    if not best.prices.any() and search.keeps_limits(best):
        return best
    for number, group in enumerate(search.groups):  # These cuts keep the prices finite.
        search.add_cut(number, Policy(group.arm, group.arm.idle_actions(), budget))
    mixture = best.mixture
    for _ in range(_MOST_ROUNDS):
        suggestion = search.minimise_over_cuts(best.scale)
        if suggestion is None:
            break
        prices, least_bound, mixture = suggestion
        if best.bound - least_bound <= _PRICE_TOLERANCE * best.scale:
            break
        cut_count = len(search.cuts)
        latest = search.relax_at(prices)
        if latest.bound < best.bound:
            best = latest
        if len(search.cuts) == cut_count:
            break
    return best._replace(mixture=mixture)

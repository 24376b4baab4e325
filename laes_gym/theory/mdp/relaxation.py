"""The Lagrangian relaxation: limits are held on average only, and each has a price.

For any prices of 0 or more, no scheduler that keeps the limits earns more than

    sum over limits of price x most  +  sum over arms of the arm's best reward at those prices.

The least such bound is the value of the linear program over the arms' shares of states and actions,
with the start included (Hordijk and Kallenberg, 1979). If some prices push the bound below what the
arms earn at worst, no scheduler keeps the limits.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.theory.mdp.arm import Arm
from laes_gym.theory.mdp.bracket import least_size, scale_of
from laes_gym.theory.mdp.budget import Budget, UnsolvableError
from laes_gym.theory.mdp.policies import BestPolicy, Policy, Prices, best_policy

_PRICE_TOLERANCE = 1e-6  # The search ends once the bound can fall by no more than this share.
_MOST_ROUNDS = 300
# A cut further below the bound than this many scales is raised to it, for the LP solver's sake.
_DEEPEST_CUT = 1e9
_STEPS_PER_PROGRAM = 3e6
_STEPS_PER_CUT = 2e4
# Idling need not keep a named limit, so its price has a ceiling that rises whenever it is reached.
_CEILING_GROWTH = 4
_HIGHEST_CEILING = 1e12  # Times the first.
# The linear program loosens a named limit by this share. Of equal bounds, it then takes that with
# the lowest price, and rounding does not break a limit that can only just be kept.
_LOOSENING = 1e-6
# A limit is named as a cause of a conflict if its part of the proof is this share of the largest.
_PART_OF_CONFLICT = 1e-3
_ROUNDED_ZERO = 1e-14  # As a share of the smallest cost.


class Limit(NamedTuple):
    """The long-run average of a cost, summed over some arms, is at most `most`.

    It has a `name` if it is a user's constraint, and none if it is the medium's.
    """

    cost: str
    arms: Sequence[int]
    most: float
    name: str = ""

    def is_zero(self, arms: Sequence[Arm]) -> bool:
        """Whether it is 0, but for rounding."""
        return abs(self.most) <= _ROUNDED_ZERO * least_size(arms[self.arms[0]].costs[self.cost])

    def size(self, arms: Sequence[Arm]) -> float:
        """What an excess is relative to: the limit, or for a limit of 0 the smallest cost."""
        if self.is_zero(arms):
            return least_size(arms[self.arms[0]].costs[self.cost])
        return abs(self.most)


class InfeasibleError(UnsolvableError):
    """It is proved that no scheduler keeps these limits."""

    def __init__(self, names: Sequence[str]) -> None:
        listed = " and ".join(map(repr, dict.fromkeys(names)))
        super().__init__(
            f"No scheduler can keep the limits of {listed}, even if the medium is only shared on "
            "average. Loosen them."
        )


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
    search_gap: float = 0.0  # How much lower the bound might still be at other prices.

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
        self.names = [limit.name for limit in limits]
        self.sizes = np.array([limit.size(arms) if limit.name else 0.0 for limit in limits])
        self.ceilings = np.full(len(limits), np.inf)
        self._first_ceilings = self.ceilings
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

    def set_ceilings(self, start: Relaxation) -> None:
        """At first, a whole limit is worth about what its arms earn."""
        size = max(start.scale, min(group.arm.least_reward for group in self.groups))
        arm_counts = np.zeros(len(self.most))
        for group in self.groups:
            arm_counts[list(group.limits)] += len(group.members)
        share_of_arms = arm_counts / sum(len(group.members) for group in self.groups)
        with np.errstate(divide="ignore"):
            self._first_ceilings = size * share_of_arms / self.sizes
        self.ceilings = np.maximum(self._first_ceilings, 2 * start.prices)

    def raise_ceilings(self, prices: Floats) -> bool:
        """Raise those that these prices reach. Gives whether there are any."""
        is_reached = prices >= self.ceilings * (1 - _PRICE_TOLERANCE)
        self.ceilings = np.where(is_reached, _CEILING_GROWTH * self.ceilings, self.ceilings)
        if (self.ceilings > _HIGHEST_CEILING * self._first_ceilings).any():
            raise UnsolvableError("The solver cannot tell whether these limits can be kept")
        return bool(is_reached.any())

    def check_feasible(self, relaxation: Relaxation) -> None:
        """By weak duality, a scheduler that keeps the limits earns no more than the bound."""
        least_reward = sum(
            len(group.members) * group.arm.rewards[group.arm.allowed].min() for group in self.groups
        )
        parts = relaxation.prices * self.sizes
        margin = _PRICE_TOLERANCE * (abs(least_reward) + parts.sum())
        if parts.any() and relaxation.bound < least_reward - margin:
            causes = np.flatnonzero(parts >= _PART_OF_CONFLICT * parts.max())
            raise InfeasibleError([self.names[number] for number in causes])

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
        # A named limit's cost is counted in units of the limit, whatever unit the user has.
        units = np.where(self.sizes > 0, self.sizes, 1.0)
        loosened = self.most + _LOOSENING * self.sizes
        column_units = np.append(units, np.ones(len(self.groups)))
        result = optimize.linprog(
            np.append(loosened / units, [len(group.members) for group in self.groups]),
            -sparse.csr_array((entries / column_units[columns], (rows, columns)), shape=shape),
            -np.maximum(rewards / scale, -_DEEPEST_CUT),
            bounds=[(0, ceiling) for ceiling in self.ceilings * units / scale]
            + [(None, None)] * len(self.groups),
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
        prices = scale * np.maximum(result.x[:price_count], 0) / units
        return prices, scale * result.fun - float(prices @ (loosened - self.most)), mixture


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
    search.set_ceilings(best)
    mixture = best.mixture
    gap = np.inf
    for _ in range(_MOST_ROUNDS):
        suggestion = search.minimise_over_cuts(best.scale)
        if suggestion is None:
            break
        prices, least_bound, mixture = suggestion
        was_held_down = search.raise_ceilings(prices)
        gap = np.inf if was_held_down else best.bound - least_bound
        if gap <= _PRICE_TOLERANCE * best.scale:
            break
        cut_count = len(search.cuts)
        latest = search.relax_at(prices)
        search.check_feasible(latest)
        if latest.bound < best.bound:
            best = latest
        if len(search.cuts) == cut_count and not was_held_down:
            gap = best.bound - least_bound
            break
    return best._replace(mixture=mixture, search_gap=max(gap, 0.0) if any(search.names) else 0.0)

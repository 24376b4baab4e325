"""What a policy really earns, when its MDP has caps and is optimistic beyond them.

The true state, clipped to the caps, moves as the MDP says, up to two differences. A slot at a cap
may cost more than the MDP charges. And a probability may be known only as an interval, whose ends
are further actions of the arm. Here that cost is charged, and the worst end is taken.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm, reachable
from laes_gym.theory.mdp.budget import Budget
from laes_gym.theory.mdp.policies import Prices, best_policy

MissingCost = Callable[[Floats], Floats]
"""For k = 1, 2, ...: the most that the MDP leaves out of the k-th slot in a row at a cap.

It never falls as k grows.
"""

# A stay at a cap is followed slot by slot for this long at most. What remains is bounded.
_MOST_SLOTS_FOLLOWED = 4096
_FIRST_SLOTS_FOLLOWED = 8
_CONVERGED = 1e-12
# Multiples of the slots followed, at which the remainder is bounded. No run lasts 2^53 slots.
_BLOCKS: Floats = np.append(np.arange(1.0, 64), np.geomspace(64, 2.0**53, 400).round())


class Tail(NamedTuple):
    """The states in which a cap hides some cost, and how much.

    It is a part of the reward; or, with the name of one of the arm's costs, a part of that `cost`.
    """

    at_cap: Bools
    missing_cost: MissingCost
    cost: str | None = None


class CappedArm(NamedTuple):
    """`played` has, for each action of the arm, the real action of which it is one end."""

    arm: Arm
    played: Ints
    tails: Sequence[Tail]


class LowerValue(NamedTuple):
    """A policy's long-run reward: at the worst ends; and that, less the costs beyond the caps."""

    at_worst_ends: float
    charged: float
    shares: Floats


def _later_costs(missing_cost: MissingCost, slots: int, staying: float) -> float:
    """Bounds the increments after `slots`, if no state stays for that many more often than this."""
    with np.errstate(all="ignore"):
        chances = staying ** (_BLOCKS[:-1] - 1)
        chances = chances[chances > 0]
        increments = np.diff(missing_cost(slots * _BLOCKS[: len(chances) + 1]))
        return float(np.nan_to_num(chances @ increments, nan=np.inf, posinf=np.inf))


def cap_charges(
    stay: Callable[[Floats], Floats], at_cap: Floats, missing_cost: MissingCost, precision: float
) -> Floats:
    """A charge for each state, whose long-run average is no less than that of the missing cost.

    With u_k the probability of k more slots at the cap, and c the missing cost, the charge is the
    sum over k of u_k (c(k + 1) - c(k)), with c(0) = 0. `at_cap` is u_0, and `stay` maps u_k to
    u_(k + 1). The sum is followed until a bound on the rest is below `precision` of it.
    """
    charges = np.zeros(at_cap.shape)
    staying = at_cap
    followed = 0
    charged_so_far = 0.0
    last_term = np.inf
    slots = _FIRST_SLOTS_FOLLOWED
    while True:
        for cost in missing_cost(np.arange(followed + 1.0, slots + 1)):
            if not staying.any():
                return charges
            if cost == np.inf:  # It has overflowed. That is harmless if the sum has converged.
                has_converged = last_term < _CONVERGED * charges.max()
                return charges if has_converged else np.where(staying > 0, np.inf, charges)
            terms = (cost - charged_so_far) * staying
            charges += terms
            last_term = terms.max()
            charged_so_far = cost
            staying = stay(staying)
        followed = slots
        longest = min(float(staying.max(initial=0)), 1.0)
        if not longest:
            return charges
        later = _later_costs(missing_cost, followed, longest)
        if longest * later <= precision * charges.max() or followed >= _MOST_SLOTS_FOLLOWED:
            return np.where(staying > 0, later, 0) * staying + charges
        slots *= 2


def _adversary(capped: CappedArm, actions: Ints, prices: Prices) -> tuple[Arm, Ints]:
    """The MDP of one who picks the ends against this policy, and the states that it has."""
    arm = capped.arm
    is_end = arm.allowed & (capped.played[:, None] == capped.played[actions])
    end_counts = is_end.sum(axis=0)
    # A state with fewer ends than another repeats its last.
    ranks = np.minimum(np.arange(end_counts.max())[:, None], end_counts - 1)
    ends = np.take_along_axis(np.argsort(~is_end, axis=0, kind="stable"), ranks, axis=0)

    states = reachable(sum(arm.chain(end) for end in ends), arm.start)
    ends = ends[:, states]
    adversary = Arm(
        arm.transitions[(ends * arm.size + states).ravel()][:, states],
        -arm.net_rewards(prices)[ends, states],
        {TRANSMISSIONS: np.zeros(ends.shape)},
        np.ones(ends.shape, bool),
        arm.start[states],
    )
    return adversary, states


def _charges_of(adversary: Arm, at_cap: Bools, missing_cost: MissingCost, budget: Budget) -> Floats:
    states = np.flatnonzero(at_cap)
    end_count = len(adversary.rewards)
    rows = (np.arange(end_count)[:, None] * adversary.size + states).ravel()
    within = adversary.transitions[rows][:, states]

    def stay(staying: Floats) -> Floats:
        budget.spend(2e4 + within.nnz)
        worst: Floats = (within @ staying).reshape(end_count, -1).max(axis=0)
        return worst

    charges = np.zeros(adversary.size)
    charges[states] = cap_charges(stay, np.ones(len(states)), missing_cost, precision=0.1)
    return charges


def lower_value(
    capped: CappedArm,
    actions: Ints,
    prices: Prices,
    budget: Budget,
    tail_prices: Prices | None = None,
) -> LowerValue:
    """No more than what the policy earns in the true model, at these prices.

    What the caps hide of a cost is charged at `tail_prices`, which are no lower.
    """
    adversary, states = _adversary(capped, actions, prices)
    worst = best_policy(adversary, {}, budget)
    shares = np.zeros(capped.arm.size)
    shares[states] = worst.policy.shares

    charges = np.zeros(len(states))
    for tail in capped.tails:
        price = 1.0 if tail.cost is None else (tail_prices or prices).get(tail.cost, 0.0)
        if price:
            hidden = _charges_of(adversary, tail.at_cap[states], tail.missing_cost, budget)
            charges += price * hidden
    if not charges.any():
        return LowerValue(-worst.upper, -worst.upper, shares)
    if not np.isfinite(charges).all():
        return LowerValue(-worst.upper, -np.inf, shares)
    charged = Arm(
        adversary.transitions,
        adversary.rewards + charges,
        adversary.costs,
        adversary.allowed,
        adversary.start,
    )
    return LowerValue(-worst.upper, -best_policy(charged, {}, budget).upper, shares)

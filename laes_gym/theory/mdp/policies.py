"""An arm's best policy at given prices, by Howard's policy iteration, and the proof that it is.

For any h, no policy earns more than the largest r + P h - h. So the end of the iteration is judged
by that Bellman residual. A discounted iteration comes first, since it is never singular. Where its
residual is too large, the multichain iteration takes over (Puterman, section 9.2).
"""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.theory.mdp import chains
from laes_gym.theory.mdp.arm import Arm
from laes_gym.theory.mdp.bracket import ROUNDING, scale_of
from laes_gym.theory.mdp.budget import Budget

Prices = Mapping[str, float]

# A residual above this share of the scale calls for the multichain iteration.
_LARGEST_RESIDUAL = 1e-6
# Two states' gains count as equal within this share of the largest.
_EQUAL_GAINS = 1e-9
# In an index, a lasting gain counts as if it were earned for this many slots.
_LONG_RUN = 1e9
_PLAIN_ITERATIONS = 8
_LONGEST_LOOKAHEAD = 1024
_STEPS_PER_VALUE = 25
# Backward induction looks at its progress after each stride: many periods divide 60.
_STRIDE = 60
_STEADY = 1e-4
_MOST_SLOTS = 6000


class Policy:
    """An action for each state, evaluated. `averages` are those of the arm's `terms`."""

    def __init__(self, arm: Arm, actions: Ints, budget: Budget, is_exact: bool = False) -> None:
        self.arm = arm
        self.actions = actions
        self.is_exact = is_exact
        earned = arm.terms[:, actions, np.arange(arm.size)].T
        evaluate = chains.exact_values if is_exact else chains.discounted_values
        with np.errstate(all="ignore"):
            self._values = evaluate(arm.chain(actions), earned, arm.start, budget)
        if not np.isfinite(self._values.relative).all():
            raise chains.LostInRoundingError
        self.shares = self._values.shares
        self.averages: Floats = self.shares @ earned
        self.mean_sizes: Floats = np.abs(self.shares) @ np.abs(earned)

    def gains(self, prices: Prices) -> Floats:
        return self._values.gains @ self.arm.weights(prices)

    def relative_values(self, prices: Prices) -> Floats:
        return self._values.relative @ self.arm.weights(prices)

    def rounding(self, prices: Prices) -> Floats:
        """For each state, the error to expect in a Bellman equation."""
        sizes = np.abs(self._values.relative) + np.abs(self._values.gains)
        errors: Floats = ROUNDING * (sizes @ np.abs(self.arm.weights(prices)))
        return errors

    def discount_error(self, prices: Prices) -> float:
        """About how far the discount moves its value, by cutting the way to the long run short."""
        if self.is_exact:
            return 0.0
        relative = self.relative_values(prices)
        return (1 - chains.DISCOUNT) * abs(float((self.shares - self.arm.start) @ relative))

    def gain_changes(self, prices: Prices) -> Floats:
        """[action, state]: P g - g. It is exactly 0 for an action that stays among equal gains."""
        gains = self.gains(prices)
        if not np.ptp(gains):
            return np.zeros(self.arm.rewards.shape)
        moves = self.arm.transitions.tocoo()
        steps = gains[moves.col] - gains[moves.row % self.arm.size]
        steps[np.abs(steps) <= _EQUAL_GAINS * np.abs(gains).max()] = 0
        changes = np.bincount(moves.row, moves.data * steps, self.arm.rewards.size)
        sizes = np.bincount(moves.row, moves.data * np.abs(steps), self.arm.rewards.size)
        changes[np.abs(changes) <= _LARGEST_RESIDUAL * sizes] = 0
        return changes.reshape(self.arm.rewards.shape).astype(float)

    def action_values(self, prices: Prices) -> Floats:
        """[action, state]: the Q-function, r + P h. It is -inf where an action is not allowed."""
        discount = 1 if self.is_exact else chains.DISCOUNT
        later = discount * self.arm.expected(self.relative_values(prices))
        return self.arm.net_rewards(prices) + later

    def ranking(self, prices: Prices) -> Floats:
        """The Q-function, in which a better recurrent class outweighs any passing reward."""
        return self.action_values(prices) + _LONG_RUN * self.gain_changes(prices)

    def cost_ranking(self, cost: str) -> Floats:
        """The Q-function of one cost: how fast `ranking` falls as the price of that cost rises."""
        term = 1 + list(self.arm.costs).index(cost)
        later = self._values.relative[:, term] + _LONG_RUN * self._lasting(term)
        return self.arm.costs[cost] + self.arm.expected(later)

    def _lasting(self, term: int) -> Floats:
        """How far each state's gain of that term is above the least."""
        gains = self._values.gains[:, term]
        above: Floats = gains - gains.min()
        return np.where(above > _EQUAL_GAINS * np.abs(gains).max(), above, 0.0)


class BestPolicy(NamedTuple):
    """At the prices, the policy earns `value` per slot, and none earns more than `upper`."""

    policy: Policy
    value: float
    upper: float
    mean_terms: float


def _greedy(policy: Policy, values: Floats, prices: Prices) -> Ints:
    """The action of best value in each state. A tie keeps the policy's."""
    present = values[policy.actions, np.arange(policy.arm.size)]
    is_better = values.max(axis=0) > present + policy.rounding(prices)
    return np.where(is_better, values.argmax(axis=0), policy.actions)


def _improved(policy: Policy, prices: Prices) -> Ints:
    """The action of best gain, and among those of best value."""
    values = policy.action_values(prices)
    if policy.is_exact:
        changes = np.where(policy.arm.allowed, policy.gain_changes(prices), -np.inf)
        values[changes < changes.max(axis=0)] = -np.inf
    return _greedy(policy, values, prices)


def _looking_ahead(policy: Policy, prices: Prices, slots: int, budget: Budget) -> Ints:
    """The greedy policy after some slots of value iteration, which improves it at least as much."""
    arm = policy.arm
    budget.spend(slots * _steps_per_slot(arm))
    net_rewards = arm.net_rewards(prices)
    values = policy.action_values(prices)
    for _ in range(slots):
        values = net_rewards + chains.DISCOUNT * arm.expected(values.max(axis=0))
    return _greedy(policy, values, prices)


def _steps_per_slot(arm: Arm) -> float:
    return 1e4 + int(arm.transitions.nnz) + 2.0 * arm.rewards.size


def _iterated(policy: Policy, prices: Prices, budget: Budget) -> Policy:
    """News of a far reward travels one state in each iteration, so later ones look ahead."""
    tried = set()
    while True:
        budget.spend(_STEPS_PER_VALUE * policy.arm.terms.size)
        tried.add(hash(policy.actions.tobytes()))
        actions = _improved(policy, prices)
        if hash(actions.tobytes()) in tried:
            return policy
        if len(tried) > _PLAIN_ITERATIONS and not policy.is_exact:
            slots = min(2 ** (len(tried) - 2), _LONGEST_LOOKAHEAD)
            further = _looking_ahead(policy, prices, slots, budget)
            if hash(further.tobytes()) not in tried:
                actions = further
        policy = Policy(policy.arm, actions, budget, policy.is_exact)


def _judged(policy: Policy, prices: Prices) -> BestPolicy:
    """The policy's value, and the upper value that its Bellman residuals prove."""
    arm = policy.arm
    relative = policy.relative_values(prices)
    rounding = policy.rounding(prices)
    steps = arm.net_rewards(prices) + arm.expected(relative) - relative
    steps -= rounding + arm.expected(rounding)
    upper = float(steps.max())

    changes = policy.gain_changes(prices)
    if (changes[arm.allowed] <= 0).all():
        # No action leads to a higher gain, so each class has a bound of its own.
        gains = policy.gains(prices)
        upper = min(upper, arm.start @ gains + (steps - gains)[changes == 0].max())

    weights = arm.weights(prices)
    value = float(weights @ policy.averages)
    upper = max(upper + 2 * np.abs(policy.shares) @ rounding, value)
    return BestPolicy(policy, value, float(upper), float(np.abs(weights) @ policy.mean_sizes))


def best_policy(
    arm: Arm, prices: Prices, budget: Budget, guess: Policy | None = None
) -> BestPolicy:
    """The iteration starts from `guess`, a policy of the same arm, if there is one."""
    if guess is None or guess.is_exact:
        guess = Policy(arm, guess.actions if guess else arm.eager_actions(), budget)
    best = _judged(_iterated(guess, prices, budget), prices)
    scale = scale_of(best.value, best.mean_terms, arm.least_reward)
    error = best.upper - best.value + best.policy.discount_error(prices)
    if error > _LARGEST_RESIDUAL * scale:
        # If this fails, the wider residual stands, and the caller sees it.
        with contextlib.suppress(chains.LostInRoundingError):
            exact = Policy(arm, best.policy.actions, budget, is_exact=True)
            polished = _judged(_iterated(exact, prices, budget), prices)
            if polished.upper - polished.value < error:
                return polished
    return best


def best_over_horizon(arm: Arm, prices: Prices, horizon: int, budget: Budget) -> float:
    """No less than the arm's best reward per slot over a run, by backward induction.

    It may stop early: no later stride of slots adds more to any state than the last one added to
    some state.
    """
    net_rewards = arm.net_rewards(prices)
    values = np.zeros(arm.size)
    slots_left = horizon
    while slots_left:
        slots = slots_left % _STRIDE or _STRIDE
        budget.spend(slots * _steps_per_slot(arm))
        before = values
        for _ in range(slots):
            values = (net_rewards + arm.expected(values)).max(axis=0)
        slots_left -= slots
        added = values - before
        is_steady = np.ptp(added) <= _STEADY * np.abs(added).max()
        if slots == _STRIDE and (is_steady or horizon - slots_left >= _MOST_SLOTS):
            return float(arm.start @ values + slots_left / _STRIDE * added.max()) / horizon
    return float(arm.start @ values) / horizon

"""Whittle indices and the test of indexability, by following the best policy as the price rises.

Between two prices the best policy changes in one state, and its values by a matrix of rank one.
That is the method of Gast, Gaujal and Khun (arXiv:2203.05207), here also with sparse factors and
with any number of ways to send and to idle.

Where a policy has several recurrent classes, or the long-run average cannot tell sending from
idling, as in an arm that rests, the index is its limit as a discount tends to 1. Those steps
compare the terms of the values' Laurent series (Puterman, section 10.1).
"""

from collections.abc import Callable

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints, Sparse
from laes_gym.base.terminal import progress_bar
from laes_gym.theory.mdp import chains
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm
from laes_gym.theory.mdp.budget import Budget, UnsolvableError

# After this many changes of the policy, factoring a sparse matrix anew is quicker than updating.
_SPARSE_UPDATES = 96
# From this share of entries on, and up to this many, a dense inverse is quicker than factors.
_DENSE_SHARE = 0.02
_MOST_DENSE_ENTRIES = 3e7
# A pivot further from 1 than this factor means that the recurrent classes change.
_WORST_PIVOT = 1e4
_LEAST_SLOPE = 1e-7
_TIE = 1e-6
_MOST_CHANGES_PER_ACTION = 20
_LAURENT_TERMS = 4  # After the gain. Actions that tie in all of these count as equal.
_CANCELLED = 1e-9  # A sum this far below the size of its parts is 0.


class _ChangingPolicy:
    """A policy's advantages, kept up to date as it changes in one state at a time.

    The *effect* of a state is what a further unit of reward there adds to each action's Q-value
    over the first action's, as [action - 1, state] flattened. The Sherman-Morrison formula needs
    nothing else.
    """

    def __init__(self, arm: Arm, budget: Budget) -> None:
        self.actions = arm.eager_actions()
        self._arm = arm
        self._budget = budget
        moves = arm.transitions
        entry_count = moves.shape[0] * arm.size
        self._is_dense = _DENSE_SHARE * entry_count < moves.nnz and (
            entry_count <= _MOST_DENSE_ENTRIES
        )
        first_rows = np.tile(np.arange(arm.size), len(arm.rewards) - 1)
        self._differences = chains.DISCOUNT * (moves[arm.size :] - moves[first_rows])

        updates = arm.size if self._is_dense else _SPARSE_UPDATES
        self._effects = np.zeros((updates, self._differences.shape[0]))
        self._weights = np.zeros((updates, updates))
        # For each change, the places of the old and the new action in a padded effect.
        self._old_places = np.zeros(updates, np.int64)
        self._new_places = np.zeros(updates, np.int64)
        self._steps_per_change = 0.0
        self._factor()

    def _factor(self) -> None:
        arm = self._arm
        states = np.arange(arm.size)
        chain = arm.chain(self.actions)
        self._effect_of = self._dense_effects(chain) if self._is_dense else self._effects_by(chain)
        self._change_count = 0
        self.is_multichain = chains.class_count(chain) > 1
        terms = np.array([arm.rewards, arm.costs[TRANSMISSIONS]])
        for term, earned in zip(terms, terms[:, self.actions, states], strict=True):
            term[1:] += self._effect_of(earned).reshape(-1, arm.size)
        self.advantages = terms - terms[:, None, self.actions, states]
        """What each action gains over the policy's: [reward or transmissions, action, state]."""

    def _effects_by(self, chain: Sparse) -> Callable[[Floats | int], Floats]:
        """A function from rewards, or from the one state that has a reward, to their effect."""
        factors = chains.discounted_factors(chain, self._budget)
        self._steps_per_change = 4 * factors.nnz + 20 * self._arm.rewards.size

        def effect_of(rewards: Floats | int) -> Floats:
            if isinstance(rewards, int):
                rewards = np.eye(1, self._arm.size, rewards)[0]
            relative = factors.solve(rewards)
            relative[0] = 0  # That unknown is the gain.
            effect: Floats = self._differences @ relative
            return effect

        return effect_of

    def _dense_effects(self, chain: Sparse) -> Callable[[Floats | int], Floats]:
        size = self._arm.size
        self._budget.spend(size**3 / 10)
        self._steps_per_change = self._effects.size / 2
        matrix = np.eye(size) - chains.DISCOUNT * chain.toarray()
        matrix[:, 0] = 1
        differences = self._differences.toarray()
        differences[:, 0] = 0
        effects = np.linalg.solve(matrix.T, differences.T)

        def effect_of(rewards: Floats | int) -> Floats:
            return effects[rewards].copy() if isinstance(rewards, int) else rewards @ effects

        return effect_of

    def change(self, state: int, action: int) -> None:
        self._budget.spend(5e4 + self._steps_per_change)
        size = self._arm.size
        count = self._change_count
        old_action = int(self.actions[state])
        self.actions[state] = action
        if count == len(self._effects) or self.is_multichain:
            self._factor()
            return

        # The effect under the factored policy, corrected for each change since then.
        padded = np.concatenate([np.zeros(size), self._effect_of(state)])
        weights = self._weights[:count, :count]
        overlaps = padded[self._old_places[:count]] - padded[self._new_places[:count]]
        padded[size:] -= (weights @ overlaps) @ self._effects[:count]
        effect = padded.reshape(-1, size)
        pivot = 1 + effect[old_action, state] - effect[action, state]
        if not 1 / _WORST_PIVOT < pivot < _WORST_PIVOT:
            self._factor()
            return

        earlier = self._earlier_effects(old_action, state) - self._earlier_effects(action, state)
        self._weights[count, :count] = -(earlier @ weights) / pivot
        self._weights[count, count] = 1 / pivot
        self._effects[count] = padded[size:]
        self._old_places[count] = old_action * size + state
        self._new_places[count] = action * size + state
        self._change_count += 1

        step = self.advantages[:, action, state].copy()
        self.advantages[:, :, state] -= step[:, None]
        effect -= padded[self.actions * size + np.arange(size)]
        self.advantages += (step / pivot)[:, None, None] * effect

    def _earlier_effects(self, action: int, state: int) -> Floats:
        if action == 0:
            return np.zeros(self._change_count)
        return self._effects[: self._change_count, (action - 1) * self._arm.size + state]


def _leading_advantages(arm: Arm, actions: Ints, budget: Budget) -> Floats:
    """As `_ChangingPolicy.advantages`, by the first term of the Laurent series that is not 0."""
    chain = arm.chain(actions)
    terms = np.array([arm.rewards, arm.costs[TRANSMISSIONS]])
    earned = terms[:, actions, np.arange(arm.size)].T
    changes_sending = arm.sends[:, None] != arm.sends[actions]
    leading = np.zeros(terms.shape)

    def take(values: Floats, immediate: Floats, size: Floats) -> None:
        """Fill in what is still 0 from one term. `values` is [state, reward or transmissions]."""
        advantages = immediate + np.array([arm.expected(column) - column for column in values.T])
        advantages[abs(advantages) <= _CANCELLED * size[:, None, None]] = 0
        np.copyto(leading, advantages, where=~leading.any(axis=0))

    earlier, relative, _ = chains.exact_values(chain, earned, arm.start, budget)
    size = abs(terms).max(axis=(1, 2))
    take(earlier, np.zeros(terms.shape), size)
    for order in range(_LAURENT_TERMS):
        # The gain of the relative values is what each class has to give up for a mean of 0.
        offsets, following, _ = chains.exact_values(chain, -relative, arm.start, budget)
        values = relative + offsets
        size = np.maximum(size, abs(relative).max(axis=0))
        take(values, (terms if order == 0 else np.zeros(terms.shape)) - earlier.T[:, None], size)
        if leading[:, changes_sending].any(axis=0).all():
            break
        earlier = values
        relative = following
    return leading


def _is_undecided(policy: _ChangingPolicy, sends: Bools, largest_reward: float) -> bool:
    """Whether in some state, sending and idling are equally good at every price."""
    reward, transmissions = policy.advantages
    is_flat = abs(transmissions) < _TIE
    if np.count_nonzero(is_flat) == len(policy.actions):  # Only the policy's own actions.
        return False
    changes_sending = sends[:, None] != sends[policy.actions]
    return bool((is_flat & changes_sending & (abs(reward) <= _TIE * largest_reward)).any())


def _overdue_change(
    advantages: Floats, price: float, largest_reward: float
) -> tuple[float, int, int] | None:
    """An action that sends more, and is better already: the last change has made it so."""
    reward, transmissions = advantages
    given_up_at = reward / transmissions
    is_better = given_up_at - price > _TIE * (largest_reward + abs(given_up_at))
    overdue = np.argwhere((transmissions > _LEAST_SLOPE) & is_better)
    return (price, int(overdue[0, 0]), int(overdue[0, 1])) if len(overdue) else None


def _next_change(advantages: Floats, tie: float) -> tuple[float, int, int]:
    """The least price at which some action catches up with the policy's; that action, its state."""
    reward, transmissions = advantages
    # An action that sends less catches up at some price; a better one that sends as much, at once.
    is_ahead = (transmissions < _LEAST_SLOPE) & (reward > tie)
    otherwise = np.where(is_ahead, -np.inf, np.inf)
    prices = np.where(transmissions < -_LEAST_SLOPE, reward / transmissions, otherwise)
    action, state = divmod(int(prices.argmin()), reward.shape[1])
    return float(prices[action, state]), action, state


def whittle_indices(arm: Arm, budget: Budget) -> Floats | None:
    """For each state, the price above which the arm idles. None if it is not indexable.

    Every action must be allowed in every state.
    """
    policy = _ChangingPolicy(arm, budget)  # At a price of minus infinity, it sends everywhere.
    sends = arm.sends
    sizes = np.abs(arm.rewards)
    largest_reward = float(sizes.max())
    scale = max(float(np.median(sizes)), _TIE * largest_reward)
    indices = np.full(arm.size, np.inf)
    resumes = np.full(arm.size, np.nan)  # The price at which a state began to send again.
    price = -np.inf
    tie = _TIE * scale
    has_jumped = False  # Whether values may have changed at once, and not only with the price.

    def is_apart(low: float, high: float) -> bool:
        return bool(high > low and high - low > _TIE * (scale + abs(high)))

    with progress_bar("Finding Whittle indices", arm.size) as advance, np.errstate(all="ignore"):
        for _ in range(_MOST_CHANGES_PER_ACTION * arm.rewards.size):
            advantages = policy.advantages
            if policy.is_multichain or _is_undecided(policy, sends, largest_reward):
                advantages = _leading_advantages(arm, policy.actions, budget)
                has_jumped = True
            overdue = _overdue_change(advantages, price, largest_reward) if has_jumped else None
            next_price, action, state = overdue or _next_change(advantages, tie)
            if next_price == np.inf:
                has_resumed = sends[policy.actions] & ~np.isnan(resumes)
                return None if has_resumed.any() else indices
            price = max(price, next_price)
            was_sending = sends[policy.actions[state]]
            if sends[action] and not was_sending:
                resumes[state] = price
            elif was_sending and not sends[action]:
                if not is_apart(indices[state], resumes[state]):
                    indices[state] = price
                elif is_apart(resumes[state], price):
                    return None
                advance(1)
            policy.change(state, action)
    raise UnsolvableError("The Whittle indices of this link are lost in rounding.")

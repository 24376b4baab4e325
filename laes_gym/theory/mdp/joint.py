"""The optimum of several arms together, over their joint states.

Values are a tensor with an axis for each arm, and each arm's transitions act along its axis. Where
value iteration is slow to settle and the problem is small, it is written out as one arm instead.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Ints, Sparse
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm
from laes_gym.theory.mdp.bracket import AIM, Bracket, scale_of
from laes_gym.theory.mdp.budget import STEPS_PER_SECOND, Budget, OverBudgetError
from laes_gym.theory.mdp.lower_value import CappedArm, Tail, cap_charges, lower_value
from laes_gym.theory.mdp.policies import best_policy
from laes_gym.theory.mdp.value_iteration import Residuals, iterate

_MOST_STATE_ACTIONS = 2e7  # Joint states x joint actions.
_STEPS_PER_STATE_ACTION = 8
_STEPS_PER_JOINT_ACTION = 3e4
# The factors of two arms' chains stay sparse. Those of more arms fill in.
_MOST_STATES_TO_FACTOR = {2: 150_000}
_MOST_STATES_OF_MANY_TO_FACTOR = 8000
_MOST_ENTRIES_TO_FACTOR = 8e6
_SWEEPS_BEFORE_FACTORING = 600

JointAction = tuple[int, ...]
Pick = Callable[[Floats, Floats], Floats]


class JointPolicy(NamedTuple):
    """`policy` has a row of `joint_actions` for each joint state; that row, each arm's action."""

    bracket: Bracket
    policy: Ints
    joint_actions: Ints
    is_cut_short: bool = False  # Whether the budget ended an iteration.


class _Product:
    """Arms that move independently, of which only those in one of the `schedules` may send."""

    def __init__(self, arms: Sequence[CappedArm], schedules: Bools, budget: Budget) -> None:
        self.arms = arms
        self.budget = budget
        self.shape = tuple(capped.arm.size for capped in arms)
        self.size = math.prod(self.shape)
        options = [np.unique(capped.played) for capped in arms]
        ways_to_send = math.prod(len(actions) // 2 for actions in options)
        if self.size * len(schedules) * ways_to_send > _MOST_STATE_ACTIONS:
            raise OverBudgetError(f"{self.size:,} joint states are too many.")
        self.joint_actions: list[JointAction] = sorted(
            joint_action
            for schedule in schedules
            for joint_action in itertools.product(
                *map(self._actions_that, range(len(arms)), schedule)
            )
        )
        self._prefixes = {
            joint_action[:length]
            for joint_action in self.joint_actions
            for length in range(1, len(arms) + 1)
        }
        per_action = _STEPS_PER_JOINT_ACTION + _STEPS_PER_STATE_ACTION * self.size
        self.steps_per_sweep = len(self.joint_actions) * len(arms) * per_action / 2

    def _actions_that(self, number: int, send: bool) -> list[int]:
        capped = self.arms[number]
        return [int(action) for action in np.unique(capped.played[capped.arm.sends == send])]

    @functools.cached_property
    def moves(self) -> list[list[list[tuple[Sparse, Floats]]]]:
        """[arm][action]: the transitions and the rewards of each of the action's ends."""
        return [
            [_ends_of(capped, action) for action in np.unique(capped.played)]
            for capped in self.arms
        ]

    def options(
        self, values: Floats, pick: Pick, with_rewards: bool = True, chosen: JointAction = ()
    ) -> Iterator[Floats]:
        """r + P h for each of the `joint_actions` in turn. `pick` chooses between two ends."""
        if len(chosen) == len(self.arms):
            yield values.reshape(self.shape)
            return
        if not chosen:
            self.budget.spend(self.steps_per_sweep)
        along_axis = values.reshape(self.shape[len(chosen)], -1)
        for action, ends in enumerate(self.moves[len(chosen)]):
            if (*chosen, action) in self._prefixes:
                by_end = (
                    moves @ along_axis + rewards[:, None] if with_rewards else moves @ along_axis
                    for moves, rewards in ends
                )
                # This axis moves to the end, so that the next arm's comes first.
                rotated = functools.reduce(pick, by_end).T.copy()
                yield from self.options(rotated, pick, with_rewards, (*chosen, action))

    def best(self, values: Floats) -> Floats:
        return functools.reduce(np.maximum, self.options(values, np.maximum))

    def greedy(self, values: Floats) -> Ints:
        best = np.full(self.shape, -np.inf)
        policy = np.zeros(self.shape, np.int64)
        for number, option in enumerate(self.options(values, np.maximum)):
            policy[option > best + 1e-12 * np.abs(option)] = number
            best = np.maximum(best, option)
        return policy

    def follow(self, policy: Ints, values: Floats, pick: Pick, with_rewards: bool = True) -> Floats:
        followed = np.zeros(self.shape)
        for number, option in enumerate(self.options(values, pick, with_rewards)):
            np.copyto(followed, option, where=policy == number)
        return followed

    def tails(self) -> Iterator[Tail]:
        """Each arm's, over the joint states."""
        for axis, capped in enumerate(self.arms):
            for tail in capped.tails:
                along_axis = tail.at_cap.reshape(-1, *[1] * (len(self.arms) - axis - 1))
                yield tail._replace(at_cap=np.broadcast_to(along_axis, self.shape))

    @property
    def can_be_factored(self) -> bool:
        most_states = _MOST_STATES_TO_FACTOR.get(len(self.arms), _MOST_STATES_OF_MANY_TO_FACTOR)
        entries = math.prod(capped.arm.transitions.nnz for capped in self.arms)
        return self.size <= most_states and entries <= _MOST_ENTRIES_TO_FACTOR

    def as_one_arm(self) -> CappedArm:
        from scipy import sparse

        matrices = []
        rewards = []
        played = []
        for number, joint_action in enumerate(self.joint_actions):
            ends_by_arm = (self.moves[arm][action] for arm, action in enumerate(joint_action))
            for ends in itertools.product(*ends_by_arm):
                moves, earned = zip(*ends, strict=True)
                matrices.append(
                    functools.reduce(functools.partial(sparse.kron, format="csr"), moves)
                )
                rewards.append(functools.reduce(np.add.outer, earned).ravel())
                played.append(number)
        start = functools.reduce(np.multiply.outer, (capped.arm.start for capped in self.arms))
        shape = (len(played), self.size)
        arm = Arm(
            sparse.csr_array(sparse.vstack(matrices)),
            np.array(rewards),
            {TRANSMISSIONS: np.zeros(shape)},
            np.ones(shape, bool),
            start.ravel(),
        )
        tails = [tail._replace(at_cap=tail.at_cap.ravel()) for tail in self.tails()]
        return CappedArm(arm, np.array(played), tails)


def _ends_of(capped: CappedArm, action: int) -> list[tuple[Sparse, Floats]]:
    """Where an end is not allowed, the action itself stands in. Where that is not, idling does."""
    arm = capped.arm
    rank = np.flatnonzero(np.flatnonzero(arm.sends) == action)
    idling = np.flatnonzero(~arm.sends)[rank[0]] if len(rank) else action
    fallback = np.where(arm.allowed[action], action, idling)
    ends = (
        np.where(arm.allowed[end], end, fallback) for end in np.flatnonzero(capped.played == action)
    )
    return [(arm.chain(actions), arm.rewards[actions, np.arange(arm.size)]) for actions in ends]


def _by_policy_iteration(product: _Product, mean_terms: float) -> JointPolicy:
    capped = product.as_one_arm()
    best = best_policy(capped.arm, {}, product.budget)
    lower = lower_value(capped, best.policy.actions, {}, product.budget).charged
    scale = scale_of(best.upper, mean_terms, capped.arm.least_reward)
    policy = capped.played[best.policy.actions].reshape(product.shape)
    return JointPolicy(Bracket(lower, best.upper, scale), policy, np.array(product.joint_actions))


def _charges(product: _Product, policy: Ints, tail: Tail) -> Floats:
    def stay(staying: Floats) -> Floats:
        return tail.at_cap * product.follow(policy, staying, np.maximum, with_rewards=False)

    return cap_charges(stay, tail.at_cap.astype(float), tail.missing_cost, precision=1)


def joint_policy(
    arms: Sequence[CappedArm], schedules: Bools, mean_terms: float, budget: Budget
) -> JointPolicy:
    """The best policy under the caps, and the bracket that it gives on the true optimum.

    `mean_terms` is about the mean size of the rewards under that policy.
    """
    product = _Product(arms, schedules, budget)
    least_reward = min(capped.arm.least_reward for capped in arms)

    def settle(backup: Callable[[Floats], Floats], values: Floats) -> Residuals:
        def are_close(low: float, high: float) -> bool:
            return high - low <= AIM / 4 * scale_of(high, mean_terms, least_reward)

        # Half of what is left, so that the steps after this one have their share.
        steps = (budget.seconds - budget.seconds_spent) * STEPS_PER_SECOND / 2
        most_sweeps = int(steps / product.steps_per_sweep)
        if product.can_be_factored:
            most_sweeps = min(most_sweeps, _SWEEPS_BEFORE_FACTORING)
        return iterate(backup, values, are_close, most_sweeps)

    values = np.zeros(product.shape)
    optimistic = settle(product.best, values)
    if product.can_be_factored and not optimistic.have_met:
        return _by_policy_iteration(product, mean_terms)
    policy = product.greedy(values)
    charges = sum(_charges(product, policy, tail) for tail in product.tails())
    scale = scale_of(optimistic.high, mean_terms, least_reward)
    earned = Residuals(-np.inf, np.inf, have_met=True)
    if np.isfinite(charges).all():
        earned = settle(lambda later: product.follow(policy, later, np.minimum) - charges, values)
    if product.can_be_factored and not earned.have_met:
        return _by_policy_iteration(product, mean_terms)
    bracket = Bracket(earned.low, optimistic.high, scale)
    is_cut_short = not (optimistic.have_met and earned.have_met)
    return JointPolicy(bracket, policy, np.array(product.joint_actions), is_cut_short)

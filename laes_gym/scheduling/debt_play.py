"""The solved index under constraints: each multiplier moves with its debt.

At the optimal multipliers alone, the index misses the limits, since the optimum mixes policies. So
a link's multiplier is max(0, tuned multiplier + rate x debt), as in dual subgradient methods. Its
Q-function follows to first order, with no new solve: it falls by the change in the multiplier,
times the Q-function of the limited cost under the solved policy.
"""

import copy
from typing import Self

import numpy as np

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.layout import AGE, ORIGIN, WEIGHT, cells
from laes_gym.compiled.scaling import as_observed
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.scheduling.solved_play import (
    LARGEST_INDEX,
    SolvedWeigher,
    beyond_cap,
    choices_of,
    index_tails,
    kinds_of_link,
)
from laes_gym.scheduling.state_lookup import STATE, StateLookup
from laes_gym.simulator.settings import Settings
from laes_gym.theory.reading.slots import cost_of
from laes_gym.theory.solver.solution import Solution

# A multiplier moves by its own size for the debt of this many slots at the limit. Fewer keep a
# limit sooner, and cost age, since the index then follows the noise in the debt.
_SLOTS_OF_DEBT = 200
# But never for less than this many of the costliest slots, so that one rare miss changes little.
_COSTLIEST_SLOTS = 10
_HEAD, _DEBTS, _MULTIPLIERS, _RATES, _VALUES, _TAILS = range(6)


@inlined
def _multiplier_changes(table: Floats, state: Floats) -> Floats:
    """[constraint, cell]: how far each multiplier is from the solved one."""
    debts = floats(table, _DEBTS)
    multipliers = floats(table, _MULTIPLIERS)
    rates = floats(table, _RATES)
    origin = cells(state, ORIGIN)
    changes = np.empty((len(debts) // 2, len(origin)))
    for constraint in range(len(changes)):
        debt = cells(state, int(debts[2 * constraint]))
        observed_scale = debts[2 * constraint + 1]
        change = changes[constraint]
        if observed_scale:
            for cell in range(len(debt)):
                change[cell] = as_observed(debt[cell], observed_scale)
            debt = change
        for cell in range(len(debt)):
            entry = np.uint64(constraint * state.shape[1] + np.int64(origin[cell]))
            change[cell] = max(rates[entry] * debt[cell], -multipliers[entry])
    return changes


@inlined
def _action_values(terms: Floats, states: Keys, changes: Floats, value: Floats) -> None:
    """Write one action's `value` in each cell, at the changed multipliers.

    `terms` is [term, state]. The first constraint shares a loop with the value, which is faster.
    """
    solved_value = terms[0]
    cost = terms[1]
    change = changes[0]
    for cell in range(len(states)):
        value[cell] = solved_value[states[cell]] - change[cell] * cost[states[cell]]
    for constraint in range(1, len(changes)):
        cost = terms[1 + constraint]
        change = changes[constraint]
        for cell in range(len(states)):
            value[cell] -= change[cell] * cost[states[cell]]


@inlined
def _best_actions(values: Floats, states: Keys, changes: Floats) -> tuple[Floats, Floats]:
    """For each cell, the value of its best action, and that action's place among the `values`.

    `values` is [action, term, state]. Cells are the inner loop, so that it has no branch.
    """
    best_value = np.empty(len(states))
    best = np.zeros(len(states))
    value = np.empty(len(states))
    _action_values(values[0], states, changes, best_value)
    for action in range(1, len(values)):
        _action_values(values[action], states, changes, value)
        for cell in range(len(states)):
            is_better = value[cell] > best_value[cell]
            best[cell] = max(best[cell], action * is_better)
            best_value[cell] = max(value[cell], best_value[cell])
    return best_value, best


@inlined
def _decide(table: Floats, state: Floats, changes: Floats) -> None:
    """A link's weight is the value of its best way to send, less that of its best way to idle.

    To save a row, `number` holds each link's state at first, and then that pair of best actions.
    """
    first_row, idle_count, send_count = ints(table, _HEAD)
    values = floats(table, _VALUES).reshape((idle_count + send_count, 1 + len(changes), -1))
    number = cells(state, first_row + STATE)
    weight = cells(state, WEIGHT)
    states = np.empty(len(number), np.uint64)
    for cell in range(len(number)):
        states[cell] = np.int64(number[cell])
    send_value, sending = _best_actions(values[idle_count:], states, changes)
    for cell in range(len(number)):
        weight[cell] = send_value[cell]
        number[cell] = sending[cell]
    if idle_count > 1:  # Values are measured from the first way to idle.
        idle_value, idling = _best_actions(values[:idle_count], states, changes)
        for cell in range(len(number)):
            weight[cell] -= idle_value[cell]
            number[cell] += idling[cell] * send_count


@stage
def _weigh_with_debts(table: Floats, block: Block) -> None:
    _decide(table, block.state, _multiplier_changes(table, block.state))
    tails = floats(table, _TAILS)
    least_cap = tails[::2].min()
    weight = cells(block.state, WEIGHT)
    origin = cells(block.state, ORIGIN)
    age = cells(block.state, AGE)
    for cell in range(len(weight)):
        if age[cell] > least_cap:
            weight[cell] += beyond_cap(tails, int(origin[cell]), age[cell], weight[cell])


def _action_table(solution: Solution, link: int) -> Floats:
    """[state, action, term]: each action's value, and then the Q-function of each limited cost.

    A value includes the price of the medium, so that sending less idling is the index. One more
    state stands for any that is not listed, in which a link is as urgent as it can be.
    """
    values, costs = solution.action_values(link, list(map(cost_of, solution.constraints)))
    mdp = solution.links[link]
    states = np.arange(len(mdp.values))
    terms = np.concatenate([values[None], costs])
    table = np.empty((len(states), len(mdp.actions), len(terms)))
    for action in range(len(mdp.actions)):
        # Where a probability is an interval, the solver has an action for each end.
        ends = np.flatnonzero(solution.played(link) == action)
        table[:, action] = terms[:, ends[values[ends].argmax(axis=0)], states].T
    table -= table[:, :1].copy()
    table[:, mdp.sends, 0] += solution.prices[link]
    table = np.clip(table, -LARGEST_INDEX, LARGEST_INDEX)
    most_urgent = table[:, mdp.sends, 0].max(axis=1).argmax()
    return np.vstack([table, table[most_urgent][None]])


def _distinct(table: Floats, actions: Ints) -> Ints:
    """Those of the actions that differ from all earlier ones, as idling at any power does not."""
    first_with: dict[bytes, int] = {}
    for action in actions.tolist():
        first_with.setdefault(table[:, action].tobytes(), action)
    return np.array(list(first_with.values()))


def _multipliers_and_rates(solution: Solution) -> tuple[Floats, Floats]:
    """Each is [constraint, link]. A rate is how far a multiplier moves for each unit of debt."""
    multipliers = np.zeros((len(solution.constraints), len(solution.links)))
    rates = np.zeros(multipliers.shape)
    for limit in solution.user_limits:
        place = solution.constraints.index(limit.constraint), list(limit.links)
        debts = 1 if limit.constraint.shared else len(limit.links)
        unit = max(_SLOTS_OF_DEBT * abs(limit.most) / debts, _COSTLIEST_SLOTS * limit.costliest)
        multipliers[place] = limit.multiplier
        rates[place] = max(limit.multiplier, limit.least_multiplier) / unit
    return multipliers, rates


class DebtIndexPlay(SolvedWeigher):
    """The Lagrangian index, at multipliers that follow the debts. `at` gives it its table."""

    kernel = staticmethod(_weigh_with_debts)

    def __init__(self, solution: Solution) -> None:
        settings = solution.settings
        self._first_links, kind_of = kinds_of_link(solution)
        kinds = [solution.links[link] for link in self._first_links]
        super().__init__(settings, StateLookup(settings, solution.rows, kinds, kind_of))
        self._debts = list(map(settings.network.debt_of, solution.constraints))
        self._tails = index_tails(solution)

    def at(self, solution: Solution) -> Self:
        """The weigher for the same solution at some multipliers."""
        twin = copy.copy(self)
        table = np.vstack([_action_table(solution, link) for link in self._first_links])
        link = solution.links[0]
        idling = _distinct(table, np.flatnonzero(~link.sends))
        sending = _distinct(table, np.flatnonzero(link.sends))
        pairs = np.array([(idle, send) for idle in idling for send in sending])
        twin._options = choices_of(link)[pairs]
        # It reads a debt as exactly as the observation holds it, as `predict` must.
        debts = [
            (debt.row, debt.scale if debt.feature and solution.settings.is_scaled else 0)
            for debt in self._debts
        ]
        twin.table = pack(
            np.array([self._lookup.first_row, len(idling), len(sending)], np.int64),
            np.array(debts, float),
            *_multipliers_and_rates(solution),
            np.moveaxis(table[:, [*idling, *sending]], 0, -1),
            self._tails,
        )
        return twin

    def secret_rows(self, settings: Settings) -> list[int]:
        hidden_debts = [debt.row for debt in self._debts if not debt.feature]
        return [*super().secret_rows(settings), *hidden_debts]

"""The solved index under constraints: each multiplier moves with its debt.

At the optimal multipliers alone, the index misses the limits, since the optimum mixes policies. So
a link's multiplier is max(0, solved multiplier + rate x debt), as in dual subgradient methods. Its
Q-function follows to first order, with no new solve: it falls by the change in the multiplier,
times the Q-function of the limited cost under the solved policy.
"""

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

# A multiplier moves by its own size once the debt is that of this many slots at the limit. Fewer
# keep a limit sooner, and cost age, since the index then follows the noise in the debt.
_SLOTS_OF_DEBT = 200
# A multiplier of 0 moves as one would that made its limit worth this share of a link's reward.
_LEAST_WORTH = 0.1
# For a limit of 0, this share of the largest cost of one slot stands in for the limit.
_SHARE_OF_COST = 0.01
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
    """The row of the links' states is overwritten by the number of the pair of best actions."""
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


def _rates(solution: Solution) -> Floats:
    """[constraint, link]: by how much a multiplier moves for each unit of debt."""
    links = len(solution.links)
    rates = []
    for constraint in solution.constraints:
        sizes = np.abs(constraint.limits(links))
        for link in np.flatnonzero(sizes == 0).tolist():
            costs = solution.policy(link).arm.costs[cost_of(constraint)]
            sizes[link] = _SHARE_OF_COST * (np.abs(costs).max() or 1.0)
        reward_at_stake = solution.scale / (1 if constraint.shared else links)
        least = _LEAST_WORTH * reward_at_stake / sizes
        multipliers = np.maximum(solution.multipliers[constraint.name], least)
        rates.append(np.nan_to_num(multipliers / (_SLOTS_OF_DEBT * sizes)))
    return np.array(rates)


class DebtIndexPlay(SolvedWeigher):
    """The Lagrangian index, at multipliers that follow the debts."""

    kernel = staticmethod(_weigh_with_debts)

    def __init__(self, solution: Solution) -> None:
        settings = solution.settings
        first_links, kind_of = kinds_of_link(solution)
        kinds = [solution.links[link] for link in first_links]
        lookup = StateLookup(settings, solution.rows, kinds, kind_of)
        super().__init__(settings, lookup)

        table = np.vstack([_action_table(solution, link) for link in first_links])
        idling = _distinct(table, np.flatnonzero(~kinds[0].sends))
        sending = _distinct(table, np.flatnonzero(kinds[0].sends))
        pairs = np.array([(idle, send) for idle in idling for send in sending])
        self._options = choices_of(kinds[0])[pairs]
        names = [constraint.name for constraint in solution.constraints]
        self._debts = list(map(settings.network.debt_of, solution.constraints))
        # It reads a debt as exactly as the observation holds it, as `predict` must.
        debts = [
            (debt.row, debt.scale if debt.feature and settings.is_scaled else 0)
            for debt in self._debts
        ]
        self.table = pack(
            np.array([lookup.first_row, len(idling), len(sending)], np.int64),
            np.array(debts, float),
            np.array([solution.multipliers[name] for name in names]),
            _rates(solution),
            np.moveaxis(table[:, [*idling, *sending]], 0, -1),
            index_tails(solution),
        )

    def secret_rows(self, settings: Settings) -> list[int]:
        hidden_debts = [debt.row for debt in self._debts if not debt.feature]
        return [*super().secret_rows(settings), *hidden_debts]

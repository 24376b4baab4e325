"""The debts of a network's constraints: how far each sum so far is beyond its limit."""

from collections.abc import Iterator

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Stage, with_numbers
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import cells
from laes_gym.network.network import BaseNetwork


@stage
def _update_debt(table: Floats, block: Block) -> None:
    """debt = sign x (total - limit x slots). Unlike a running sum of the two, it does not drift."""
    quantity_row, is_shared, debt_row, cost_row, total_row, limit_row, sign_row = table
    state = block.state
    quantity = cells(state, int(quantity_row))
    cost = cells(state, int(cost_row))
    total = cells(state, int(total_row))
    for cell in range(len(cost)):
        cost[cell] = quantity[cell]
    if is_shared:
        _, links, lanes = state.shape
        for link in range(links):
            for lane in range(lanes):
                total[lane] += cost[link * lanes + lane]
        for link in range(1, links):
            for lane in range(lanes):
                total[link * lanes + lane] = total[lane]
    else:
        for cell in range(len(cost)):
            total[cell] += cost[cell]
    debt = cells(state, int(debt_row))
    limit = cells(state, int(limit_row))
    sign = cells(state, int(sign_row))
    slots = block.slot + 1.0
    for cell in range(len(debt)):
        debt[cell] = sign[cell] * (total[cell] - limit[cell] * slots)


def debt_stages(network: BaseNetwork) -> Iterator[Stage]:
    """They follow all mechanisms, so that each quantity is taken after the slot."""
    quantities = layout.QUANTITIES | network.rules.quantities
    for constraint in network.constraints:
        rows = network.rules.debts[constraint.name]
        source = quantities[constraint.quantity].row
        yield with_numbers(_update_debt, source, constraint.shared, *rows)


def starting_rows(network: BaseNetwork) -> dict[int, Floats]:
    """The rows that hold each link's limits through an episode."""
    start = {}
    for constraint in network.constraints:
        rows = network.rules.debts[constraint.name]
        limits = constraint.limits(network.links)
        start[rows.limit] = np.nan_to_num(limits)
        start[rows.sign] = np.where(np.isnan(limits), 0.0, constraint.sign)
    return start


def cost_rows(network: BaseNetwork) -> dict[str, int]:
    """By each constraint's name, the row with its quantity in the last slot."""
    debts = network.rules.debts
    return {
        constraint.name: debts[constraint.name].cost
        if constraint.name in debts
        else layout.DELIVERED
        for constraint in network.all_constraints
    }

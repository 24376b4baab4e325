"""One link on its own, free to send whenever it is ON, at a price.

In the long run it waits until its age reaches a threshold, and then sends when it is next ON.
"""

import functools
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.compiled.kernels import kernel
from laes_gym.simulator.age_cost import AgeCost

# Over more slots than this, the worth of further ones is bounded by that of the last `_STRIDE`.
_MOST_SLOTS = 6000
_STRIDE = 2000
_MOST_AGES = 6000
_STEEPEST = 1e9


class SingleLinkOptimum(NamedTuple):
    """A link's best policy: its reward per slot, and the mean slots between its deliveries."""

    gain: Floats
    cycle: Floats


def linear_optimum(net_value: Floats, probability: Floats, penalty: Floats) -> SingleLinkOptimum:
    """For a linear cost. A cycle of L slots earns `net_value` and costs penalty L (L + 1) / 2.

    With a mean cycle m, the reward per slot is -cost / m - penalty (m + 1) / 2, where `cost` is
    what the random wait adds to a cycle, less its value. That is greatest near
    m = sqrt(2 cost / penalty). A threshold is whole, so m is the wait plus a whole number.
    """
    with np.errstate(divide="ignore"):
        wait = 1 / probability
    if not penalty.any():
        return SingleLinkOptimum(
            probability * np.maximum(net_value, 0), np.where(net_value > 0, wait, np.inf)
        )
    cost = penalty * wait * (wait - 1) / 2 - net_value
    shorter = wait + np.floor(np.maximum(np.sqrt(2 * np.maximum(cost, 0) / penalty) - wait, 0))
    cycle = shorter + (2 * cost > penalty * shorter * (shorter + 1))
    return SingleLinkOptimum(-cost / cycle - penalty * (cycle + 1) / 2, cycle)


@kernel
def _cycle_costs(by_link: Floats, probabilities: Floats) -> Floats:
    """[link, h - 1]: the mean of f(1) + ... + f(L) at threshold h; f is level after its costs."""
    table = np.empty(by_link.shape)
    for link, probability in enumerate(probabilities):
        costs = by_link[link]
        sums = np.cumsum(by_link[link])
        table[link, -1] = later = sums[-1] + costs[-1] * (1 - probability) / probability
        for age in range(len(costs) - 2, -1, -1):
            table[link, age] = later = probability * sums[age] + (1 - probability) * later
    return table


@kernel
def _best_thresholds(
    table: Floats, level: Floats, net: Floats, probabilities: Floats, penalties: Floats
) -> tuple[Floats, Floats]:
    # Those of never sending.
    gains = -penalties * level
    cycles = np.full(len(net), np.inf)
    for link in range(len(net)):
        best = -np.inf
        for age in range(table.shape[1]):
            cycle = age + 1 / probabilities[link]
            gain = (net[link] - penalties[link] * table[link, age]) / cycle
            if gain < best:
                break
            best = gain
            if gain > gains[link]:
                gains[link] = gain
                cycles[link] = cycle
    return gains, cycles


def capped_costs(cost: AgeCost, oldest: int, links: int) -> Floats:
    """[part, age - 1]. A steep cost is capped far above any that a good scheduler meets.

    That can only raise a bound, and keeps it from being lost to rounding.
    """
    costs = np.array([part.up_to(max(oldest, links + 1)) for part in cost.parts])
    cap = min(_STEEPEST * max(np.abs(costs[:, : links + 1]).max(), 1.0), 1e250)
    return np.asarray(np.minimum(costs[:, :oldest], cap))


class Links:
    """The truth about the links of some networks, each array networks x links.

    `penalties` are the age penalty times the age weights. A cost that is not linear is taken to
    stay level from the age `oldest` on, which can only raise a gain. `index` has each link's place
    among the cost's parts.
    """

    def __init__(
        self,
        means: Floats,
        probabilities: Floats,
        penalties: Floats,
        cost: AgeCost,
        oldest: int,
        index: Ints | None,
    ) -> None:
        self.means = means
        self.probabilities = np.maximum(probabilities, 1e-9)
        self.penalties = penalties
        self.cost = cost
        self._oldest = oldest
        self.index = np.broadcast_to(0 if index is None else index, means.shape).astype(int)

    @functools.cached_property
    def _costs(self) -> Floats:
        return capped_costs(self.cost, self._oldest, self.means.shape[1]).take(
            self.index.ravel(), 0
        )

    @functools.cached_property
    def _table(self) -> Floats:
        return _cycle_costs(self._costs, self.probabilities.ravel())

    def alone(self, prices: Floats) -> SingleLinkOptimum:
        """In the long run, at a price for each delivery."""
        net = self.means - prices
        if self.cost.kind == "linear":
            return linear_optimum(net, self.probabilities, self.penalties)
        level = self._costs[:, -1].copy()
        flat = (np.ravel(array) for array in (net, self.probabilities, self.penalties))
        return SingleLinkOptimum(
            *(array.reshape(net.shape) for array in _best_thresholds(self._table, level, *flat))
        )


@kernel
def _induct(worth: Floats, costs: Floats, nets: Floats, offers: Floats, slots: int) -> Floats:
    """Backward induction: the worth of each age, from 0, with that many more slots to go."""
    worth = worth.copy()
    passing = np.empty(len(worth))
    oldest = len(worth) - 1
    no_offer = 1 - offers.sum() if offers.sum() < 1 - 1e-12 else 0.0
    for _ in range(slots):
        for age in range(oldest):
            passing[age] = worth[age + 1] - costs[age]
        passing[oldest] = passing[oldest - 1]
        for age in range(oldest + 1):
            worth[age] = no_offer * passing[age]
        for kind in range(len(nets)):
            delivering = passing[0] + nets[kind]
            offer = offers[kind]
            for age in range(oldest + 1):
                worth[age] += offer * max(delivering, passing[age])
    return worth


def ages_needed(cycle: float, probability: float, horizon: int) -> int:
    """Ages that a link is all but sure to stay under. Older ones are costed as this one."""
    return int(min(horizon, _MOST_AGES, 1.5 * cycle + 14 / probability + 10))


def slots_inducted(horizon: int) -> int:
    return horizon - max(0, -((_MOST_SLOTS - horizon) // _STRIDE)) * _STRIDE


def link_gains_over_horizon(costs: Floats, nets: Floats, offers: Floats, horizon: int) -> float:
    """No less than a link's best reward per slot over a run. `costs` are its penalties by age.

    In each slot it is offered the net value `nets[j]` for a delivery, with probability `offers[j]`.
    """
    slots = slots_inducted(horizon)
    last = min(slots, _STRIDE)
    before = _induct(np.zeros(len(costs) + 1), costs, nets, offers, slots - last)
    worth = _induct(before, costs, nets, offers, last)
    return float(worth[0] + (horizon - slots) / last * (worth - before).max()) / horizon

"""One link on its own, free to send whenever it is ON, at a price.

In the long run it waits until its age reaches a threshold, and then sends at its next chance.
"""

import functools
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import kernel
from laes_gym.simulator.age_cost import AgeCost

# Over more slots than this, the worth of further ones is bounded by that of the last `_STRIDE`.
_MOST_SLOTS, _STRIDE, _MOST_AGES = 6000, 2000, 6000


class Alone(NamedTuple):
    """A link's best policy: its reward a slot, and the mean slots between its deliveries."""

    gain: Floats
    cycle: Floats


def best_alone(net_value: Floats, chance: Floats, penalty: Floats) -> Alone:
    """For a linear cost. A cycle of L slots earns `net_value` and costs penalty L (L + 1) / 2."""
    with np.errstate(divide="ignore"):
        wait = 1 / chance
    if not penalty.any():
        return Alone(chance * np.maximum(net_value, 0), np.where(net_value > 0, wait, np.inf))
    cost = penalty * wait * (wait - 1) / 2 - net_value
    shorter = wait + np.floor(np.maximum(np.sqrt(2 * np.maximum(cost, 0) / penalty) - wait, 0))
    cycle = shorter + (2 * cost > penalty * shorter * (shorter + 1))
    return Alone(-cost / cycle - penalty * (cycle + 1) / 2, cycle)


@kernel
def _cycle_costs(costs: Floats, chances: Floats) -> Floats:
    """[link, h - 1]: the mean of f(1) + ... + f(L) at threshold h; f is level after `costs`."""
    sums, table = np.cumsum(costs), np.empty((len(chances), len(costs)))
    for link, chance in enumerate(chances):
        table[link, -1] = later = sums[-1] + costs[-1] * (1 - chance) / chance
        for age in range(len(costs) - 2, -1, -1):
            table[link, age] = later = chance * sums[age] + (1 - chance) * later
    return table


@kernel
def _best_thresholds(
    table: Floats, level: float, net: Floats, chances: Floats, penalties: Floats
) -> tuple[Floats, Floats]:
    gains, cycles = -penalties * level, np.full(len(net), np.inf)  # Those of never sending.
    for link in range(len(net)):
        best = -np.inf
        for age in range(table.shape[1]):
            cycle = age + 1 / chances[link]
            gain = (net[link] - penalties[link] * table[link, age]) / cycle
            if gain < best:
                break
            best = gain
            if gain > gains[link]:
                gains[link], cycles[link] = gain, cycle
    return gains, cycles


class Links:
    """The truth about the links of some networks, each array networks x links.

    `penalties` are the age penalty times the age weights. A cost that is not linear is taken to
    stay level from the age `oldest` on, which can only raise a gain.
    """

    def __init__(
        self, means: Floats, chances: Floats, penalties: Floats, cost: AgeCost, oldest: int
    ) -> None:
        self.means, self.chances, self.penalties = means, np.maximum(chances, 1e-9), penalties
        self.cost, self._oldest = cost, oldest

    @functools.cached_property
    def _table(self) -> Floats:
        return _cycle_costs(self.cost.up_to(self._oldest), self.chances.ravel())

    def alone(self, prices: Floats) -> Alone:
        """In the long run, at a price for each delivery."""
        net = self.means - prices
        if self.cost.kind == "linear":
            return best_alone(net, self.chances, self.penalties)
        level = self.cost.up_to(self._oldest)[-1]
        flat = (np.ravel(it) for it in (net, self.chances, self.penalties))
        return Alone(*(it.reshape(net.shape) for it in _best_thresholds(self._table, level, *flat)))


@kernel
def _induct(worth: Floats, costs: Floats, nets: Floats, offers: Floats, slots: int) -> Floats:
    """Backward induction: the worth of each age, from 0, with that many more slots to go."""
    worth, passing, oldest = worth.copy(), np.empty(len(worth)), len(worth) - 1
    for _ in range(slots):
        for age in range(oldest):
            passing[age] = worth[age + 1] - costs[age]
        passing[oldest] = passing[oldest - 1]
        for age in range(oldest + 1):
            worth[age] = passing[age]
        for kind in range(len(nets)):
            delivering, offer = passing[0] + nets[kind], offers[kind]
            for age in range(oldest + 1):
                worth[age] += offer * max(delivering - passing[age], 0.0)
    return worth


def ages_needed(cycle: float, chance: float, horizon: int) -> int:
    """Ages that a link is all but sure to stay under. Older ones are costed as this one."""
    return int(min(horizon, _MOST_AGES, 1.5 * cycle + 14 / chance + 10))


def slots_inducted(horizon: int) -> int:
    return horizon - max(0, -((_MOST_SLOTS - horizon) // _STRIDE)) * _STRIDE


def best_over_horizon(costs: Floats, nets: Floats, offers: Floats, horizon: int) -> float:
    """No less than a link's best reward a slot over a run, where `costs` are its penalties by age.

    In each slot it is offered the net value `nets[j]` for a delivery, with chance `offers[j]`.
    """
    slots = slots_inducted(horizon)
    last = min(slots, _STRIDE)
    before = _induct(np.zeros(len(costs) + 1), costs, nets, offers, slots - last)
    worth = _induct(before, costs, nets, offers, last)
    return float(worth[0] + (horizon - slots) / last * (worth - before).max()) / horizon

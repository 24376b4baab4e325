"""The simple Lagrangian bound: hold the limits on average only, and charge a price for each.

Links then decouple. Each waits until its age reaches a threshold and sends at its next chance.
Any prices at or above 0 give a true bound; the search only makes it tighter.
"""

from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.network.network import BaseNetwork


class Alone(NamedTuple):
    """A link's best policy when it is alone: reward a slot, and mean slots between deliveries."""

    gain: Floats
    cycle: Floats


class Relaxed(NamedTuple):
    """For each network: the bound; and for each of its links, the price and the mean cycle."""

    bound: Floats
    prices: Floats
    cycles: Floats


def best_alone(net_value: Floats, chance: Floats, penalty: float) -> Alone:
    """A cycle of L slots earns `net_value` and costs penalty L (L + 1) / 2."""
    with np.errstate(divide="ignore"):
        wait = 1 / chance
    if penalty == 0:
        return Alone(chance * np.maximum(net_value, 0), np.where(net_value > 0, wait, np.inf))
    cost = penalty * wait * (wait - 1) / 2 - net_value
    shorter = wait + np.floor(np.maximum(np.sqrt(2 * np.maximum(cost, 0) / penalty) - wait, 0))
    cycle = shorter + (2 * cost > penalty * shorter * (shorter + 1))
    return Alone(-cost / cycle - penalty * (cycle + 1) / 2, cycle)


def relax(network: BaseNetwork, means: Floats, chances: Floats, penalty: float) -> Relaxed:
    """The bound for each row of means and ON chances, under the network's interference."""
    from scipy import optimize, sparse

    groups, most = zip(*network.interference.limits(network.links), strict=True)
    limits, ends = np.array(most, float), np.cumsum([0, *map(len, groups)])
    shape = (len(groups), network.links)
    member = sparse.csr_array((np.ones(ends[-1]), np.concatenate(groups), ends), shape=shape)
    # A link takes up room once for each delivery, or for each try where channels are hidden.
    uses = np.ones_like(chances) if network.channel_known else 1 / np.maximum(chances, 1e-300)

    def priced(prices: Floats) -> tuple[Relaxed, Floats]:
        link_prices = prices @ member
        gain, cycle = best_alone(means - link_prices * uses, chances, penalty)
        bound = gain.sum(axis=1) + prices @ limits
        return Relaxed(bound, link_prices, cycle), limits - (uses / cycle) @ member.T

    # First one price for all groups, by bisection of its logarithm. With one group that is all.
    low, high = np.full((len(means), 1), -30.0), np.full((len(means), 1), 50.0)
    for _ in range(40):
        middle = (low + high) / 2
        is_high = priced(np.exp(middle) * np.ones(len(groups)))[1].sum(axis=1, keepdims=True) >= 0
        low, high = np.where(is_high, low, middle), np.where(is_high, middle, high)
    prices = np.exp(high) * np.ones(len(groups))
    if len(groups) > 1:

        def total(flat: Floats) -> tuple[float, Floats]:
            relaxed, spare = priced(flat.reshape(prices.shape))
            return relaxed.bound.sum(), spare.ravel()

        options = {"maxfun": min(1000, 20_000_000 // (prices.size + means.size))}
        bounds = optimize.Bounds(0, np.inf)
        found = optimize.minimize(
            total, prices.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        prices = np.maximum(found.x, 0).reshape(prices.shape)
    return priced(prices)[0]

"""The simple Lagrangian bound: hold the limits on average only, and charge a price for each.

Links then decouple. Any prices at or above 0 give a true bound; the search only makes it tighter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.network.network import Network
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory.base_model.single_link import Links

_OLDEST = 4096  # From this age on, a cost that is not linear counts as level.


class LinkPrices(NamedTuple):
    """For each network: the bound; and for each of its links, the price and the mean cycle."""

    bound: Floats
    prices: Floats
    cycles: Floats


def links_of(network: Network, penalty: float, cost: AgeCost) -> Links:
    """One network's links, for long-run values."""
    if penalty:
        cost.check(_OLDEST // 8, overflow=False)
    truth = (network.means, network.on_chances, penalty * network.weights)
    return Links(truth[0][None], truth[1][None], truth[2][None], cost, _OLDEST, cost.index)


def uses_of(links: Links, channel_known: bool) -> Floats:
    """A link takes up room once for each delivery, or for each try where channels are hidden.

    A hidden link that is never ON need not be tried at all.
    """
    if channel_known:
        return np.ones_like(links.probabilities)
    return np.where(links.probabilities > 1e-8, 1 / links.probabilities, 0)


def relax_links(
    links: Links, limits: Sequence[tuple[list[int], int]], channel_known: bool
) -> LinkPrices:
    """The bound for each network, under limits as `Interference.limits` gives them."""
    from scipy import optimize, sparse

    groups, most = zip(*limits, strict=True)
    room = np.array(most, float)
    ends = np.cumsum([0, *map(len, groups)])
    (count, size) = links.means.shape
    uses = uses_of(links, channel_known)
    shape = (len(groups), size)
    member = sparse.csr_array((np.ones(ends[-1]), np.concatenate(groups), ends), shape=shape)

    def priced(prices: Floats) -> tuple[LinkPrices, Floats]:
        link_prices = prices @ member
        gain, cycle = links.alone(link_prices * uses)
        bound = gain.sum(axis=1) + prices @ room
        return LinkPrices(bound, link_prices, cycle), room - (uses / cycle) @ member.T

    # First one price for all groups, by bisection of its logarithm. With one group that is all.
    low = np.full((count, 1), -30.0)
    high = np.full((count, 1), 50.0)
    for _ in range(40):
        middle = (low + high) / 2
        is_high = priced(np.exp(middle) * np.ones(len(groups)))[1].sum(axis=1, keepdims=True) >= 0
        low = np.where(is_high, low, middle)
        high = np.where(is_high, middle, high)
    prices = np.exp(high) * np.ones(len(groups))
    if len(groups) > 1:

        def total(flat: Floats) -> tuple[float, Floats]:
            relaxed, spare = priced(flat.reshape(prices.shape))
            return relaxed.bound.sum(), spare.ravel()

        options = {"maxfun": min(1000, 20_000_000 // (prices.size + count * size))}
        bounds = optimize.Bounds(0, np.inf)
        minimum = optimize.minimize(
            total, prices.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        prices = np.maximum(minimum.x, 0).reshape(prices.shape)
    return priced(prices)[0]


def relax_network(network: Network, penalty: float, cost: AgeCost) -> LinkPrices:
    limits = network.interference.limits(network.links)
    return relax_links(links_of(network, penalty, cost), limits, network.channel_known)

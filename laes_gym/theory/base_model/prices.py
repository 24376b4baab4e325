"""A price for each link, and the bound over a run's horizon that any such prices give.

In every slot, the prices of the links that a scheduler serves add up to no more than the heaviest
schedule under those prices. So its reward is at most that, plus what each link could earn alone.
"""

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.compiled import layout
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import sample_networks
from laes_gym.theory.base_model.relaxation import relax_links, uses_of
from laes_gym.theory.base_model.single_link import (
    Links,
    ages_needed,
    capped_costs,
    link_gains_over_horizon,
)

_OLDEST = 400  # From this age on, a cost that is not linear counts as level.
_FEW_LINKS = 32  # Under AtMost, more links than this share one price.
_MOST_CLIQUE_EDGES = 100_000
_ROUNDS = 120
_SAMPLES_A_ROUND = 16
_FINAL_SAMPLES = 2000
_MOST_CELLS = 2**21  # Samples x links in memory at a time.
_RARELY_ON = 50  # ON slots in a run.
SCHEDULES_SOLVED = _ROUNDS * _SAMPLES_A_ROUND + _FINAL_SAMPLES


def links_in(settings: Settings, keys: Keys) -> Links:
    truth = sample_networks(settings, keys)
    # For prices alone: a link delivers no more often than it has both a packet and a channel.
    probabilities = np.minimum(
        truth[layout.ON_PROBABILITY], truth.get(layout.ARRIVAL_PROBABILITY, 1.0)
    )
    penalties = settings.age_penalty * truth[layout.COST_WEIGHT]
    oldest = min(_OLDEST, settings.horizon)
    return Links(
        truth[layout.MEAN],
        probabilities,
        penalties,
        settings.age_cost,
        oldest,
        truth.get(layout.COST_INDEX),
    )


def _heaviest(
    interference: Interference, prices: Floats, on: Floats, samples: int, rng: np.random.Generator
) -> Bools:
    """The heaviest schedule for random channels: [network, sample, link]."""
    count, size = prices.shape
    weights = prices[:, None] * (rng.random((count, samples, size)) < on[:, None])
    return interference.best(weights.reshape(-1, size)).reshape(weights.shape)


def _one_price(links: Links, interference: Interference, channel_known: bool) -> Floats:
    """The best price if all links of a network must pay the same."""
    size = links.means.shape[1]
    return relax_links(
        links, [(list(range(size)), interference.most_at_once(size))], channel_known
    ).prices


def find_prices(links: Links, interference: Interference, channel_known: bool) -> Floats:
    """Prices at which links ask, in the long run, for about the slots that they would be given."""
    size = links.means.shape[1]
    prices = _one_price(links, interference, channel_known)
    if isinstance(interference, AtMost) and not (channel_known and size <= _FEW_LINKS):
        return prices
    uses = uses_of(links, channel_known)
    rng = np.random.default_rng(0)
    least_price = 1e-4 * links.penalties.mean() or 1e-6
    on = links.probabilities if channel_known else np.ones_like(prices)
    prices = np.maximum(prices, 0.05 * links.means.mean() + least_price)
    late = []
    if not isinstance(interference, AtMost):
        # One price for all is far too low for a link that blocks many, and would rise slowly.
        prices = np.maximum(prices, links.means / np.maximum(uses, 1) * (uses > 0))
    for step in range(_ROUNDS):
        asked = uses / links.alone(prices * uses).cycle
        scheduled = _heaviest(
            interference, prices, on, _SAMPLES_A_ROUND if channel_known else 1, rng
        )
        excess = (asked - scheduled.mean(axis=1)) / (asked + 0.1)
        prices = prices * np.exp(excess.clip(-2, 2) * 0.3 / (1 + step / 8))
        late.append(prices)
    mean: Floats = np.mean(late[_ROUNDS // 2 :], axis=0)
    return mean


def _room(
    interference: Interference, prices: Floats, links: Links, channel_known: bool
) -> tuple[Floats, Floats]:
    """The expected weight of the heaviest schedule, on fresh samples, and that mean's variance."""
    if not channel_known:
        return (interference.best(prices) * prices).sum(axis=1), np.zeros(len(prices))
    samples = max(_FINAL_SAMPLES, min(200_000, 4 * _MOST_CELLS // prices.size))
    at_once = max(1, min(samples, _MOST_CELLS // prices.size))
    rng = np.random.default_rng(1)
    chosen = (
        _heaviest(interference, prices, links.probabilities, at_once, rng)
        for _ in range(samples // at_once)
    )
    totals = np.hstack([(schedules * prices[:, None]).sum(axis=2) for schedules in chosen])
    return totals.mean(axis=1), totals.var(axis=1) / totals.shape[1]


def _nearly_dead_gain(costs: Floats, nets: Floats, offers: Floats) -> float:
    """Its age is the slot's number until its first offer, and is taken to be 1 from then on."""
    no_offer_yet = (1 - offers.sum()) ** np.arange(1, len(costs) + 1)
    mean_cost = costs[0] + np.mean(no_offer_yet * (costs - costs[0]))
    return float(offers @ np.maximum(nets, 0) - mean_cost)


def single_link_gains(links: Links, prices: Floats, offers: Floats, horizon: int) -> Floats:
    """For each network, the sum of what its links earn alone over the horizon.

    Both arrays are [network, link, kind of offer]: the price of a delivery, and its probability.
    """
    gains = np.zeros(links.means.shape)
    cycles = links.alone(prices.max(axis=2)).cycle
    for link in np.ndindex(gains.shape):
        is_dead = offers[link].sum() < 1e-8
        cycle = float(cycles[link])
        probability = float(links.probabilities[link])
        ages = min(horizon, 2**22) if is_dead else ages_needed(cycle, probability, horizon)
        cost = links.cost.parts[links.index.item(link)]
        costs = links.penalties[link] * capped_costs(cost, ages, links.means.shape[1])[0]
        nets = links.means[link] - prices[link]
        if is_dead:
            gains[link] = _nearly_dead_gain(costs, nets, offers[link])
        else:
            gains[link] = link_gains_over_horizon(costs, nets, offers[link], horizon)
    total: Floats = gains.sum(axis=1)
    return total


def _by_cliques(graph: ConflictGraph, links: Links, channel_known: bool) -> tuple[Floats, Floats]:
    """Prices, and their room, from cliques: at most one link of each sends, in any graph."""
    relaxed = relax_links(links, graph.limits(links.means.shape[1]), channel_known)
    gains = links.alone(relaxed.prices * uses_of(links, channel_known)).gain
    return relaxed.prices, relaxed.bound - gains.sum(axis=1)


def priced_bounds(
    settings: Settings, keys: Keys, interference: Interference
) -> tuple[Floats, Floats]:
    """Each run's bound where channels and values are i.i.d., and the variance of its estimate.

    `interference` is solved exactly, and allows all that the network's own does.
    """
    links = links_in(settings, keys)
    known = settings.network.channel_known
    bounds, variance = _priced_bounds(settings, links, interference, known)
    if not known and links.probabilities.min() * settings.horizon < _RARELY_ON:
        # Long-run prices suit a link that is hardly ever ON poorly. Seeing channels never hurts.
        seen, seen_variance = _priced_bounds(settings, links, interference, True)
        return np.minimum(bounds, seen), np.where(seen < bounds, seen_variance, variance)
    return bounds, variance


def _priced_bounds(
    settings: Settings, links: Links, interference: Interference, known: bool
) -> tuple[Floats, Floats]:

    def bound(prices: Floats, room: Floats) -> Floats:
        paid = (prices * uses_of(links, known))[..., None]
        return room + single_link_gains(
            links, paid, links.probabilities[..., None], settings.horizon
        )

    prices = find_prices(links, interference, known)
    room, variance = _room(interference, prices, links, known)
    bounds = bound(prices, room)
    graph = settings.network.interference
    if len(prices) == 1 or (links.probabilities == 1).any():
        # Where channels hardly fade, links tie, and the search for a price each does poorly.
        prices = _one_price(links, interference, known)
        room, plain_variance = _room(interference, prices, links, known)
        plain = bound(prices, room)
        variance = np.where(plain < bounds, plain_variance, variance)
        bounds = np.minimum(bounds, plain)
    if (
        isinstance(graph, ConflictGraph)
        and not graph.exact
        and len(graph.edges) <= _MOST_CLIQUE_EDGES
    ):
        bounds = np.minimum(bounds, bound(*_by_cliques(graph, links, known)))
    return bounds, variance

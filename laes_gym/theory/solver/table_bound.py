"""The solver's bound over a table's own horizon."""

import itertools
import math

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.theory.solver.policies import best_over_horizon
from laes_gym.theory.solver.reader import Reader, TooManyStatesError
from laes_gym.theory.solver.relaxed import Relaxed, relax, rough_prices
from laes_gym.theory.solver.solution import is_one_network, relax_env

QUICK_STATES = 200_000
"""The states, over all links and caps, that take a few seconds to solve."""
_STATES_A_LINK = 700  # What any link costs, however small.
_SHORT_HORIZON, _LINKS_FOR_PRICE, _LEAST_SAMPLE, _MOST_LINKS = 200, 10, 12, 200_000
_METHOD = "by Lagrangian relaxation of each link's MDP"


def _gains(relaxed: Relaxed, horizon: int, scale: float = 1.0) -> Floats:
    found = {
        id(it): best_over_horizon(it.process, scale * it.price, horizon) for it in relaxed.groups
    }
    return np.array([found[id(group)] for group in relaxed.by_link()])


def _predicted(links: Floats, gains: Floats) -> tuple[float, float]:
    """The mean gain of all links, by regression on those of the first; and its 95% error."""
    from scipy.special import stdtrit

    count, varying = len(gains), links[:, np.ptp(links, axis=0) > 0]
    varying = np.where(varying.min(axis=0) > 0, np.log(np.abs(varying) + 1e-300), varying)
    columns, found = ((varying - varying.mean(axis=0)) / varying.std(axis=0)).T, []
    for degree in (it for it in range(4) if 2 * math.comb(len(columns) + it, it) <= count):
        terms = itertools.combinations_with_replacement([np.ones(len(links)), *columns], degree)
        design = np.column_stack([math.prod(it, start=np.ones(len(links))) for it in terms])
        fit = np.linalg.pinv(design[:count])
        leverage = np.minimum((design[:count] * fit.T).sum(axis=1), 0.99)
        left_out = (gains - design[:count] @ fit @ gains) / (1 - leverage)
        error = stdtrit(count - design.shape[1], 0.975) * np.sqrt(
            np.mean(left_out**2) * (1 / count - 1 / len(links))
        )
        found.append((float(design.mean(axis=0) @ fit @ gains), float(error)))
    return min(found, key=lambda it: it[1])


def _over_networks(reader: Reader, keys: Keys, is_wasteful: bool) -> tuple[float, str]:
    """All runs share one price. Where their links are too many, the first stand for the rest."""
    settings, network = reader.settings, reader.settings.network
    links, room = reader.links(keys), network.interference.most_at_once(network.links)
    count = min(len(links), _LINKS_FOR_PRICE)
    limit, gains = (range(count), room * count / network.links), list[float]()
    prices = rough_prices(reader, links[:count], [limit], is_wasteful)
    while len(gains) < len(links) and reader.states_left > 0:
        reader.states_left -= _STATES_A_LINK
        try:
            own = relax(reader, links[len(gains)][None], [([0], 0)], is_wasteful, prices)
        except TooManyStatesError:
            break
        gains.append(_gains(own, settings.horizon)[0])
    mean, error, method = float(np.mean(gains)), 0.0, _METHOD
    if len(gains) < len(links):
        if len(gains) < _LEAST_SAMPLE:
            raise TooManyStatesError("Its links have too many states to solve them quickly")
        mean, error = _predicted(links, np.array(gains))
        added = f"with its error of {error * network.links:.2g} added"
        method += f"; estimated on {len(gains)} links, {added}"
    return network.links * (mean + error) + float(prices[0]) * room, method


def quick_relaxation(settings: Settings, is_wasteful: bool) -> Relaxed:
    """Raises `TooManyStatesError` where it would take more than a few seconds."""
    distinct = len(np.unique(Reader(settings).links(run_keys(0, 0)), axis=0))
    return relax_env(settings, is_wasteful, QUICK_STATES - _STATES_A_LINK * distinct)[1]


def solved_bound(settings: Settings, keys: Keys, is_wasteful: bool) -> tuple[float, str]:
    """The bound on the reward per slot over these runs, and how it was found."""
    network = settings.network
    if not is_one_network(settings):
        reader = Reader(settings, QUICK_STATES * (len(keys) * network.links <= _MOST_LINKS))
        found: tuple[float, str] = reader.patiently(
            lambda: _over_networks(reader, keys, is_wasteful)
        )
        return found
    relaxed = quick_relaxation(settings, is_wasteful)
    room = relaxed.prices @ [most for _, most in network.interference.limits(network.links)]
    # Early in a run ages are low, and so is the best price.
    scales = (1.0, 0.5, 0.0) if settings.horizon < _SHORT_HORIZON and room else (1.0,)
    return min(
        float(it * room + _gains(relaxed, settings.horizon, it).sum()) for it in scales
    ), _METHOD

"""An upper bound on long-run reward, with a price for each number of ON links.

The argument is in docs/architecture.md.
"""

import contextlib
import functools
import warnings
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.kernels import kernel
from laes_gym.network.network import Network
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory import assumptions
from laes_gym.theory.base_model.relaxation import relax_network
from laes_gym.theory.base_model.single_link import linear_optimum

_MOST_LINKS = 2000
_MOST_PRICES = 24  # With more, neighbouring numbers of ON links share a price.
_MOST_STEPS = 1e9  # The work that the search for prices may take.


class _EnoughWorkError(Exception):
    """The search for prices ends here, with the best bound so far."""


class ByCount(NamedTuple):
    """A bound, with its price for each bin of ON counts. `_bins` describes the rest."""

    bound: float
    prices: Floats
    offers: Floats
    room: Floats


def long_run_bound(network: Network, penalty: float, cost: AgeCost) -> float:
    """For the base model, where a link's age is its whole state."""
    assumptions.assume_long_run(network, penalty, "The reward bound")
    with progress_bar("Finding the bound", None):
        counted = by_count(network, penalty, cost)
        simple = float(relax_network(network, penalty, cost).bound[0])
    return min(simple, counted.bound) if counted else simple


@functools.lru_cache(maxsize=16)
def by_count(network: Network, penalty: float, cost: AgeCost) -> ByCount | None:
    """None where the number of ON links tells nothing, or the search does not apply."""
    count_tells = network.channel_known and (network.on_chances < 1).any()
    is_in_reach = network.interference.exact and network.links <= _MOST_LINKS
    if not (count_tells and is_in_reach and cost.kind == "linear" and network.on_chances.all()):
        return None
    return _search(network, penalty, relax_network(network, penalty, cost).prices.mean())


def _on_with_count(probabilities: Floats) -> Floats:
    """[link, j - 1]: the probability that the link is ON, as one of j. By Fourier transform."""
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(len(probabilities)))
    factors = 1 - probabilities[:, None] + probabilities[:, None] * turns
    others = np.ones_like(factors)
    others[1:] *= np.cumprod(factors[:-1], axis=0)
    others[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
    joint: Floats = probabilities[:, None] * np.maximum(np.fft.irfft(others, len(probabilities)), 0)
    return joint


def _bins(network: Network) -> tuple[Floats, Floats]:
    """Bins of ON counts: each link's probability to be ON in each, and each one's room per slot.

    Bin 0 holds the counts at which no limit binds. The rest share out the probability about evenly.
    """
    joint = _on_with_count(network.on_chances)
    counts = np.arange(1, network.links + 1)
    most = network.interference.most_at_once(network.links)
    probability = joint.sum(axis=0) / counts
    crowded = np.where(counts > most, probability, 0)
    rank = np.cumsum(crowded > 1e-7)
    if rank[-1] > _MOST_PRICES:
        rank = np.ceil(np.cumsum(crowded) / crowded.sum() * _MOST_PRICES).clip(1, _MOST_PRICES)
    bins = np.where(counts > most, np.maximum(rank, 1), 0)
    in_bin = bins[:, None] == np.union1d([0], bins)
    return joint @ in_bin, (probability * np.minimum(counts, most)) @ in_bin


@kernel
def _stop_optimally(
    net: Floats, offers: Floats, penalty: float, gain: float, usage: Floats, steps: float
) -> tuple[float, float]:
    """One link's best gain per slot (from above), and the steps of work left.

    In each slot it is offered the net value `net[j]` with probability `offers[j]`. Newton's method
    finds the gain at which a cycle, from age 1 to a delivery, is worth 0. `usage` is filled with
    the offers of each kind that it takes a slot.
    """
    on = paid = 0.0
    least = net[0]
    for j in range(len(net)):
        on = on + offers[j]
        paid = paid + offers[j] * net[j]
        least = min(least, net[j])
    for _ in range(50):
        # From this age on it takes any offer, and the worth of a cycle has a closed form.
        last = max(1.0, np.ceil((paid - on * least - gain) / penalty))
        steps -= last * len(net)
        if steps < 0:
            break
        worth = (paid - gain - penalty * (last + (1 - on) / on)) / on
        length = 1 / on
        for j in range(len(net)):
            usage[j] = offers[j] / on
        for age in range(int(last) - 1, 0, -1):
            stays = 1.0
            earned = 0.0
            for j in range(len(net)):
                if net[j] >= worth:
                    stays = stays - offers[j]
                    earned = earned + offers[j] * net[j]
            for j in range(len(net)):
                usage[j] = stays * usage[j] + offers[j] * (net[j] >= worth)
            worth = earned + stays * worth - gain - penalty * age
            length = 1 + stays * length
        if worth < 1e-11 * (abs(paid) + penalty + abs(gain)) * length:
            for j in range(len(net)):
                usage[j] /= length
            return gain + max(worth, 0.0), steps
        gain += worth / length
    return np.inf, -1.0


def _search(network: Network, penalty: float, price: float) -> ByCount | None:
    from scipy import optimize

    offers, room = _bins(network)
    on = network.on_chances
    scale = np.sqrt(np.maximum(room[1:], 1e-9) / (1 + price))
    bounds_tried: list[ByCount] = []
    penalties = penalty * network.weights
    steps = _MOST_STEPS

    def priced(scaled: Floats) -> tuple[float, Floats]:
        nonlocal steps
        prices = np.append(0, np.maximum(scaled, 0) / scale)
        net = network.means[:, None] - prices
        usage = offers * (net > 0)
        gains = (usage * net).sum(axis=1)
        if penalty:
            gains = linear_optimum((offers * net).sum(axis=1) / on, on, penalties).gain
            for n in range(network.links):
                gains[n], steps = _stop_optimally(
                    net[n], offers[n], penalties[n], gains[n], usage[n], steps
                )
        if steps < 0:
            raise _EnoughWorkError
        bound = float(gains.sum() + prices @ room)
        bounds_tried.append(ByCount(bound, prices, offers, room))
        return bound, (room - usage.sum(axis=0))[1:] / scale

    with contextlib.suppress(_EnoughWorkError), warnings.catch_warnings():
        # Older SciPy warns of a step that it clips. Any prices within the bounds will do.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        priced(price * scale)
        if len(scale):
            bounds = optimize.Bounds(0, (3 * price + 1) * scale)
            options = {"maxiter": 100, "ftol": 1e-10}
            optimize.minimize(
                priced, price * scale, jac=True, method="SLSQP", bounds=bounds, options=options
            )
    return min(bounds_tried, key=lambda tried: tried.bound, default=None)

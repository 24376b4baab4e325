"""The solver's bound over a table's own horizon: its prices, and backward induction."""

import contextlib
import itertools
import math

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.theory.bounds import Runs, UpperBound, with_multipliers
from laes_gym.theory.mdp.arm import TRANSMISSIONS
from laes_gym.theory.mdp.budget import Budget, OverBudgetError
from laes_gym.theory.mdp.policies import best_over_horizon
from laes_gym.theory.mdp.relaxation import InfeasibleError, Limit, Relaxation
from laes_gym.theory.reading.reader import Reader
from laes_gym.theory.reading.slots import cost_of
from laes_gym.theory.solver import networks
from laes_gym.theory.solver.relaxed import Problem, relax_with_caps
from laes_gym.theory.verdicts import advising_to_train

# Early in a run ages are low, and so is the best price. A short run tries these shares of it too.
_SHORT_HORIZON = 200
_PRICE_SHARES = (1.0, 0.5, 0.0)
# Over many networks: the links that set the price, and the least that may stand for all.
_LINKS_FOR_PRICE = 10
_LEAST_SAMPLE = 12
# There, caps start lower and stop growing sooner. That loosens the bound less than its sample does.
_FIRST_AGE_CAP = 32
_AIM = 1e-3
_METHOD = "by Lagrangian relaxation of each link's MDP"


def _total_gain(relaxation: Relaxation, horizon: int, budget: Budget, share: float = 1.0) -> float:
    """What all links earn per slot at that share of the prices."""
    return sum(
        len(group.members)
        * best_over_horizon(group.arm, group.prices(share * relaxation.prices), horizon, budget)
        for group in relaxation.best
    )


def _marked(value: float, method: str, doubt: str) -> UpperBound:
    if doubt:
        return UpperBound(value, "estimate", f"{method}. It is not proved: {doubt}")
    return UpperBound(value, "upper bound", method)


def _of_one_network(runs: Runs) -> UpperBound:
    settings = runs.settings
    solved = networks.solve_network(settings, runs.may_waste, is_quick=True)
    relaxation = solved.relaxed.relaxation
    paid_back = float(relaxation.prices @ [limit.most for limit in solved.limits])
    shares = _PRICE_SHARES if settings.horizon < _SHORT_HORIZON and paid_back else [1.0]
    budget = Budget(networks.QUICK_SECONDS)
    value, share = min(
        (share * paid_back + _total_gain(relaxation, settings.horizon, budget, share), share)
        for share in shares
    )
    multipliers = solved.multipliers(settings.network.all_constraints)
    used = {name: share * numbers for name, numbers in multipliers.items()}
    return with_multipliers(_marked(value, _METHOD, solved.relaxed.doubt), used)


def _regression(design: Floats, gains: Floats) -> tuple[float, float]:
    """The fit's mean over all rows of the design, and its 95% error by leaving one out."""
    from scipy.special import stdtrit

    count = len(gains)
    sample = design[:count]
    inverse = np.linalg.pinv(sample)
    leverage = np.minimum((sample * inverse.T).sum(axis=1), 0.99)
    left_out = (gains - sample @ inverse @ gains) / (1 - leverage)
    variance = np.mean(left_out**2) * (1 / count - 1 / len(design))
    error = stdtrit(count - design.shape[1], 0.975) * np.sqrt(variance)
    return float(design.mean(axis=0) @ inverse @ gains), float(error)


def _features(links: Floats) -> Floats:
    """[feature, link]: the numbers that tell links apart, standardised, and in logarithms."""
    varying = links[:, np.ptp(links, axis=0) > 0]
    varying = np.where(varying.min(axis=0) > 0, np.log(np.abs(varying) + 1e-300), varying)
    features: Floats = ((varying - varying.mean(axis=0)) / varying.std(axis=0)).T
    return features


def _typical_links(links: Floats, count: int) -> Floats:
    """Of the groups of that many in a row, the one whose means and spreads are most like all's."""
    features = _features(links)[:, : len(links) // count * count]
    moments = np.vstack([features, (features**2 - 1) / 2])
    by_group = moments.reshape(len(moments), len(links) // count, count).mean(axis=2)
    first = count * int((by_group**2).sum(axis=0).argmin())
    return links[first : first + count]


def _predicted(links: Floats, gains: Floats) -> tuple[float, float]:
    """The mean gain of all links and its error, by the best polynomial in what tells them apart."""
    features = _features(links)
    ones = np.ones(len(links))
    fits = []
    for degree in range(4):
        if 2 * math.comb(len(features) + degree, degree) <= len(gains):
            terms = itertools.combinations_with_replacement([ones, *features], degree)
            design = np.column_stack([math.prod(term, start=ones) for term in terms])
            fits.append(_regression(design, gains))
    return min(fits, key=lambda fit: fit[1])


def _limits_of_one_link(reader: Reader) -> list[Limit]:
    """The medium's and each constraint's, for a link that gets an even share of them."""
    network = reader.settings.network
    at_once = network.interference.solved_exactly().most_at_once(network.links)
    limits = [Limit(TRANSMISSIONS, [0], at_once / network.links)]
    for constraint in reader.constraints:
        mean_limit = constraint.limits(network.links).mean()
        share = 1 / network.links if constraint.shared else 1
        most = constraint.sign * share * mean_limit
        limits.append(Limit(cost_of(constraint), [0], most, constraint.name))
    return limits


def _over_networks(reader: Reader, runs: Runs) -> UpperBound:
    """All runs share their prices. Where their links are too many, the first stand for the rest."""
    settings, keys, may_waste = runs
    network = settings.network
    links = reader.links(keys)
    limits = _limits_of_one_link(reader)
    count = min(len(links), _LINKS_FOR_PRICE)
    pooled = [limit._replace(arms=range(count), most=count * limit.most) for limit in limits]
    age_cap = networks.quick_age_cap(settings, _FIRST_AGE_CAP)
    sample = Problem(_typical_links(links, count), pooled, may_waste, None, age_cap, aim=0.1)
    try:
        prices = relax_with_caps(reader, sample).relaxation.prices
    except InfeasibleError:  # A sample proves nothing, and a bound holds at any prices.
        price = relax_with_caps(reader, sample._replace(limits=pooled[:1])).relaxation.prices
        prices = np.append(price, np.zeros(len(limits) - 1))

    gains = []
    doubt = ""
    with contextlib.suppress(OverBudgetError):
        for link in links:
            alone = Problem(link[None], limits, may_waste, prices, age_cap, _AIM)
            relaxed = relax_with_caps(reader, alone)
            gains.append(_total_gain(relaxed.relaxation, settings.horizon, reader.budget))
            doubt = doubt or relaxed.doubt
    method = _METHOD
    if len(gains) == len(links):
        mean_gain = float(np.mean(gains))
    elif len(gains) >= _LEAST_SAMPLE:
        mean, error = _predicted(links, np.array(gains))
        mean_gain = mean + error
        total_error = error * network.links
        method += f"; estimated on {len(gains)} links, with its error of {total_error:.2g} added"
    else:
        raise OverBudgetError("Its links have too many states to solve them quickly.")
    paid_back = float(prices @ [limit.most for limit in limits])
    multipliers = {
        limit.name: np.full(network.links, price)
        for limit, price in zip(limits[1:], prices[1:], strict=True)
    }
    bound = _marked(network.links * (mean_gain + paid_back), method, doubt)
    return with_multipliers(bound, multipliers)


def by_solver(runs: Runs) -> UpperBound:
    network = runs.settings.network
    if not (network.mechanisms or network.constraints):
        # Then a collision or a wasted try only loses a packet.
        runs = Runs(runs.settings.changed(collisions=False), runs.keys, may_waste=False)
    try:
        with advising_to_train():
            if runs.settings.is_one_network:
                return _of_one_network(runs)
            # All links share one multiplier, so a constraint counts only if it limits them all.
            constraints = [
                constraint
                for constraint in network.all_constraints
                if not np.isnan(constraint.limits(network.links)).any()
            ]
            reader = Reader(runs.settings, Budget(networks.QUICK_SECONDS), constraints)
            return reader.patiently(lambda: _over_networks(reader, runs))
    except OverBudgetError:
        reason = "Solving would take too long for a table. Call theory.solve."
        return UpperBound(None, "none", reason)

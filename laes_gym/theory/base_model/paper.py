"""The bounds of Bin Li's paper (arXiv:2101.00257) on LAES with its UCB estimate."""

import math

import numpy as np

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.network.named import NetworkLike
from laes_gym.network.network import Network
from laes_gym.theory import assumptions
from laes_gym.theory.assumptions import assume


def _as_in_the_paper(network: NetworkLike, result: str) -> Network:
    fixed = assumptions.fixed(network, result)
    assumptions.assume_no_mechanisms(fixed, result)
    assumptions.assume_independent_channels(fixed, result)
    assumptions.assume_packets_are_there(fixed, result)
    assume(
        fixed.initial_ages is None or not fixed.initial_ages.any(), result, "that ages start at 0"
    )
    assume(fixed.channel_known, result, "that channels are seen before scheduling")
    assume(fixed.interference.exact, result, "that the heaviest schedule is found exactly")
    return fixed


def age_bound(network: NetworkLike, eta: float) -> float:
    """Proposition 1 of the paper: LAES's mean age is at most (eta + 1) N^2 / p_min.

    Args:
        network: A fixed network, its name or its file.
        eta: LAES's weight of value.

    Returns:
        The bound on the sum of the ages, at any horizon.

    Example:
        >>> laes_gym.theory.age_bound("nonfading", eta=10)
        275.0
    """
    eta = checks.non_negative("eta", eta)
    fixed = _as_in_the_paper(network, "Proposition 1")
    assumptions.assume_all_can_deliver(fixed, "Proposition 1")
    return (eta + 1) * fixed.links**2 / float(fixed.on_chances.min())


def regret_bound(network: NetworkLike, eta: float, horizon: int) -> float:
    """Proposition 2 of the paper: regret <= N T / eta + 2 sqrt(6 N K T ln T) + N (1 + 5 pi^2 / 12).

    Args:
        network: A fixed network, its name or its file. K is the size of its largest schedule.
        eta: LAES's weight of value.
        horizon: The number of slots, T.

    Returns:
        The bound on LAES's regret.

    Example:
        >>> round(laes_gym.theory.regret_bound("nonfading", eta=100, horizon=1000))
        986
    """
    eta = checks.non_negative("eta", eta)
    horizon = checks.whole("horizon", horizon)
    fixed = _as_in_the_paper(network, "Proposition 2")
    assumptions.assume_independent_values(fixed, "Proposition 2")
    if eta == 0:
        raise assumptions.AssumptionError("Proposition 2 assumes eta > 0; at 0 it bounds nothing.")
    links = fixed.links
    at_once = fixed.interference.most_at_once(fixed.links)
    learning = 2 * math.sqrt(6 * links * at_once * horizon * math.log(horizon))
    return links * horizon / eta + learning + links * (1 + 5 * math.pi**2 / 12)


def fading_age_bound(network: NetworkLike) -> float:
    """Remark 3 of the paper: whatever eta, LAES's mean age is at most N / (1 - nu).

    1 - nu is the least probability that a link is the only one ON. The paper prints
    N nu / (1 - nu), which leaves out that an age is at least 1.

    Args:
        network: A fixed network, its name or its file.

    Returns:
        The bound on the sum of the ages.

    Example:
        >>> round(laes_gym.theory.fading_age_bound(laes_gym.Network([1, 1], [0.5, 0.5])))
        8
    """
    fixed = _as_in_the_paper(network, "Remark 3")
    assumptions.assume_all_can_deliver(fixed, "Remark 3")
    on = fixed.on_chances
    if fixed.links == 1:
        return 1 / float(on[0])
    assume((on < 1).all(), "Remark 3", "that every link is sometimes OFF")
    log_alone = np.log(on) + np.log1p(-on).sum() - np.log1p(-on)
    try:
        return math.exp(math.log(fixed.links) - log_alone.min())
    except OverflowError:
        raise LaesError("Remark 3's bound is beyond 1e308 here; use age_bound.") from None

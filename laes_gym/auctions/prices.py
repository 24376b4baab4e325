"""The second price of each link: what its transmission costs the others."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference


def prices(interference: Interference, bids: Floats) -> Floats:
    """The least bid with which each link would send: its Vickrey-Clarke-Groves payment.

    That is the others' best total without the link, less their best total beside it. Both arrays
    are runs x links, and no bid is below 0.
    """
    if isinstance(interference, AtMost):
        return _prices_of_places(interference.count, bids)
    runs, links = bids.shape
    each_link = np.arange(links)
    chosen = interference.best(bids)
    others_as_it_is = (bids * chosen).sum(axis=1, keepdims=True) - bids * chosen
    # One more auction for each link, in which a winner withdraws and a loser outbids all others.
    changed_bids = np.repeat(bids[:, None], links, axis=1)
    outbidding = bids.sum(axis=1, keepdims=True) + 1
    changed_bids[:, each_link, each_link] = np.where(chosen, 0, outbidding)
    winners = interference.best(changed_bids.reshape(-1, links)).reshape(runs, links, links)
    winners[:, each_link, each_link] = False
    others_otherwise = (changed_bids * winners).sum(axis=2)
    return np.asarray(np.abs(others_otherwise - others_as_it_is))


def _prices_of_places(places: int, bids: Floats) -> Floats:
    """A winner keeps out the best loser, and a loser would push out the least winner."""
    if places >= bids.shape[1]:
        return np.zeros(bids.shape)
    rising = np.sort(bids, axis=1)
    least_winner = rising[:, -places, None]
    best_loser = rising[:, -places - 1, None]
    return np.where(bids >= least_winner, best_loser, least_winner)

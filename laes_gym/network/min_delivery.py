"""Minimum delivery ratios: the debt that tracks them, and whether they can be met at all."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.declarations import State
from laes_gym.classes.link_view import LinkView
from laes_gym.classes.mechanism import Mechanism
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference

_SLACK = 1 + 1e-9  # For rounding.
_MOST_LINKS = 2000  # With more, the checks of sets of links would take too long.


class MinDelivery(Mechanism):
    """A link's debt is the deliveries that it is owed. It is negative when the link is ahead."""

    min_delivery: float
    debt = State(0)

    def after_slot(self, link: LinkView) -> None:
        self.debt = self.min_delivery * (link.slot + 1) - link.deliveries


def _refuse(cause: str) -> LaesError:
    return LaesError(f"No scheduler can meet min_delivery: {cause}. Lower it.")


def _check_seen_channels(ratios: Floats, on: Floats, at_once: int) -> None:
    """A set of links delivers at most min(K, the number that are ON). The neediest are tried."""
    order = np.argsort(-ratios / np.maximum(on, 1e-300))
    counts = np.ones(1)
    for size, link in enumerate(order, 1):
        counts = np.convolve(counts, [1 - on[link], on[link]])
        need = ratios[order[:size]].sum()
        most = counts @ np.minimum(np.arange(size + 1), at_once)
        if need > most * _SLACK:
            raise _refuse(
                f"{size} links need a load of {need:.4g} deliveries per slot, and their channels "
                f"allow {most:.4g}"
            )


def check_feasible(
    ratios: Floats,
    names: tuple[str, ...],
    interference: Interference,
    on: Floats,
    arrivals: Floats | None,
    *,
    is_independent: bool,
    is_seen: bool,
) -> None:
    """Refuse ratios that are cheap to prove impossible. Passing does not prove them possible."""
    for cause, limit in (("is ON", on), ("gets a packet", arrivals)):
        if limit is not None and (over := np.flatnonzero(ratios > limit * _SLACK)).size:
            link = over[0]
            raise _refuse(
                f"link {names[link]} needs a load of {ratios[link]:.4g} deliveries per slot, and "
                f"{cause} with probability {limit[link]:.4g}"
            )
    # A hidden channel without memory takes 1 / p transmissions for each delivery.
    loads = ratios / np.maximum(on, 1e-300) if is_independent and not is_seen else ratios
    is_small = len(ratios) <= _MOST_LINKS
    if is_small or isinstance(interference, AtMost):
        for group, most in interference.limits(len(ratios)):
            if (load := loads[group].sum()) > most * _SLACK:
                raise _refuse(
                    f"{len(group)} links need a load of {load:.4g} transmissions per slot, and "
                    f"only {most} of them can send at a time"
                )
    if is_seen and is_independent and is_small:
        _check_seen_channels(ratios, on, interference.most_at_once(len(ratios)))

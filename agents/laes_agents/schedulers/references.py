"""Schedulers that learn nothing, as floors for a comparison."""

from typing import Any

from laes_gym.toolkit import AtMost, Formula, Link, Scheduler, uniform


def at_random(link: Link) -> float:
    return uniform(link.draw)


def _turns_to_wait(link: Link, links: float, step: float) -> int:
    return (link.number - int(link.slot) * int(step)) % int(links)


def in_turn(link: Link, links: float, step: float) -> float:
    return links - _turns_to_wait(link, links, step)


def strictly_in_turn(link: Link, links: float) -> float:
    """Each link outweighs all that come after it together."""
    weight: float = 0.4 ** float(_turns_to_wait(link, links, 1.0))
    return weight


class Random(Scheduler):
    """Serve ON links by weights drawn anew in each slot."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.weigher = Formula(at_random)


class RoundRobin(Scheduler):
    """Serve the links in a fixed cycle; a link that is OFF gives its turn to the next that fits.

    The cycle moves on by K a slot under `AtMost(K)`, and by one under other interference.
    """

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        network = self.settings.network
        if isinstance(network.interference, AtMost):
            self.weigher = Formula(in_turn, links=network.links, step=network.interference.count)
        else:
            self.weigher = Formula(strictly_in_turn, links=network.links)

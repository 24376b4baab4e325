"""The paper's other extreme: value alone."""

from typing import Any

from laes_agents.schedulers.estimates import if_hidden, ucb, upper_bound
from laes_gym.toolkit import Formula, Link, Scheduler


def hopeful_chance(link: Link) -> float:
    """No age brings UCB back to a link that seemed OFF, so it is hopeful about channels too."""
    return upper_bound(link.on_count, link.attempts, link.slot)


class UCB(Scheduler):
    """Serve the ON links of greatest total UCB estimate (the paper's w), whatever their age."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.weigher = Formula(ucb, if_hidden(self.settings, hopeful_chance))

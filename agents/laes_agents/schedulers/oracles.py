"""Schedulers that are told the true means and ON probabilities. Tables mark them as oracles."""

from typing import Any

from laes_agents.schedulers.estimates import if_hidden, require_values
from laes_agents.schedulers.whittle import penalty_for, urgency_for
from laes_gym.toolkit import IndexScheduler, LaesError, Link, OptimalPlay, Oracle, Settings


def true_on_probability(link: Link) -> float:
    return link.true_on_probability


class ZeroRegret(IndexScheduler, Oracle):
    """An oracle that plays the schedule that regret is measured against, whatever the ages.

    The arguments are as for `IndexScheduler`.
    """

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        require_values(self.settings, "ZeroRegret", "WhittleOracle or MaxWeight")
        self._success = if_hidden(self.settings, true_on_probability)

    def weight(self, link: Link) -> float:
        return link.true_mean * self._success(link) * link.true_success_probability


class WhittleOracle(IndexScheduler, Oracle):
    """`Whittle`, told the true means and ON probabilities. The arguments are as for that."""

    def __init__(
        self, env: Any, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        self._urgency = urgency_for(self.settings)
        self._success = if_hidden(self.settings, true_on_probability)

    def weight(self, link: Link) -> float:
        p = link.true_on_probability
        if not p:
            return 0.0
        saved = self.age_penalty * link.age_weight * self._urgency(link, p)
        return (link.true_mean + saved) * self._success(link)

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, **super().arguments()}


class Optimal(Oracle):
    """An oracle that plays the policy whose long-run reward is `theory.optimal_reward`.

    It is for small networks. The arguments are as for `IndexScheduler`.
    """

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if self.settings.network.min_delivery is not None:
            raise LaesError("Optimal ignores min_delivery. Use MaxWeight, which meets it.")
        self.weigher = OptimalPlay(self.settings)

    def check_fits(self, settings: Settings) -> None:
        super().check_fits(settings)
        names = ("network", "age_penalty", "age_cost")
        if any(getattr(self.settings, name) != getattr(settings, name) for name in names):
            raise LaesError("it is optimal for another network or penalty. Build it on this env.")

"""Schedulers that are told the true means and ON chances. Every table marks them as oracles."""

from typing import Any

from laes_agents.schedulers.estimates import if_hidden
from laes_agents.schedulers.whittle import Urgency, penalty_for, urgency_for
from laes_gym.toolkit import Formula, LaesError, Link, OptimalPlay, Oracle, Settings, Truth


def true_mean(link: Link, truth: Truth) -> float:
    return truth.mean


def true_chance(link: Link, truth: Truth) -> float:
    return truth.chance


def true_whittle(link: Link, truth: Truth, penalty: float, urgency: Urgency) -> float:
    if not truth.chance:
        return 0.0
    return truth.mean + penalty * link.age_weight * urgency(link, truth.chance)


class ZeroRegret(Oracle):
    """Play the schedule that regret is measured against, whatever the ages."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.weigher = Formula(true_mean, if_hidden(self.settings, true_chance))


class WhittleOracle(Oracle):
    """`Whittle` with nothing left to learn."""

    def __init__(
        self, env: Any, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        self.weigher = Formula(
            true_whittle,
            if_hidden(self.settings, true_chance),
            penalty=self.age_penalty,
            urgency=urgency_for(self.settings),
        )

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, **super().arguments()}


class Optimal(Oracle):
    """Play the policy whose long-run reward is `theory.optimal_reward`. For small networks."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.weigher = OptimalPlay(self.settings)

    def check_fits(self, settings: Settings) -> None:
        super().check_fits(settings)
        names = ("network", "age_penalty", "age_cost")
        if any(getattr(self.settings, name) != getattr(settings, name) for name in names):
            raise LaesError("it is optimal for another network or penalty. Build it on this env.")

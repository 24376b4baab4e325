"""LAES (Bin Li, arXiv:2101.00257), and the age-based scheduler that it is at eta = 0."""

from typing import Any

from laes_agents.schedulers.estimates import Estimate, estimate_named, if_hidden, on_chance
from laes_agents.schedulers.tuning import best_eta
from laes_gym.toolkit import Formula, Link, Scheduler, checks


def laes(link: Link, eta: float, estimate: Estimate) -> float:
    """The paper's Z + eta w, where the estimate w is `ucb`."""
    return link.age + eta * estimate(link)


class LAES(Scheduler):
    """Serve the ON links of greatest total `age + eta * estimate`.

    Args:
        eta: The weight of value against age. "auto" takes the one with the best reward in this
            env, measured on runs that no evaluation plays.
        estimate: "ucb" (the paper's), "klucb", "thompson" or "mean".
    """

    def __init__(
        self,
        env: Any,
        eta: float | str = "auto",
        *,
        estimate: str = "ucb",
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        value_of, self.estimate = estimate_named(estimate), estimate
        self._tuned = isinstance(eta, str) and eta == "auto"
        if self._tuned:
            eta = best_eta(
                self.settings, lambda env, eta: LAES(env, eta, estimate=estimate, ties=ties)
            )
        self.eta = checks.non_negative('eta (or "auto")', eta)
        scale = if_hidden(self.settings, on_chance)
        self.weigher = Formula(laes, scale, eta=self.eta, estimate=value_of)

    def arguments(self) -> dict[str, Any]:
        return {"eta": self.eta, "estimate": self.estimate, **super().arguments()}

    def about(self) -> dict[str, Any]:
        note = {"note": f"eta {self.eta:g}"} if self._tuned else {}
        family = "LAES" if self.estimate == "ucb" else f"LAES ({self.estimate})"
        return {**super().about(), "family": family, "knob": "eta", "eta": self.eta, **note}


class AgeBased(LAES):
    """Serve the oldest ON links: LAES with eta = 0."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, 0, ties=ties, seed=seed)

    def arguments(self) -> dict[str, Any]:
        return Scheduler.arguments(self)

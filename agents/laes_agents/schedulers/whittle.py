"""The Whittle index, with values added.

For a linear cost it is that of Hsu (2018) and Kadota et al. (2018), and for any other that of
Tripathi and Modiano (arXiv:1908.10438).
"""

from collections.abc import Callable

from laes_agents.schedulers.estimates import if_hidden, on_probability, value_estimate
from laes_gym.toolkit import (
    EnvLike,
    IndexScheduler,
    LinkView,
    Settings,
    checks,
    tabled_expectation,
    tabled_sum,
)

Urgency = Callable[[LinkView, float], float]


def any_urgency(link: LinkView, p: float) -> float:
    """Z E[f(Z + G)] - (f(1) + ... + f(Z)), where G is the wait for the next ON slot."""
    return link.age * tabled_expectation(link.costs, link.age, p) - tabled_sum(link.costs, link.age)


def linear_urgency(link: LinkView, p: float) -> float:
    """That for f(Z) = Z."""
    z = link.age
    return z * (z - 1) / 2 + z / p


def quadratic_urgency(link: LinkView, p: float) -> float:
    """That for f(Z) = Z^2."""
    z = link.age
    return z * (z * z + 2 * z / p + (2 - p) / (p * p)) - z * (z + 1) * (2 * z + 1) / 6


def urgency_for(settings: Settings) -> Urgency:
    closed_forms = {"linear": linear_urgency, "quadratic": quadratic_urgency}
    return closed_forms.get(settings.age_cost.kind, any_urgency)


def penalty_for(settings: Settings, age_penalty: float | None) -> float:
    penalty = settings.age_penalty if age_penalty is None else age_penalty
    return checks.non_negative("age_penalty", penalty)


class Whittle(IndexScheduler):
    """Serve the ON links of greatest total Whittle index, learning values and ON probabilities.

    The index is the price at which serving an ON link now is as good as waiting.

    Args:
        env: The env that the agent is to act in.
        age_penalty: The penalty to schedule for. Default: the env's.
        estimate: Of the values: "mean" (the posterior's), "thompson", "klucb" or "ucb".
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agents = {"it": laes_agents.Whittle(env), "other": laes_agents.AgeBased(env)}
        >>> laes_gym.evaluate(env, agents).difference("it", "other").low > 0
        True
    """

    def __init__(
        self,
        env: EnvLike,
        age_penalty: float | None = None,
        *,
        estimate: str = "mean",
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        self.estimate = estimate
        self._value = value_estimate(self.settings, estimate)
        self._urgency = urgency_for(self.settings)
        self._success = if_hidden(self.settings, on_probability)

    def weight(self, link: LinkView) -> float:
        saved = self.age_penalty * link.age_weight * self._urgency(link, on_probability(link))
        return (self._value(link) + saved) * self._success(link)

    def arguments(self) -> dict[str, object]:
        return {"age_penalty": self.age_penalty, "estimate": self.estimate, **super().arguments()}

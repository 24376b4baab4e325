"""LAES (Bin Li, arXiv:2101.00257), and the age-based scheduler that it is at eta = 0."""

from laes_agents.schedulers.estimates import if_hidden, on_probability, value_estimate
from laes_agents.schedulers.tuning import best_eta, mark_as_tuned
from laes_gym.toolkit import EnvLike, IndexScheduler, LinkView, Scheduler, checks


class LAES(IndexScheduler):
    """Learning-based age-efficient scheduling: serve the links of greatest `age + eta * estimate`.

    Where channels are hidden, the weight is multiplied by the estimated ON probability.

    Args:
        env: The env that the agent is to act in.
        eta: The weight of value against age. "auto" takes the one with the best reward in this
            env, measured on runs that no evaluation plays.
        estimate: Of each link's mean value: "ucb" (the paper's), "klucb", "thompson" or "mean".
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`, which then acts as in `evaluate(seed=seed)`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agent = laes_agents.LAES(env, eta=30)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = agent.predict(observation)
        >>> int(env.step(action)[4]["delivered"].sum())
        2
    """

    eta: float

    def __init__(
        self,
        env: EnvLike,
        eta: float | str = "auto",
        *,
        estimate: str = "ucb",
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed, eta=0)
        self._value = value_estimate(self.settings, estimate)
        self.estimate = estimate
        self._success = if_hidden(self.settings, on_probability)
        if isinstance(eta, str) and eta == "auto":
            eta = best_eta(
                self.settings, lambda env, eta: LAES(env, eta, estimate=estimate, ties=ties)
            )
            mark_as_tuned(self, {"eta": eta})
        self.eta = checks.non_negative('eta (or "auto")', eta)

    def weight(self, link: LinkView) -> float:
        return (link.age + self.eta * self._value(link)) * self._success(link)

    def arguments(self) -> dict[str, object]:
        return {"eta": self.eta, "estimate": self.estimate, **super().arguments()}


class AgeBased(LAES):
    """Serve the oldest ON links: LAES with eta = 0. The arguments are as for `LAES`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.AgeBased(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        3
    """

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, 0, ties=ties, seed=seed)

    def arguments(self) -> dict[str, object]:
        return Scheduler.arguments(self)

"""Schedulers that go by the upper confidence bound (UCB) on each link's value."""

from laes_agents.schedulers.estimates import if_hidden, require_values, ucb, upper_confidence_bound
from laes_gym.toolkit import EnvLike, IndexScheduler, LaesError, LinkView, State, checks


def optimistic_on_probability(link: LinkView) -> float:
    """No age brings UCB back to a link that seemed OFF, so it is hopeful about channels too."""
    return upper_confidence_bound(link.on_count, link.attempts, link.slot)


class UCB(IndexScheduler):
    """Serve the ON links of greatest total UCB estimate, whatever their age.

    The arguments are as for `IndexScheduler`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agents = {"UCB": laes_agents.UCB(env), "by age": laes_agents.AgeBased(env)}
        >>> laes_gym.evaluate(env, agents).difference("UCB", "by age", "regret").high < 0
        True
    """

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        require_values(self.settings, "UCB", "MaxAgeFirst, MaxWeight or Whittle")
        self._success = if_hidden(self.settings, optimistic_on_probability)

    def weight(self, link: LinkView) -> float:
        return ucb(link) * self._success(link)


class LFG(IndexScheduler):
    """Learning with fairness guarantees (Li, Liu and Ji, arXiv:1901.04891).

    A link's weight is a virtual queue of the deliveries that it is owed, plus `eta` times its UCB
    estimate. Where channels are hidden, that is multiplied by a UCB estimate of its ON probability.

    Args:
        env: An env whose network has values and `min_delivery`.
        eta: The weight of value. A larger one loses less value, and meets the constraints later.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> env = gym.make("LAES-v0", network=laes_gym.Network([0.9, 0.1], min_delivery=0.3))
        >>> results = laes_gym.evaluate(env, {"LFG": laes_agents.LFG(env, eta=10)})
        >>> results["LFG"].delivery_ratio.mean(axis=0).round(1).tolist()
        [0.7, 0.3]
    """

    _kept_constraints = ("min_delivery",)

    eta: float
    queue = State(0)

    def __init__(
        self, env: EnvLike, eta: float = 100, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed, eta=checks.non_negative("eta", eta))
        require_values(self.settings, "LFG", "MaxWeight, which meets min_delivery too")
        if self.settings.network.min_delivery is None:
            raise LaesError(
                "LFG keeps each link's min_delivery, and this network has none. Give it some, or "
                "use UCB."
            )
        self._success = if_hidden(self.settings, optimistic_on_probability)

    def weight(self, link: LinkView) -> float:
        return (self.queue + self.eta * ucb(link)) * self._success(link)

    def after_slot(self, link: LinkView) -> None:
        self.queue = max(self.queue + link.min_delivery - link.delivered, 0)

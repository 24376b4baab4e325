"""Schedulers that are told the true means and ON probabilities. Tables mark them as oracles."""

from laes_agents.schedulers.estimates import if_hidden, require_values
from laes_agents.schedulers.whittle import penalty_for, urgency_for
from laes_gym.toolkit import (
    AgentFacts,
    EnvLike,
    IndexPlay,
    IndexScheduler,
    LaesError,
    LinkView,
    OptimalPlay,
    Oracle,
    Settings,
    Solution,
    checks,
    keep_limits,
    optimal_play,
)


def true_on_probability(link: LinkView) -> float:
    return link.true_on_probability


class ZeroRegret(IndexScheduler, Oracle):
    """An oracle that plays the schedule that regret is measured against, whatever the ages.

    The arguments are as for `IndexScheduler`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.ZeroRegret(env)})
        >>> float(results["it"].regret.max())
        0.0
    """

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        require_values(self.settings, "ZeroRegret", "WhittleOracle or MaxWeight")
        self._success = if_hidden(self.settings, true_on_probability)

    def weight(self, link: LinkView) -> float:
        return link.true_mean * self._success(link) * link.true_success_probability


class WhittleOracle(IndexScheduler, Oracle):
    """`Whittle`, told the true means and ON probabilities. The arguments are as for that.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agents = {"it": laes_agents.WhittleOracle(env), "other": laes_agents.Whittle(env)}
        >>> laes_gym.evaluate(env, agents).difference("it", "other").low > 0
        True
    """

    def __init__(
        self, env: EnvLike, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        self._urgency = urgency_for(self.settings)
        self._success = if_hidden(self.settings, true_on_probability)

    def weight(self, link: LinkView) -> float:
        p = link.true_on_probability
        if not p:
            return 0.0
        saved = self.age_penalty * link.age_weight * self._urgency(link, p)
        return (link.true_mean + saved) * self._success(link)

    def arguments(self) -> dict[str, object]:
        return {"age_penalty": self.age_penalty, **super().arguments()}


class _Solved(Oracle):
    """An oracle that has solved its own env, and so plays no other."""

    _knows_mechanisms = True

    def check_fits(self, settings: Settings) -> None:
        super().check_fits(settings)
        names = ("network", "age_penalty", "age_cost")
        if any(getattr(self.settings, name) != getattr(settings, name) for name in names):
            raise LaesError("it is optimal for another network or penalty. Build it on this env.")


class SolvedIndex(_Solved):
    """An oracle that serves the links of greatest index, as `theory.solve` finds it for the env.

    It also makes each link's best choices. It keeps `constraints` and `min_delivery`, within the
    env's horizon, or raises an error. Papers call it the LP-priority policy.

    Args:
        env: An env that `theory.solve` takes, best with `action="weight"`.
        index: "lagrangian" is the price, plus the advantage of the best way to send over the best
            way to idle. "whittle" is the Whittle index, which needs indexable links. It refuses
            `constraints` and `min_delivery`.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> network = laes_gym.Network(channels=[0.9, 0.5], mechanisms=[laes_gym.Battery(2, 0.2)])
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> agents = {"solved": laes_agents.SolvedIndex(env), "plain": laes_agents.Whittle(env)}
        >>> laes_gym.evaluate(env, agents).difference("solved", "plain").low > 0
        True
    """

    _idles = True

    def __init__(
        self, env: EnvLike, index: str = "lagrangian", *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.index = checks.one_of("index", index, ("lagrangian", "whittle"))
        by_whittle = index == "whittle"
        if by_whittle and self.settings.network.all_constraints:
            raise LaesError(
                'The Whittle index would ignore the constraints. Use index="lagrangian".'
            )
        # It never collides, nor sends on a channel that it sees to be OFF.
        solution = Solution(self.settings.changed(action="weight", collisions=False))
        self._kept_constraints = tuple(solution.multipliers)
        self._shown_hidden = solution.shown_hidden
        if solution.constraints:
            keep_limits(self, solution)
        else:
            self.weigher = IndexPlay(solution, by_whittle)

    def arguments(self) -> dict[str, object]:
        return {"index": self.index, **super().arguments()}

    def facts(self, settings: Settings) -> AgentFacts:
        return super().facts(settings).changed(was_shown=self._shown_hidden)


class Optimal(_Solved):
    """An oracle that plays the policy whose long-run reward is `theory.optimal_reward`.

    It is for small networks. The arguments are as for `IndexScheduler`.

    Example:
        >>> env = gym.make("LAES-v0", network=laes_gym.Network(channels=[1, 1]))
        >>> results = laes_gym.evaluate(env, {"optimal": laes_agents.Optimal(env)})
        >>> round(results.interval("optimal").mean, 2)
        -1.5
    """

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if self.settings.network.min_delivery is not None:
            raise LaesError("Optimal ignores min_delivery. Use MaxWeight, which meets it.")
        if self.settings.network.constraints:
            raise LaesError(
                "Optimal would ignore the constraints. Use theory.solve and SolvedIndex."
            )
        self.weigher = optimal_play(self.settings)
        self._idles = not isinstance(self.weigher, OptimalPlay)

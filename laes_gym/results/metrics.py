"""What `evaluate` measured: each agent's metrics, their intervals and the upper bound."""

import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__
from laes_gym.results.intervals import Interval, interval, mean_of_known
from laes_gym.simulator.settings import Settings
from laes_gym.storage.archive import digest
from laes_gym.theory.bounds import UpperBound
from laes_gym.theory.table_bounds import upper_bound


class Metric(NamedTuple):
    title: str
    better: int = -1  # 1 if more is better, -1 if less is, and 0 if neither is.
    is_per_link: bool = False


METRICS = {
    "reward": Metric("reward", 1),
    "regret": Metric("regret"),
    "mean_age": Metric("mean age (sum over links)"),
    "age_cost": Metric("age cost"),
    "weighted_age": Metric("weighted age"),
    "max_age": Metric("max age"),
    "extra_cost": Metric("extra cost"),
    "shortfall": Metric("shortfall"),
    "collision_ratio": Metric("share collided"),
    "repair_ratio": Metric("share repaired"),
    "delivery_ratio": Metric("delivery ratio", 1, True),
    "attempt_ratio": Metric("attempt ratio", 0, True),
    "link_age": Metric("link age", -1, True),
    "peak_age": Metric("peak age", -1, True),
}
STATE_PREFIX = "mean_of_"
"""With a state's name, this is the name of the metric that is its time average."""


def metric_named(name: str) -> Metric:
    if isinstance(name, str) and name.startswith(STATE_PREFIX):
        return Metric(f"mean {name.removeprefix(STATE_PREFIX)}", 0, True)
    return METRICS[checks.one_of("metric", name, METRICS)]


class UnknownAgentError(LaesError, KeyError):
    """No agent of the results has this name."""

    __str__ = LaesError.__str__


def _metric(name: str, meaning: str) -> Any:
    return property(lambda agent: mean_of_known(agent.by_seed(name)), doc=meaning)


class AgentResults:
    """One agent's metrics. The first axis of each is the run; training seeds are averaged.

    Ages are those after the slot, unless stated. Links are in the network's own order, even where
    they were shuffled. A metric that older results did not record is NaN.
    """

    reward: Floats = _metric("reward", "The reward per slot.")
    regret: Floats = _metric(
        "regret", "The expected value lost over a run, against the best schedules."
    )
    mean_age: Floats = _metric(
        "mean_age", "The time average of the sum over links of the age before the slot."
    )
    age_cost: Floats = _metric(
        "age_cost", "The time average of the sum over links of weight x cost(age)."
    )
    weighted_age: Floats = _metric(
        "weighted_age", "The mean over slots and links of age weight x age."
    )
    max_age: Floats = _metric("max_age", "The time average of the largest age.")
    extra_cost: Floats = _metric(
        "extra_cost", "The time average of the sum of the links' extra costs."
    )
    shortfall: Floats = _metric(
        "shortfall", "The largest fraction of its `min_delivery` that any link missed."
    )
    collision_ratio: Floats = _metric(
        "collision_ratio", "The share of transmissions that collided."
    )
    repair_ratio: Floats = _metric(
        "repair_ratio", "The share of slots whose action was not played as given."
    )
    delivery_ratio: Floats = _metric(
        "delivery_ratio", "Runs x links: the share of slots with a delivery."
    )
    attempt_ratio: Floats = _metric(
        "attempt_ratio", "Runs x links: the share of slots in which the link sent."
    )
    link_age: Floats = _metric("link_age", "Runs x links: the time average of the link's age.")
    peak_age: Floats = _metric(
        "peak_age", "Runs x links: the mean age just before a delivery; NaN with none."
    )
    regret_curve: Floats = _metric(
        "regret_curve", "Runs x `Results.checkpoints`: the regret so far."
    )
    mean_age_curve: Floats = _metric(
        "mean_age_curve", "Runs x `Results.checkpoints`: the mean age so far."
    )

    def __init__(self, about: Mapping[str, Any], stored: Mapping[str, Floats]) -> None:
        self.about = dict(about)
        """The agent's kind and arguments, and whether it is an oracle."""
        self._stored = dict(stored)

    def by_seed(self, figure: str) -> Floats:
        """The metric of that name, as [training seed, run, ...]."""
        checks.one_of("metric", figure, {**METRICS, **self._stored})
        if figure in self._stored:
            return self._stored[figure]
        if f"{figure}_curve" in self._stored:
            return self._stored[f"{figure}_curve"][..., -1]
        like = self._stored["delivery_ratio" if METRICS[figure].is_per_link else "reward"]
        return np.full_like(like, np.nan)

    @property
    def state_means(self) -> dict[str, Floats]:
        """By the name of each state or choice, runs x links: its time average. Arrays have none."""
        names = (name for name in self._stored if name.startswith(STATE_PREFIX))
        return {name.removeprefix(STATE_PREFIX): self._stored[name].mean(axis=0) for name in names}


class Comparison(Mapping[str, AgentResults]):
    """The metrics of agents that played the same runs, by their names."""

    def __init__(
        self,
        agents: Mapping[str, AgentResults],
        settings: Settings,
        seed: int,
        checkpoints: Ints,
        version: str = __version__,
        warmup: int = 0,
    ) -> None:
        self._agents = dict(agents)
        self.settings = settings
        self.seed = seed
        self.checkpoints = checkpoints
        self.version = version
        self.warmup = warmup
        self.runs = len(next(iter(agents.values())).reward)
        self.approximate = not settings.network.interference.exact
        """Whether schedules and regret rest on a heuristic for the best schedule."""

    def __getitem__(self, name: str) -> AgentResults:
        if name not in self._agents:
            raise UnknownAgentError(f"Unknown agent {name!r}. {checks.suggestion(name, self)}")
        return self._agents[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._agents)

    def __len__(self) -> int:
        return len(self._agents)

    def interval(
        self, agent: str, figure: str = "reward", *, metric: str | None = None
    ) -> Interval:
        """The mean of a metric over the runs, with its 95% interval.

        Args:
            agent: The agent's name.
            figure: The metric's name.
            metric: The same, by its usual word.

        Returns:
            (mean, low, high): numbers, or arrays for a metric of each link.
        """
        return interval(self[agent].by_seed(metric or figure))

    def difference(
        self, agent: str, other: str, figure: str = "reward", *, metric: str | None = None
    ) -> Interval:
        """The mean of `agent`'s metric minus `other`'s, paired by run, with its 95% interval.

        The arguments and the result are as for `interval`.
        """
        return interval(*(self[name].by_seed(metric or figure) for name in (agent, other)))

    def digest(self) -> str:
        """It differs whenever a name or a number does."""
        metrics = {name: agent._stored for name, agent in self.items()}
        return digest({"metrics": metrics, "seed": self.seed, "checkpoints": self.checkpoints})

    @functools.cached_property
    def ceiling(self) -> UpperBound:
        """The upper bound on the expected reward over these runs: `value`, `kind` and `reason`."""
        if self.warmup:
            return UpperBound(None, "none", "After a warm-up, compare with theory.reward_bound.")
        has_own_modes = any("modes" in agent.about for agent in self.values())
        return upper_bound(
            self.settings, self.seed, self.runs, has_own_modes or self.settings.may_waste
        )


def overall(results: Comparison, agent: str, metric: str, other: str | None = None) -> Interval:
    """One number with its interval: a metric of each link is averaged over the links."""
    samples = [results[name].by_seed(metric) for name in (agent, other) if name is not None]
    if metric_named(metric).is_per_link:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            samples = [np.nanmean(sample, axis=2) for sample in samples]
    return interval(*samples)


def bound_on(results: Comparison, metric: str) -> float | None:
    """The best that any scheduler can expect of this metric, where the upper bound tells it."""
    settings = results.settings
    if metric == "reward":
        return results.ceiling.value
    per = {
        "age_cost": 1,
        "weighted_age": settings.network.links * (settings.age_cost.kind == "linear"),
    }
    if settings.network.has_values or not per.get(metric) or not settings.age_penalty:
        return None
    top = results.ceiling.value
    return None if top is None else -top / settings.age_penalty / per[metric]

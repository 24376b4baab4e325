"""What `evaluate` measured: each agent's metrics, their intervals and the upper bound."""

import copy
import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self, overload

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__
from laes_gym.network.constraints import Constraint
from laes_gym.results.facts import AgentFacts
from laes_gym.results.intervals import Interval, interval, mean_of_known, p_value
from laes_gym.results.tails import AGE_COUNTS, USUAL_TAILS, tail_metric
from laes_gym.simulator.settings import Settings
from laes_gym.storage.archive import digest
from laes_gym.theory.bounds import UpperBound
from laes_gym.theory.table_bounds import upper_bound

METRICS: dict[str, "Metric"] = {}
"""Each metric by its name, in the order of the exported tables. `AgentResults` declares them."""
STATE_PREFIX = "mean_of_"
"""With a state's name, this is the name of the metric that is its time average."""
CURVE = "_curve"
"""The ending of a metric that is recorded at each checkpoint."""
REWARD_REGRET = "reward_regret"
AVERAGE_PREFIX = "average_of_"
"""With a constraint's name, this is the name of the metric that it limits."""
_METRIC_OF_QUANTITY = {"sent": "attempt_ratio", "delivered": "delivery_ratio", "age": "link_age"}


class Metric:
    """The one declaration of a metric. As an attribute, it gives the mean over training seeds.

    `better` is 1 if more is better, -1 if less is, and 0 if neither is.
    """

    def __init__(self, title: str, meaning: str, better: int = -1, per_link: bool = False) -> None:
        self.title = title
        self.__doc__ = meaning
        self.better = better
        self.is_per_link = per_link

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        METRICS[name] = self

    @overload
    def __get__(self, agent: None, owner: type) -> Self: ...

    @overload
    def __get__(self, agent: "AgentResults", owner: type) -> Floats: ...

    def __get__(self, agent: "AgentResults | None", owner: type) -> Self | Floats:
        return self if agent is None else mean_of_known(agent.by_seed(self._name))


def limited_metric(constraint: Constraint) -> str:
    """The metric that is each link's time average of a constraint's quantity."""
    return _METRIC_OF_QUANTITY.get(constraint.quantity, STATE_PREFIX + constraint.quantity)


def metric_named(name: str) -> Metric:
    if tail := tail_metric(name):
        return Metric(tail.title, "")
    if isinstance(name, str) and name.startswith(AVERAGE_PREFIX):
        return Metric(name.removeprefix(AVERAGE_PREFIX), "", better=0, per_link=True)
    if isinstance(name, str) and name.startswith(STATE_PREFIX):
        return Metric(f"mean {name.removeprefix(STATE_PREFIX)}", "", better=0, per_link=True)
    single = [listed for listed in METRICS if not listed.endswith(CURVE)]
    return METRICS[checks.one_of("metric", name, single)]


class UnknownAgentError(LaesError, KeyError):
    """No agent of the results has this name."""

    __str__ = LaesError.__str__


class AgentResults:
    """One agent's metrics. The first axis of each is the run; training seeds are averaged.

    Ages are those after the slot, unless stated. Links are in the network's own order, even where
    they were shuffled. A metric that older results did not record is NaN.
    """

    reward = Metric("reward", "The reward per slot.", better=1)
    regret = Metric("regret", "The expected value lost over a run, against the best schedules.")
    mean_age = Metric(
        "mean age (sum over links)",
        "The time average of the sum over links of the age before the slot.",
    )
    age_cost = Metric("age cost", "The time average of the sum over links of weight x cost(age).")
    weighted_age = Metric("weighted age", "The mean over slots and links of age weight x age.")
    max_age = Metric("max age", "The time average of the largest age.")
    extra_cost = Metric("extra cost", "The time average of the sum of the links' extra costs.")
    shortfall = Metric(
        "shortfall", "The largest fraction of its `min_delivery` that any link missed."
    )
    collision_ratio = Metric("share collided", "The share of transmissions that collided.")
    repair_ratio = Metric(
        "share repaired", "The share of slots whose action was not played as given."
    )
    reward_regret = Metric(
        "reward regret", "After `regret_against`: that agent's total reward, less this one's."
    )
    delivery_ratio = Metric(
        "delivery ratio", "Runs x links: the share of slots with a delivery.", 1, per_link=True
    )
    attempt_ratio = Metric(
        "attempt ratio", "Runs x links: the share of slots in which it sent.", 0, per_link=True
    )
    link_age = Metric("link age", "Runs x links: the time average of its age.", per_link=True)
    peak_age = Metric(
        "peak age",
        "Runs x links: the mean age just before a delivery; NaN with none.",
        per_link=True,
    )
    regret_curve = Metric("cumulative regret", "Runs x `Results.checkpoints`: the regret so far.")
    reward_curve = Metric(
        "mean reward so far", "Runs x `Results.checkpoints`: the mean reward so far.", better=1
    )
    mean_age_curve = Metric("mean age", "Runs x `Results.checkpoints`: the mean age so far.")
    reward_regret_curve = Metric(
        "reward regret", "Runs x `Results.checkpoints`: the `reward_regret` so far."
    )

    def __init__(self, facts: AgentFacts, stored: Mapping[str, Floats]) -> None:
        self.facts = facts
        self._stored = dict(stored)
        self._limited: dict[str, str] = {}  # For each `AVERAGE_PREFIX` + name, its stored metric.

    @property
    def about(self) -> dict[str, Any]:
        """The agent's kind and arguments, and its marks, such as whether it is an oracle.

        For trained models, `about["models"]` has each one's `digest`, `steps` and training `seed`.
        """
        return self.facts.flat()

    @property
    def age_counts(self) -> Floats:
        """[training seed, run, bin]: how often each age occurred. It needs `tails=True`."""
        if AGE_COUNTS not in self._stored:
            raise LaesError(
                "These results have no distribution of age. Evaluate with tails=True (or --tails)."
            )
        return self._stored[AGE_COUNTS]

    def __getattr__(self, name: str) -> Floats:
        """A tail metric, such as `age_p99`."""
        if tail_metric(name) is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return mean_of_known(self.by_seed(name))

    def by_seed(self, metric: str) -> Floats:
        """The metric of that name, as [training seed, run, ...]."""
        if tail := tail_metric(metric):
            return tail.of(self.age_counts)
        checks.one_of("metric", metric, {**METRICS, **self._stored, **self._limited})
        metric = self._limited.get(metric, metric)
        if metric in self._stored:
            return self._stored[metric]
        if metric + CURVE in self._stored:
            return self._stored[metric + CURVE][..., -1]
        if metric.startswith(REWARD_REGRET):
            raise LaesError(f"{metric} is against some agent. Call results.regret_against(name).")
        shaped_like = "delivery_ratio" if METRICS[metric].is_per_link else "reward"
        if metric.endswith(CURVE):
            shaped_like = "mean_age_curve"
        return np.full_like(self._stored[shaped_like], np.nan)

    @property
    def averages(self) -> dict[str, Floats]:
        """By each constraint's name, runs x links: the time average of its quantity."""
        return {
            name.removeprefix(AVERAGE_PREFIX): self.by_seed(name).mean(axis=0)
            for name in self._limited
        }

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
        for agent in agents.values():
            agent._limited = {
                AVERAGE_PREFIX + constraint.name: limited_metric(constraint)
                for constraint in settings.network.all_constraints
            }
        self.settings = settings
        self.seed = seed
        self.checkpoints = checkpoints
        self.version = version
        self.warmup = warmup
        self.runs = len(next(iter(agents.values())).reward)
        self.approximate = not settings.network.interference.exact
        """Whether schedules and regret rest on a heuristic for the best schedule."""
        self.libraries: dict[str, str] = {}
        """The versions of Python and of the libraries in use. Older results have none."""
        self.regret_reference: str | None = None
        """The agent that `reward_regret` is against, if there is one."""

    def __getitem__(self, name: str) -> AgentResults:
        if name not in self._agents:
            raise UnknownAgentError(f"Unknown agent {name!r}. {checks.suggestion(name, self)}")
        return self._agents[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._agents)

    def __len__(self) -> int:
        return len(self._agents)

    def interval(self, agent: str, metric: str = "reward") -> Interval:
        """The mean of a metric over the runs, with its 95% interval.

        Args:
            agent: The agent's name.
            metric: The metric's name.

        Returns:
            (mean, low, high): numbers, or arrays for a metric of each link.
        """
        return interval(*self._samples(agent, metric))

    def difference(self, agent: str, other: str, metric: str = "reward") -> Interval:
        """The mean of `agent`'s metric minus `other`'s, paired by run, with its 95% interval.

        The arguments and the result are as for `interval`.
        """
        return interval(*self._samples(agent, metric, other))

    def p_value(self, a: str, b: str, metric: str = "reward") -> Any:
        """The two-sided p-value of the paired test behind `difference`, so training seeds count.

        It is below 0.05 exactly where that interval leaves out 0.

        Args:
            a: One agent's name.
            b: The other's.
            metric: The metric's name.

        Returns:
            A number, or an array for a metric of each link. With one run it is NaN.
        """
        return p_value(*self._samples(a, metric, b))

    def _samples(self, agent: str, metric: str, other: str | None = None) -> list[Floats]:
        """The metric by seed; or two of them, whose difference is wanted."""
        reference = self.regret_reference
        is_regret = isinstance(metric, str) and metric.removesuffix(CURVE) == REWARD_REGRET
        if is_regret and reference not in (None, agent) and other is None:
            # The reference's own regret is 0 on average, and carries the spread of its seeds.
            other = reference
        return [self[name].by_seed(metric) for name in (agent, other) if name is not None]

    def regret_against(self, name: str) -> Self:
        """The same results with `reward_regret` and `reward_regret_curve`, which any model has.

        They are that agent's total reward less each agent's, run by run, and may be negative. With
        no values and an age penalty of 1, this is the AoI regret.

        Args:
            name: The agent to compare with, such as an oracle.

        Returns:
            New results.
        """
        reference = self[name]
        counted = self.checkpoints - self.warmup
        twin = copy.copy(self)
        twin.regret_reference = name
        twin._agents = {}
        for agent_name, agent in self.items():
            behind = reference.reward - agent.by_seed("reward")
            behind_so_far = reference.reward_curve - agent.by_seed("reward_curve")
            regrets = {
                REWARD_REGRET: behind * counted[-1],
                REWARD_REGRET + CURVE: behind_so_far * counted,
            }
            twin._agents[agent_name] = copy.copy(agent)
            twin._agents[agent_name]._stored = agent._stored | regrets
        return twin

    @property
    def has_tails(self) -> bool:
        """Whether they were evaluated with `tails=True`."""
        return all(AGE_COUNTS in agent._stored for agent in self.values())

    @property
    def metric_names(self) -> list[str]:
        """Those of `METRICS` that these results can be asked for, and the usual tails."""
        has_reference = self.regret_reference is not None
        names = [name for name in METRICS if has_reference or not name.startswith(REWARD_REGRET)]
        return [*names, *USUAL_TAILS] if self.has_tails else names

    def digest(self) -> str:
        """It differs whenever a name or a number does."""
        metrics = {name: agent._stored for name, agent in self.items()}
        return digest({"metrics": metrics, "seed": self.seed, "checkpoints": self.checkpoints})

    @functools.cached_property
    def ceiling(self) -> UpperBound:
        """The upper bound on the expected reward over these runs: `value`, `kind` and `reason`."""
        if self.warmup:
            return UpperBound(None, "none", "After a warm-up, compare with theory.reward_bound.")
        has_own_modes = any(agent.facts.modes for agent in self.values())
        return upper_bound(
            self.settings, self.seed, self.runs, has_own_modes or self.settings.may_waste
        )


def constraint_behind(results: Comparison, metric: str) -> Constraint | None:
    """The constraint whose average this metric is, if it is one."""
    constraints = results.settings.network.all_constraints
    return next((limit for limit in constraints if metric == AVERAGE_PREFIX + limit.name), None)


def overall(results: Comparison, agent: str, metric: str, other: str | None = None) -> Interval:
    """One number with its interval: a metric of each link is averaged over the links.

    Of a limited average it is the shared sum; or the link that is closest to its limit, or furthest
    beyond it.
    """
    samples = results._samples(agent, metric, other)
    if constraint := constraint_behind(results, metric):
        if constraint.shared:
            return interval(*(sample.sum(axis=2) for sample in samples))
        links = results.settings.network.links
        excess = constraint.excess(samples[0].mean(axis=(0, 1))) / constraint.sizes(links)
        tightest = np.where(np.isnan(constraint.limits(links)), -np.inf, excess).argmax()
        return interval(*(sample[..., tightest] for sample in samples))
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

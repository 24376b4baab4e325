"""What `evaluate` measured: each agent's figures, their intervals and the ceiling."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__
from laes_gym.results.intervals import Interval, interval
from laes_gym.simulator.settings import Settings
from laes_gym.theory.ceiling import Ceiling, ceiling


class UnknownAgentError(LaesError, KeyError):
    """No agent of the results has this name."""

    __str__ = LaesError.__str__


class AgentResults:
    """One agent's figures, each with the run as its first axis: means over any training seeds."""

    def __init__(self, about: Mapping[str, Any], stored: Mapping[str, Floats]) -> None:
        self.about = dict(about)
        """The agent's kind and arguments, and whether it is an oracle."""
        self._stored = dict(stored)

    def by_seed(self, figure: str) -> Floats:
        """A figure as [training seed, run, ...]."""
        checks.one_of("figure", figure, ["regret", "mean_age", *self._stored])
        if figure in self._stored:
            return self._stored[figure]
        return self._stored[f"{figure}_curve"][..., -1]

    def _by_run(self, figure: str) -> Floats:
        mean: Floats = self.by_seed(figure).mean(axis=0)
        return mean

    @property
    def reward(self) -> Floats:
        return self._by_run("reward")

    @property
    def regret(self) -> Floats:
        return self._by_run("regret")

    @property
    def mean_age(self) -> Floats:
        return self._by_run("mean_age")

    @property
    def age_cost(self) -> Floats:
        """The mean over slots of the sum of weight x cost(age after the slot)."""
        return self._by_run("age_cost")

    @property
    def delivery_ratio(self) -> Floats:
        """Runs x links, in the network's own order even where links were shuffled."""
        return self._by_run("delivery_ratio")

    @property
    def regret_curve(self) -> Floats:
        """Regret so far, runs x `Results.checkpoints`."""
        return self._by_run("regret_curve")

    @property
    def mean_age_curve(self) -> Floats:
        """Mean age so far, runs x `Results.checkpoints`."""
        return self._by_run("mean_age_curve")


class Comparison(Mapping[str, AgentResults]):
    """The figures of agents that played the same runs, by their names."""

    def __init__(
        self,
        agents: Mapping[str, AgentResults],
        settings: Settings,
        seed: int,
        checkpoints: Ints,
        version: str = __version__,
    ) -> None:
        self._agents = dict(agents)
        self.settings, self.seed, self.checkpoints = settings, seed, checkpoints
        self.version = version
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

    def interval(self, agent: str, figure: str = "reward") -> Interval:
        """The (mean, low, high) of a figure, at 95%."""
        return interval(self[agent].by_seed(figure))

    def difference(self, agent: str, other: str, figure: str = "reward") -> Interval:
        """The (mean, low, high) of `agent` less `other`, paired by run, at 95%."""
        return interval(self[agent].by_seed(figure), self[other].by_seed(figure))

    @functools.cached_property
    def ceiling(self) -> Ceiling:
        """What no scheduler can expect to pass over these runs: `value`, `kind` and `reason`."""
        best = max((agent.reward for agent in self.values()), key=lambda reward: reward.mean())
        return ceiling(self.settings, self.seed, best)

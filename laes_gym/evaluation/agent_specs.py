"""The env and the agents that a user hands to `evaluate`, checked before any work."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from laes_gym.auctions.bidder import Bidder, was_trained_to_bid
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_users, name_of
from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.envs.layers import settings_played, single_env, wrapper_names
from laes_gym.evaluation.link_policies import (
    LinkPolicies,
    central_env,
    is_parallel,
    parallel_wrappers,
)
from laes_gym.evaluation.object_graph import reachable_objects
from laes_gym.evaluation.predictors import can_sample, check_is_agent, declares_batches
from laes_gym.evaluation.wrappers import InOwnEnv, Wrap, Wrapped
from laes_gym.results.facts import TUNING, AgentFacts, Tuning
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.models import as_agent, is_model, is_torch_module, on_cpu
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings


class ExecutionMode(enum.Enum):
    """How an agent plays."""

    COMPILED = "a scheduler that never leaves compiled code"
    BATCHED = "a block of runs at once"
    SINGLE = "one run at a time"
    BATCH_OF_ONE = "one run at a time, for an agent that takes nothing but batches"


class AgentSpec(NamedTuple):
    """An agent (or one training seed of it) in one evaluation."""

    name: str
    agent: Any
    facts: AgentFacts
    mode: ExecutionMode
    settings: Settings
    env: Any  # With the wrappers that an agent may notice; None for `ExecutionMode.COMPILED`.
    wraps: tuple[Wrap, ...]  # The agent's own wrappers.
    seed: int = TUNING_SEED
    deterministic: bool = True
    warmup: int = 0
    tails: bool = False
    is_watched: bool = False  # Whether every slot of the first run that it plays is kept.

    @property
    def is_wrapped(self) -> bool:
        return bool(self.wraps or wrapper_names(self.env))

    @property
    def is_scheduled(self) -> bool:
        """Whether its weights go straight into the simulator, with no observations or actions."""
        return _is_plain_scheduler(self.agent) and not self.is_wrapped

    @property
    def model(self) -> Sb3Agent | None:
        """The model of Stable-Baselines3's that it is, or that bids for it."""
        acting = self.agent.policy if isinstance(self.agent, Bidder) else self.agent
        return acting if isinstance(acting, Sb3Agent) else None

    @property
    def is_stock(self) -> bool:
        """Whether it is such a model, with none of a user's code."""
        return self.model is not None and self.model.is_stock and not self.is_wrapped

    @property
    def may_sample_in_batch(self) -> bool:
        """Whether it is known to draw for each row independently."""
        return self.model is not None and self.is_stock and not self.model.is_epsilon_greedy

    @property
    def runs_a_net(self) -> bool:
        """Whether its rounding may depend on the shape of a batch, as a float32 net's does."""
        return not self.is_scheduled or isinstance(self.agent, Bidder)

    @property
    def has_user_code(self) -> bool:
        """If so, only playing shows whether it repeats."""
        if self.settings.has_user_code:
            return True
        if not self.is_scheduled:
            return not self.is_stock
        return bool(self.agent.runs_user_code) or is_users(type(self.agent))

    @property
    def can_sample(self) -> bool:
        if isinstance(self.agent, LinkPolicies):
            return self.agent.can_sample
        return can_sample(self.agent.policy if isinstance(self.agent, Bidder) else self.agent)

    def sampling(self) -> "AgentSpec":
        spec = self._replace(deterministic=False)
        if self.mode is ExecutionMode.BATCHED and self.model and self.model.keeps_noise_by_row:
            spec = spec._replace(mode=ExecutionMode.SINGLE)
        return spec if self.facts.deterministic is None else spec.noting(deterministic=False)

    def shortened(self, slots: int) -> "AgentSpec":
        horizon = min(self.settings.horizon, slots)
        return self._replace(settings=self.settings.changed(horizon=horizon))

    def noting(self, **facts: object) -> "AgentSpec":
        return self._replace(facts=self.facts.changed(**facts))


def _is_plain_scheduler(agent: object) -> bool:
    """Whether its `predict` is known to act as its compiled stages do."""
    return isinstance(agent, Scheduler) and all(
        getattr(getattr(agent, name), "__func__", None) is getattr(Scheduler, name)
        for name in ("predict", "schedule")
    )


def _facts(agent: Any, settings: Settings) -> AgentFacts:
    if _is_plain_scheduler(agent):
        facts: AgentFacts = agent.facts(settings)
        return facts.changed(deterministic=True) if isinstance(agent, Bidder) else facts
    held = reachable_objects(agent, by_name=False)
    is_oracle = any(isinstance(member, Scheduler) and member.oracle for member in held)
    if isinstance(agent, Scheduler):
        return agent.facts(settings).changed(oracle=is_oracle, deterministic=True)
    if isinstance(agent, LinkPolicies | Sb3Agent):
        return AgentFacts(agent.kind, is_oracle, deterministic=True)
    numbers = {
        name: value
        for name, value in getattr(agent, "__dict__", {}).items()
        if type(value) in (int, float) and not name.startswith("_") and math.isfinite(value)
    }
    return AgentFacts(name_of(agent), is_oracle, numbers, deterministic=True)


def _with_tuning(facts: AgentFacts, tuning: Tuning | None) -> AgentFacts:
    """A value that was changed after its tuning is tuned no longer."""
    values = {} if tuning is None else tuning.values
    if tuning is None or any(
        facts.arguments.get(name, value) != value for name, value in values.items()
    ):
        return facts
    return facts.changed(tuned=values, at_grid_end=tuning.at_ends)


def playable(original: Any, env: Any) -> Any:
    """The agent itself; or for a model of Stable-Baselines3's, what plays it as it was trained."""
    check_is_agent(original)
    agent = as_agent(original) if is_model(original) else original
    if isinstance(agent, Sb3Agent) and was_trained_to_bid(agent):
        return Bidder(settings_played(env), agent)
    return on_cpu(agent) if is_torch_module(agent) else agent


def _spec(name: str, original: Any, env: Any) -> AgentSpec:
    if isinstance(original, InOwnEnv):
        return _spec(name, original.agent, original.env).noting(modes=original.modes)
    settings = settings_played(env)
    tuning = getattr(original, "__dict__", {}).get(TUNING)
    wraps = list[Wrap]()
    env = env if wrapper_names(env) or isinstance(original, Wrapped) else env.unwrapped
    while isinstance(original, Wrapped):
        wraps.append(original.wrap)
        original = original.agent
    if isinstance(original, LinkPolicies):
        agent: Any = original
        wrappers = original.wrappers
    else:
        agent = playable(original, env)
        wrappers = [*wrapper_names(env), *map(name_of, wraps)]
    if isinstance(agent, Sb3Agent) and not wraps:
        agent = agent.fitted_to(env)
    if isinstance(agent, Scheduler):
        agent.check_fits(settings)
        if wrappers or not _is_plain_scheduler(agent):
            agent.check_order(settings)
    mode = (
        ExecutionMode.BATCHED if declares_batches(agent) and not wrappers else ExecutionMode.SINGLE
    )
    if _is_plain_scheduler(agent) and agent.weigher is not None and not wrappers:
        mode = ExecutionMode.COMPILED
        env = None
    facts = _with_tuning(_facts(agent, settings), tuning).changed(wrappers=", ".join(wrappers))
    return AgentSpec(name, agent, facts, mode, settings, env, tuple(wraps))


def _members(name: object, entry: object, parallel: Any) -> Sequence[object]:
    if not isinstance(name, str) or not name or not name.isprintable():
        raise LaesError(f"An agent's name must be printable text; got {name!r}.")
    members = entry if isinstance(entry, list | tuple) and entry else [entry]
    is_ambiguous = parallel and 1 < len(members) == len(parallel.possible_agents)
    if is_ambiguous and not all(isinstance(member, Mapping | Scheduler) for member in members):
        raise LaesError(
            f"The list under {name!r} has one policy for each link. If they are the links' own, "
            "give "
            'a dict: {"link_0": policy, "link_1": ...}. If they are training seeds, give '
            "[dict.fromkeys(env.possible_agents, policy) for policy in policies]."
        )
    return members


def agent_specs(env: Any, agents: Mapping[str, object]) -> list[AgentSpec]:
    """A spec for each agent, and for each member of a list of them. Each acts greedily."""
    parallel, env = (env, central_env(env)) if is_parallel(env) else (None, env)
    settings_played(env)  # A fault of the env's is not blamed on an agent.
    env = single_env(env)
    if not isinstance(agents, Mapping) or not agents:
        raise LaesError('agents must be a dict of names and agents, such as {"mine": agent}.')
    specs = []
    for name, entry in agents.items():
        for agent in _members(name, entry, parallel):
            try:
                if parallel and not isinstance(agent, Scheduler):
                    agent = LinkPolicies(agent, parallel)
                spec = _spec(name, agent, env)
            except LaesError as error:
                raise LaesError(f"The agent {name!r} cannot play: {error}") from None
            if isinstance(agent, Scheduler) and parallel and parallel_wrappers(parallel):
                spec = spec._replace(facts=spec.facts.noting("without the wrappers"))
            specs.append(spec)
    return specs

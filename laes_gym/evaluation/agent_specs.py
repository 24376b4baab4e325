"""The env and the agents that a user hands to `evaluate`, checked before any work."""

import enum
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_users, name_of
from laes_gym.envs.layers import settings_played, single_env, wrapper_names
from laes_gym.evaluation import sb3
from laes_gym.evaluation.link_policies import (
    LinkPolicies,
    central_env,
    is_parallel,
    parallel_wrappers,
)
from laes_gym.evaluation.object_graph import reachable_objects
from laes_gym.evaluation.predictors import check_is_agent, declares_batches
from laes_gym.evaluation.wrappers import InOwnEnv, Wrap, Wrapped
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
    about: dict[str, Any]
    mode: ExecutionMode
    settings: Settings
    seed: int
    env: Any  # With the wrappers that an agent may notice; None for `ExecutionMode.COMPILED`.
    wraps: tuple[Wrap, ...]  # The agent's own wrappers.
    deterministic: bool
    warmup: int = 0
    is_watched: bool = False  # Whether every slot of the first run that it plays is kept.

    @property
    def is_wrapped(self) -> bool:
        return bool(self.wraps or wrapper_names(self.env))

    @property
    def is_scheduled(self) -> bool:
        """Whether its weights go straight into the simulator, with no observations or actions."""
        return _is_plain_scheduler(self.agent) and not self.is_wrapped

    @property
    def is_stock(self) -> bool:
        """Whether it is a model of Stable-Baselines3's, with none of a user's code."""
        return isinstance(self.agent, sb3.Sb3Agent) and self.agent.is_stock and not self.is_wrapped

    @property
    def has_user_code(self) -> bool:
        """If so, only playing shows whether it repeats, or acts as it did before."""
        if self.settings.has_user_code:
            return True
        if not self.is_scheduled:
            return not self.is_stock
        return bool(self.agent.runs_user_code) or is_users(type(self.agent))


def _is_plain_scheduler(agent: object) -> bool:
    """Whether its `predict` is known to act as its compiled stages do."""
    return isinstance(agent, Scheduler) and all(
        getattr(getattr(agent, name), "__func__", None) is getattr(Scheduler, name)
        for name in ("predict", "schedule")
    )


def _about(original: object, agent: Any, deterministic: bool) -> dict[str, object]:
    if _is_plain_scheduler(agent):
        return dict(agent.about())
    held = reachable_objects(agent, by_name=False)
    is_oracle = any(isinstance(member, Scheduler) and member.oracle for member in held)
    kind = name_of(original.model if isinstance(original, sb3.Sb3Agent) else original)
    kind = original.kind if isinstance(original, LinkPolicies) else kind
    return {"kind": kind, "oracle": is_oracle, "deterministic": deterministic}


def _spec(name: str, original: Any, env: Any, seed: int, greedy: bool) -> AgentSpec:
    if isinstance(original, InOwnEnv):
        spec = _spec(name, original.agent, original.env, seed, greedy)
        return spec._replace(
            about=spec.about | ({"modes": original.modes} if original.modes else {})
        )
    settings = settings_played(env)
    wraps = list[Wrap]()
    env = env if wrapper_names(env) or isinstance(original, Wrapped) else env.unwrapped
    while isinstance(original, Wrapped):
        wraps.append(original.wrap)
        original = original.agent
    if isinstance(original, LinkPolicies):
        wrappers = original.wrappers
    else:
        check_is_agent(original)
        wrappers = [*wrapper_names(env), *map(name_of, wraps)]
    agent = sb3.as_agent(original, greedy) if sb3.is_model(original) else original
    if isinstance(agent, sb3.Sb3Agent) and not wraps:
        agent = agent.fitted_to(env)
    if isinstance(agent, Scheduler):
        agent.check_fits(settings)
        if wrappers or not _is_plain_scheduler(agent):
            agent.check_order(settings)
    is_batched = declares_batches(agent) and not sb3.keeps_noise_by_row(agent, greedy)
    mode = ExecutionMode.BATCHED if is_batched and not wrappers else ExecutionMode.SINGLE
    if _is_plain_scheduler(agent) and original.weigher is not None and not wrappers:
        mode = ExecutionMode.COMPILED
        env = None
    about = _about(original, agent, greedy) | (
        {"wrappers": ", ".join(wrappers)} if wrappers else {}
    )
    about |= agent.marks(settings) if isinstance(agent, Scheduler) else {}
    return AgentSpec(name, agent, about, mode, settings, seed, env, tuple(wraps), greedy)


def _warn_of_training_runs(specs: Sequence[AgentSpec], seed: int) -> None:
    """Name a seed that none of the models has met."""
    models = [spec for spec in specs if isinstance(spec.agent, sb3.Sb3Agent)]
    safe_seed = max((spec.agent.seeds.stop for spec in models), default=0)
    for name in dict.fromkeys(spec.name for spec in models if seed in spec.agent.seeds):
        warnings.warn(
            f"The agent {name!r} was trained on the runs of seed {seed}, since its training envs "
            f"had that seed. Evaluate it with seed={safe_seed} or more.",
            stacklevel=4,
        )


def agent_specs(
    env: Any, agents: Mapping[str, object], seed: int, deterministic: bool
) -> list[AgentSpec]:
    """A spec for each agent, and for each member of a list of them."""
    parallel, env = (env, central_env(env)) if is_parallel(env) else (None, env)
    settings_played(env)  # A fault of the env's is not blamed on an agent.
    env = single_env(env)
    if not isinstance(agents, Mapping) or not agents:
        raise LaesError('agents must be a dict of names and agents, such as {"mine": agent}.')
    specs = []
    for name, entry in agents.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise LaesError(f"An agent's name must be printable text; got {name!r}.")
        members = entry if isinstance(entry, list | tuple) and entry else [entry]
        if parallel and 1 < len(members) == len(parallel.possible_agents):
            warnings.warn(
                f"The list under {name!r} is taken as training seeds, and each plays on all links. "
                f'For a policy for each link, give a dict: {{"link_0": policy, "link_1": ...}}.',
                stacklevel=3,
            )
        for agent in members:
            try:
                if parallel and not isinstance(agent, Scheduler):
                    agent = LinkPolicies(agent, parallel, deterministic)
                specs.append(spec := _spec(name, agent, env, seed, deterministic))
                if isinstance(agent, Scheduler) and parallel and parallel_wrappers(parallel):
                    spec.about.setdefault("note", "without the wrappers")
            except LaesError as error:
                raise LaesError(f"The agent {name!r} cannot play: {error}") from None
    _warn_of_training_runs(specs, seed)
    return specs

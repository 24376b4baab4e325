"""Policies for the links of a parallel env, played in a plain PettingZoo loop."""

import copy
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours, name_of
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.object_graph import reachable_objects
from laes_gym.evaluation.predictors import ActionGetter, can_sample, check_is_agent, check_spaces
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.wrappers import Wrap, Wrapped
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.models import as_agent, is_model

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv


def is_parallel(env: object) -> bool:
    return not isinstance(env, gym.Env) and hasattr(env, "possible_agents")


def _layers(env: "ParallelEnv") -> "Iterator[ParallelEnv]":
    """From the outermost wrapper to our env."""
    while env is not None:
        yield env
        env = next(
            (vars(env)[attribute] for attribute in ("env", "aec_env") if attribute in vars(env)),
            None,
        )


def central_env(env: "ParallelEnv") -> Any:
    """The Gymnasium env under a parallel env and its wrappers."""
    if hasattr(type(env), "agent_iter") or not hasattr(env.unwrapped, "central"):
        raise LaesError(
            f"This cannot play {type(env).__name__}. Pass the env that laes_gym.parallel_env "
            "gives, with any wrappers that leave it a ParallelEnv."
        )
    return env.unwrapped.central


def parallel_wrappers(env: "ParallelEnv") -> list[str]:
    return [type(layer).__name__ for layer in _layers(env) if not is_ours(type(layer))]


class OneLink(gym.Env[Any, Any]):
    """One agent's spaces."""

    def __init__(self, env: "ParallelEnv", agent: str | None = None) -> None:
        agent = agent or env.possible_agents[0]
        self.observation_space = env.observation_space(agent)
        self.action_space = env.action_space(agent)


def _link_agent(policy: object, env: "ParallelEnv", agent: str) -> object:
    check_is_agent(policy)
    policy = as_agent(policy) if is_model(policy) else policy
    if isinstance(policy, Sb3Agent):
        policy = copy.copy(policy)  # Each link has its own stack of frames.
    check_spaces(policy, OneLink(env, agent))
    return policy


class LinkPolicies:
    """One policy, of which each link plays its own copy; or a dict with a policy for each link."""

    def __init__(self, policy: Any, env: "ParallelEnv") -> None:
        self._wraps: list[Wrap] = []
        while isinstance(policy, Wrapped):
            self._wraps.append(policy.wrap)
            policy = policy.agent
        self._env = env
        self._is_shared = not isinstance(policy, Mapping)
        self.wrappers = [*parallel_wrappers(env), *map(name_of, self._wraps)]
        self.kind = (
            name_of(getattr(policy, "model", policy))
            if self._is_shared
            else "a policy for each link"
        )
        env = self._wrapped(env)
        by_agent = {env.possible_agents[0]: policy} if self._is_shared else policy
        for agent in by_agent:
            checks.one_of("agent", agent, env.possible_agents)
        if missing := [
            agent for agent in env.possible_agents if not self._is_shared and agent not in policy
        ]:
            raise LaesError(f"there is no policy for {checks.listed(missing)}. Give each link one.")
        self._policies = {agent: _link_agent(by_agent[agent], env, agent) for agent in by_agent}
        self.can_sample = any(map(can_sample, self._policies.values()))

    def _wrapped(self, env: "ParallelEnv") -> "ParallelEnv":
        for wrap in self._wraps:
            env = wrap(env)
        return env

    def _own_policies(self, env: "ParallelEnv", key: int) -> Mapping[str, object]:
        """Each copy of a shared policy draws its own random numbers."""
        if not self._is_shared:
            return self._policies
        (shared,) = self._policies.values()
        of_env = {id(member): member for member in reachable_objects(env, by_name=False)}
        copier = Copier([shared], of_env)
        policies = {}
        seeds = np.random.SeedSequence(key).generate_state(len(env.possible_agents), np.uint64)
        for agent, seed in zip(env.possible_agents, seeds.tolist(), strict=True):
            (policies[agent],) = copier.copies()
            Randomness(policies[agent]).seed(seed)
        return policies

    def steps(self, key: int, deterministic: bool) -> Iterator[bool]:
        """Play an episode. After each step, gives whether it has ended."""
        env = self._wrapped(self._env)
        asks = {
            agent: ActionGetter(policy, deterministic)
            for agent, policy in self._own_policies(env, key).items()
        }
        needs_masks = any(ask.takes_masks for ask in asks.values())
        seen, _ = env.reset(seed=key % 2**32)  # The run is pinned: this seeds wrappers alone.
        while True:
            masks = env.unwrapped.action_masks() if needs_masks else {}
            seen = env.step(
                {agent: asks[agent](seen[agent], 1, masks.get(agent)) for agent in env.agents}
            )[0]
            yield not env.agents

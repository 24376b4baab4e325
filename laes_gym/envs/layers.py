"""The Gymnasium wrappers around an env, and which of them an agent may notice."""

import copy
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours, is_sb3, package_of
from laes_gym.envs.single import LaesEnv
from laes_gym.simulator.settings import EnvLike, Settings, settings_of

_PROBED_STEPS = 12

# These change nothing that an agent sees or does, so playing without them gives the same metrics.
UNSEEN = (
    gym.wrappers.OrderEnforcing,
    gym.wrappers.PassiveEnvChecker,
    gym.wrappers.RecordEpisodeStatistics,
    gym.wrappers.TimeLimit,
)


class WrapperError(LaesError):
    """A wrapper breaks the rules of an env. No agent is to blame."""


def _layers(env: EnvLike) -> Iterator[Any]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _is_patched(env: EnvLike) -> bool:
    return any(name in vars(env) for name in ("step", "reset", "action_masks"))


def is_unseen(layer: EnvLike) -> bool:
    is_monitor = is_sb3(type(layer)) and type(layer).__name__ == "Monitor"
    return (type(layer) in (*UNSEEN, LaesEnv) or is_monitor) and not _is_patched(layer)


def wrapper_names(env: EnvLike) -> list[str]:
    """The layers that an agent may notice, the outermost first. A subclass of the env is one."""
    layers = [*_layers(env), env.unwrapped] if isinstance(env, gym.Env) else []
    return [type(layer).__name__ for layer in layers if not is_unseen(layer)]


def layers_that_matter(env: EnvLike) -> list[Any]:
    """The wrappers that may change what a policy sees or does, the outermost first."""
    of_rewards = (gym.RewardWrapper, gym.wrappers.NormalizeReward)
    return [
        layer
        for layer in _layers(env)
        if not is_unseen(layer) and not isinstance(layer, of_rewards)
    ]


def stepped(env: Any, action: object) -> tuple[Any, float, bool, dict[str, Any]]:
    """One step: the observation, the reward, whether the episode has ended, and the info."""
    outcome = env.step(action)
    if len(outcome) != 5:
        raise WrapperError(
            f"A wrapper among {', '.join(wrapper_names(env))} returns {len(outcome)} values from "
            "step. Return Gymnasium's five: observation, reward, terminated, truncated and info."
        )
    observation, reward, terminated, truncated, info = outcome
    return observation, reward, bool(terminated or truncated), info


def started(env: Any, seed: int) -> Any:
    """The first observation of an episode."""
    inner = env.unwrapped
    observation, _ = env.reset(seed=seed)
    if env.unwrapped is not inner:
        raise WrapperError(
            f"A wrapper among {', '.join(wrapper_names(env))} makes a new env at each reset, so "
            "its episodes are not the runs of the env that was given. For a new network in each "
            "episode use a RandomNetwork, and to train on several envs give train a list of them."
        )
    return observation


def probe(env: Any, seed: int = 0) -> list[Any]:
    """The observations of a few steps. This changes the env: pass a copy."""
    env.action_space.seed(seed)
    seen = [started(env, seed)]
    is_over = False
    while len(seen) <= _PROBED_STEPS and not is_over:
        observation, _, is_over, _ = stepped(env, env.action_space.sample())
        seen.append(observation)
    return [copy.deepcopy(observation) for observation in seen]


def time_limit(env: EnvLike) -> int | None:
    limits = (
        layer._max_episode_steps for layer in _layers(env) if type(layer) is gym.wrappers.TimeLimit
    )
    return min(limits, default=None)


def settings_played(env: EnvLike) -> Settings:
    """The env's settings, where a time limit is a shorter horizon."""
    settings = settings_of(env)
    if any(package_of(type(layer)) == "minari" for layer in _layers(env)):
        raise LaesError(
            "This plays copies of the env, which Minari's DataCollector cannot record. Pass the "
            "env without it, and record a dataset in a plain loop over the collector."
        )
    if not isinstance(env, gym.Env) and not is_ours(type(env)):
        raise LaesError(
            f"This cannot apply {type(env).__name__}, which is for many envs at once. Pass one "
            'env, from gym.make("LAES-v0", ...), with any wrappers that are for one env.'
        )
    limit = time_limit(env)
    return settings.changed(horizon=limit) if limit and limit < settings.horizon else settings


def single_env(env: EnvLike) -> Any:
    """The env itself; or, for settings or a vector env, one env with those settings."""
    return env if isinstance(env, gym.Env) else LaesEnv(**vars(settings_of(env)))

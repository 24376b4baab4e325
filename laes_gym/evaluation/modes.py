"""Finding the modes of an env in which an agent can play, and letting it play in those."""

import warnings

from laes_gym.evaluation.agent_specs import agent_specs
from laes_gym.evaluation.checking import with_checked_mode
from laes_gym.evaluation.recording import Finding
from laes_gym.evaluation.rollouts import play
from laes_gym.evaluation.wrappers import InOwnEnv
from laes_gym.simulator.settings import EnvLike


def check_plays(env: EnvLike, name: str, agent: object) -> bool:
    """Raise what `evaluate` would, if the agent cannot start in this env.

    Gives whether its first action looks like a binary one, where priorities are expected.
    """
    with warnings.catch_warnings(action="ignore"):
        specs = list(map(with_checked_mode, agent_specs(env, {name: agent})))
    playing_actions = (spec.shortened(1) for spec in specs if not spec.is_scheduled)
    return any(play(spec, range(1))[Finding.FLAGS].any() for spec in playing_actions)


def in_own_env(agent: object, env: EnvLike, modes: str) -> list[InOwnEnv]:
    """An agent, or each of its training seeds, bound to that env. Tables show the `modes`."""
    members = agent if isinstance(agent, list | tuple) else [agent]
    return [InOwnEnv(member, env, modes) for member in members]

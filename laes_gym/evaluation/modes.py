"""Finding the modes of an env in which an agent can play, and letting it play in those."""

import warnings

from laes_gym.compiled.draws import TUNING_SEED
from laes_gym.evaluation.agent_specs import agent_specs
from laes_gym.evaluation.checking import with_checked_mode
from laes_gym.evaluation.rollouts import play
from laes_gym.evaluation.wrappers import InOwnEnv
from laes_gym.simulator.settings import EnvLike


def check_plays(env: EnvLike, name: str, agent: object) -> bool:
    """Raise what `evaluate` would, if the agent cannot start in this env.

    Gives whether its first action looks like a binary one, where priorities are expected.
    """
    with warnings.catch_warnings(action="ignore"):
        specs = [
            with_checked_mode(spec) for spec in agent_specs(env, {name: agent}, TUNING_SEED, True)
        ]
    first_slots = (spec._replace(settings=spec.settings.changed(horizon=1)) for spec in specs)
    return any(
        play(spec, range(1))["_flags"].any() for spec in first_slots if not spec.is_scheduled
    )


def warn_of_flags(name: str, outcome: str) -> None:
    warnings.warn(
        f'The agent {name!r} gives integers 0 and 1, as for action="binary". Under '
        f'action="priority" a link at 0 may send too. {outcome}',
        stacklevel=4,
    )


def in_own_env(agent: object, env: EnvLike, modes: str) -> list[InOwnEnv]:
    """An agent, or each of its training seeds, bound to that env. Tables show the `modes`."""
    members = agent if isinstance(agent, list | tuple) else [agent]
    return [InOwnEnv(member, env, modes) for member in members]

"""The env and the agents that a user hands to `evaluate`, checked before any work."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from laes_gym.base.errors import LaesError
from laes_gym.evaluation.playing import Entry, Player
from laes_gym.evaluation.predictors import Predictor
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings, settings_of

# These only check calls, and `evaluate` makes none that they would refuse.
_CHECKERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)
_OWN_MODULES = ("laes_gym.", "laes_agents.")


def bare_settings(env: Any) -> Settings:
    """The env's settings, provided that they are all there is to it."""
    settings = settings_of(env)
    while type(env) in _CHECKERS:
        env = env.env
    if not type(env).__module__.startswith(_OWN_MODULES):
        raise LaesError(
            f"This steps the simulator itself and cannot apply {type(env).__name__}. Pass the "
            'env as gym.make("LAES-v0", ...) gives it (env.unwrapped), with `horizon` as the time '
            "limit. Change observations or actions inside your agent's predict."
        )
    return settings


def _player(agent: Any, deterministic: bool) -> Player:
    if isinstance(agent, Scheduler) and getattr(agent.predict, "__func__", 0) is Scheduler.predict:
        return agent
    if isinstance(agent, Predictor):
        return Predictor(agent.model, agent.normalizer, deterministic)
    return Predictor(agent, deterministic=deterministic)


def entries_of(agents: Any, settings: Settings, seed: int, deterministic: bool) -> list[Entry]:
    """An entry for each agent, and for each member of a list of them."""
    if not isinstance(agents, Mapping) or not agents:
        raise LaesError('agents must be a dict of names and agents, such as {"mine": agent}.')
    entries = []
    for name, given in agents.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise LaesError(f"An agent's name must be printable text; got {name!r}.")
        for agent in given if isinstance(given, list | tuple) and given else [given]:
            try:
                player = _player(agent, deterministic)
                (agent if isinstance(agent, Scheduler) else player).check_fits(settings)
            except LaesError as error:
                raise LaesError(f"The agent {name!r} cannot play: {error}") from None
            entries.append(Entry(name, player, settings, seed))
    return entries

"""A user's agent is built on the env in the modes that it can play."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from laes_gym import LaesError
from laes_gym.evaluation.checking import warn_of_flags
from laes_gym.evaluation.modes import check_plays, in_own_env
from laes_gym.network.network import BaseNetwork
from laes_gym.toolkit import EnvLike

Build = Callable[[Any], Any]

# The first of each is tried first, after the usual action mode.
_MODES: dict[str, tuple[Any, ...]] = {
    "memory": (False, True),
    "observation": ("flat", "dict", "links"),
    "action": ("priority", "discrete", "binary", "weight"),
}


def usual_action(network: BaseNetwork, collisions: bool = False) -> str:
    """The action mode of the commands. Beyond the base model, a link may have to stay idle."""
    is_base = network.has_values and not network.mechanisms and not network.all_constraints
    if collisions:
        return "binary"
    return "priority" if is_base else "weight"


def usual_modes(fixed: Mapping[str, object], action: str) -> dict[str, Any]:
    return next(_candidates(fixed, action))


def _candidates(fixed: Mapping[str, object], action: str) -> Iterator[dict[str, Any]]:
    """Every mix of the modes that are not `fixed`, the most usual first, with `action` as usual."""
    modes = _MODES | {"action": tuple(dict.fromkeys([action, *_MODES["action"]]))}
    choices = [modes[key] if fixed.get(key) is None else [fixed[key]] for key in modes]
    return (dict(zip(modes, chosen, strict=True)) for chosen in itertools.product(*choices))


def checked_builds(agents: object) -> Mapping[str, Build]:
    if not isinstance(agents, Mapping) or not all(map(callable, agents.values())):
        raise LaesError(
            "Give names, and functions that build an agent from each env, such as "
            '{"mine": lambda env: MyAgent(env)}.'
        )
    return agents


def built(name: str, build: Build, env: EnvLike) -> object:
    try:
        return build(env)
    except LaesError:
        raise
    except Exception as error:
        raise LaesError(
            f"Building the agent {name!r} failed: {type(error).__name__}: {error}"
        ) from error


def build_in_fitting_modes(
    name: str, build: Build, make_env: Callable[..., EnvLike], fixed: Mapping[str, Any], action: str
) -> Any:
    """What `build(env)` gives in the first modes in which that can play; None if it gives None.

    `make_env` takes modes, and those in `fixed` that are not None are the only ones tried. Modes
    other than the usual, whose action mode is `action`, stand beside the agent's name in tables.
    """
    usual = usual_modes(fixed, action)
    failures = []
    for modes in _candidates(fixed, action):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                env = make_env(**modes)
                agent = built(name, build, env)
                gives_flags = agent is not None and check_plays(env, name, agent)
        except LaesError as error:
            failures.append(error)
            continue
        if gives_flags and fixed.get("action") is None:
            warn_of_flags(name, 'So it plays under action="binary".')
            continue
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        if agent is None:
            return None
        unusual = ", ".join(f"{key}={mode}" for key, mode in modes.items() if mode != usual[key])
        return in_own_env(agent, env, unusual)
    raise failures[0]

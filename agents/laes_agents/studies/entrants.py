"""A user's agent is built on the env in the modes that it can play."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from laes_gym import LaesError
from laes_gym.evaluation.evaluate import check_plays
from laes_gym.evaluation.wrappers import InOwnEnv

Build = Callable[[Any], Any]

# The first of each is tried first.
_MODES: dict[str, tuple[Any, ...]] = {
    "memory": (False, True),
    "observation": ("flat", "dict"),
    "action": ("priority", "discrete", "binary"),
}


def usual_modes(fixed: Mapping[str, Any]) -> dict[str, Any]:
    return next(_candidates(fixed))


def _candidates(fixed: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    choices = [_MODES[key] if fixed.get(key) is None else [fixed[key]] for key in _MODES]
    return (dict(zip(_MODES, modes, strict=True)) for modes in itertools.product(*choices))


def _built(name: str, build: Build, env: Any) -> Any:
    try:
        return build(env)
    except LaesError:
        raise
    except Exception as error:
        raise LaesError(
            f"Building the agent {name!r} failed: {type(error).__name__}: {error}"
        ) from error


def entrant(name: str, build: Build, make_env: Callable[..., Any], fixed: Mapping[str, Any]) -> Any:
    """What `build(env)` gives in the first modes in which that can play; None if it gives None.

    `make_env` takes modes, and those in `fixed` that are not None are the only ones tried. Modes
    other than the usual stand beside the agent's name in every table.
    """
    usual, failures = usual_modes(fixed), []
    for modes in _candidates(fixed):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                env = make_env(**modes)
                if (agent := _built(name, build, env)) is None:
                    return None
                check_plays(env, name, agent)
        except LaesError as error:
            failures.append(error)
            continue
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        unusual = ", ".join(f"{key}={mode}" for key, mode in modes.items() if mode != usual[key])
        members = agent if isinstance(agent, list | tuple) else [agent]
        return [InOwnEnv(member, env, unusual) for member in members]
    raise failures[0]

"""Agents that bring wrappers, or modes, of their own."""

import dataclasses
from collections.abc import Callable
from typing import Any

from laes_gym.base.errors import LaesError
from laes_gym.simulator.settings import EnvLike

Wrap = Callable[[Any], Any]


class Wrapped:
    """An agent that plays through `wrap(env)` in `evaluate`, while the others do not.

    `wrap` is called for each run. It may stack frames, scale observations or translate actions;
    the metrics come from the simulator, whatever it does to the reward.

    Args:
        agent: Any agent that `evaluate` takes.
        wrap: A function from an env to that env, wrapped.

    Example:
        >>> def stacked(env):
        ...     return gym.wrappers.FrameStackObservation(env, 4)
        >>> agent = laes_gym.Wrapped(lambda frames: len(frames), stacked)
        >>> laes_gym.evaluate(gym.make("LAES-v0"), {"it": agent}, runs=1).runs
        1
    """

    def __init__(self, agent: object, wrap: Wrap) -> None:
        if not callable(wrap):
            raise LaesError(
                "wrap must be a function from an env to a wrapped env, such as "
                f"lambda env: FrameStackObservation(env, 4); got {wrap!r}."
            )
        self.agent = agent
        self.wrap = wrap

    def __repr__(self) -> str:
        return f"Wrapped({self.agent!r})"


@dataclasses.dataclass
class InOwnEnv:
    """An agent whose env differs from the others' only in its modes, and so has their runs."""

    agent: object
    env: EnvLike
    modes: str

"""A user's own index scheduler, as one function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from laes_gym.toolkit import (
    WEIGHT,
    EnvLike,
    Floats,
    Formula,
    Ints,
    LaesError,
    Scheduler,
    Settings,
    checks,
)


class _Named(dict[str, Any]):
    """An observation whose parts are items and attributes alike."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"No {name!r} in the observation. {checks.suggestion(name, self)}")
        return self[name]


class IndexAgent(Scheduler):
    """Serve the ON links of greatest total weight, by a function of the named observation.

    A link sends only if its weight is above 0. Under `action="priority"`, which cannot idle a
    link, any other comes last.

    Args:
        env: The env that the agent is to act in.
        index: Gets the observation's parts as runs x links (`slot` as runs x 1), as attributes or
            items, and returns weights, runs x links.
        compiled: Give `index` one link's numbers instead, and compile it. It then runs as fast as
            the built-in schedulers.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agent = laes_agents.IndexAgent(env, lambda link: link.age * link.mean_value)
        >>> laes_gym.evaluate(env, {"mine": agent}, runs=5)["mine"].reward.shape
        (5,)
    """

    has_user_code = True

    def __init__(
        self,
        env: EnvLike,
        index: Callable[[Any], Any],
        *,
        compiled: bool = False,
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if not callable(index):
            raise LaesError(f"index must be a function from observation to weights; got {index!r}.")
        self.index = index
        if checks.flag("compiled", compiled):
            self.weigher = formula = Formula(index)
            formula.check(self.settings, oracle=False)

    def decide_in_python(
        self, settings: Settings, known: Floats, slots: Ints | int
    ) -> dict[int, Floats]:
        seen = _Named(self._observations.for_schedulers(known, slots))
        weights = np.asarray(self.index(seen))
        shape = known[:, 0].shape
        if weights.shape not in (shape, shape[1:]):
            raise LaesError(f"The index gave shape {weights.shape}; give runs x links, {shape}.")
        return {WEIGHT: np.broadcast_to(weights.astype(np.float64, copy=False), shape)}

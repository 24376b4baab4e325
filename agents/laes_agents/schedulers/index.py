"""A user's own index scheduler, as one function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.layout import CHANNEL, KNOWN_FIELDS, WEIGHT
from laes_gym.evaluation.predictors import pickled_fingerprint
from laes_gym.scheduling.scheduler import Scheduler

# Stands in for an infinite weight, so that sums and ties still work.
_HUGE = 1e100


class _Named(dict[str, Any]):
    """An observation whose parts are items and attributes alike."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"No {name!r} in the observation. {checks.suggestion(name, self)}")
        return self[name]


class IndexAgent(Scheduler):
    """Serve the ON links of greatest total weight, by a function of the named observation.

    `index` gets `age`, `deliveries`, `mean_value`, `on_rate` and `channel` as runs x links and
    `slot` as runs x 1, as attributes or items, and returns weights, runs x links. A link of
    negative weight stays idle, except under `action="priority"`, which cannot idle a link.
    """

    def __init__(
        self, env: Any, index: Callable[[Any], ArrayLike], *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if not callable(index):
            raise LaesError(f"index must be a function from observation to weights; got {index!r}.")
        self.index = index

    def fingerprint(self) -> str:
        return pickled_fingerprint(self.index)

    def weigh_in_python(self, state: Floats, slot: int) -> None:
        known = state[:KNOWN_FIELDS].transpose(2, 0, 1)
        weight = np.asarray(self.index(_Named(self._observations.named(known, slot))), np.float64)
        shape = known[:, CHANNEL].shape
        if weight.shape not in (shape, shape[1:]):
            raise LaesError(f"The index gave shape {weight.shape}; give runs x links, {shape}.")
        weight = np.where(known[:, CHANNEL] > 0, weight, 0)
        checks.every("The index's weight ", weight, ~np.isnan(weight), "a number (is it 0 / 0?)")
        state[WEIGHT] = weight.clip(0 if self.settings.action == "priority" else -1, _HUGE).T

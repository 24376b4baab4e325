"""The paper's schedulers: LAES and its two extremes (Bin Li, arXiv:2101.00257)."""

import math
from typing import Any

import numpy as np

from laes_agents.schedulers.estimates import (
    UCB_CODE,
    estimate_code,
    estimate_values,
    ucb,
    weigh_by_chance,
)
from laes_agents.schedulers.tuning import best_eta
from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.layout import AGE, OBSERVED, ON_COUNT, cells
from laes_gym.scheduling.scheduler import Scheduler


@kernel
def _weigh_laes(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    eta, estimate, hidden = table[0], int(table[1]), table[2]
    estimate_values(estimate, known, keys, slot, weight)
    age, value = cells(known, AGE), weight.ravel()
    for link in range(len(value)):
        value[link] = age[link] + eta * value[link]
    if hidden:
        weigh_by_chance(known, weight)


class LAES(Scheduler):
    """Serve the ON links of greatest total `age + eta * estimate`: the paper's Z + eta w.

    Args:
        eta: The weight of value against age. "auto" takes the one with the best reward in this
            env, measured on runs that no evaluation plays.
        estimate: "ucb" (the paper's), "klucb", "thompson" or "mean".
    """

    weigh = staticmethod(_weigh_laes)

    def __init__(
        self,
        env: Any,
        eta: float | str = "auto",
        *,
        estimate: str = "ucb",
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        code, self.estimate = estimate_code(estimate), estimate
        self._tuned = isinstance(eta, str) and eta == "auto"
        if self._tuned:
            eta = best_eta(self.settings, lambda eta: LAES(env, eta, estimate=estimate, ties=ties))
        self.eta = checks.non_negative('eta (or "auto")', eta)
        self.table = np.array([self.eta, code, not self.settings.network.channel_known], float)

    def arguments(self) -> dict[str, Any]:
        return {"eta": self.eta, "estimate": self.estimate, **super().arguments()}

    def about(self) -> dict[str, Any]:
        note = {"note": f"eta {self.eta:g}"} if self._tuned else {}
        family = "LAES" + f" ({self.estimate})" * (self.estimate != "ucb")
        return {**super().about(), "family": family, "knob": "eta", **note}


class AgeBased(LAES):
    """Serve the oldest ON links: LAES with eta = 0."""

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, 0, ties=ties, seed=seed)

    def arguments(self) -> dict[str, Any]:
        return Scheduler.arguments(self)


@kernel
def _weigh_ucb(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    estimate_values(UCB_CODE, known, keys, slot, weight)
    if table[0]:
        # No age brings UCB back to a link that seemed OFF, so it is hopeful about channels too.
        value, log_slot = weight.ravel(), math.log(max(slot, 1))
        on_count, observed = cells(known, ON_COUNT), cells(known, OBSERVED)
        for link in range(len(value)):
            value[link] *= ucb(on_count[link], observed[link], log_slot)


class UCB(Scheduler):
    """Serve the ON links of greatest total UCB estimate (the paper's w), whatever their age."""

    weigh = staticmethod(_weigh_ucb)

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.table = np.array([not self.settings.network.channel_known], float)

"""The Whittle index scheduler, after Hsu (2018) and Kadota et al. (2018), with values added."""

from typing import Any

import numpy as np

from laes_agents.schedulers.estimates import (
    estimate_code,
    estimate_values,
    posterior_mean,
    weigh_by_chance,
)
from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import AGE, OBSERVED, ON_COUNT, cells
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings


@inlined
def whittle_index(value: float, age: float, chance: float, penalty: float) -> float:
    """The price at which serving an ON link now is as good as waiting."""
    return value + penalty * (age * (age - 1) / 2 + age / chance)


def penalty_for(settings: Settings, age_penalty: float | None) -> float:
    given = settings.age_penalty if age_penalty is None else age_penalty
    return checks.non_negative("age_penalty", given)


@kernel
def _weigh(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    penalty, estimate, hidden = table[0], int(table[1]), table[2]
    estimate_values(estimate, known, keys, slot, weight)
    age, value = cells(known, AGE), weight.ravel()
    on_count, observed = cells(known, ON_COUNT), cells(known, OBSERVED)
    for link in range(len(value)):
        chance = posterior_mean(on_count[link], observed[link])
        value[link] = whittle_index(value[link], age[link], chance, penalty)
    if hidden:
        weigh_by_chance(known, weight)


class Whittle(Scheduler):
    """Serve the ON links of greatest total `value + penalty * (Z (Z - 1) / 2 + Z / p)`.

    Z is a link's age. Its value and its ON chance p are learned from the observation.

    Args:
        age_penalty: The penalty to schedule for. Default: the env's.
        estimate: Of the values: "mean" (the posterior's), "thompson", "klucb" or "ucb".
    """

    weigh = staticmethod(_weigh)

    def __init__(
        self,
        env: Any,
        age_penalty: float | None = None,
        *,
        estimate: str = "mean",
        ties: str = "random",
        seed: int = 0,
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty, self.estimate = penalty_for(self.settings, age_penalty), estimate
        hidden = not self.settings.network.channel_known
        self.table = np.array([self.age_penalty, estimate_code(estimate), hidden], float)

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, "estimate": self.estimate, **super().arguments()}

    def about(self) -> dict[str, Any]:
        return {**super().about(), "family": f"Whittle ({self.estimate})", "knob": "age_penalty"}

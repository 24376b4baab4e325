"""Age with energy harvesting: one link that is always ON, and a battery of one unit.

Sending as soon as there is energy is not best. It pays to wait until the age reaches a threshold.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym


class Threshold(laes_agents.IndexScheduler):
    """Send once the age is at least `least_age`. A link without energy is masked."""

    least_age: int

    def weight(self, link: laes_gym.LinkView) -> float:
        return 1 if link.age >= self.least_age else -1


def mean_age(harvest: float, least_age: int) -> float:
    """E[X^2] / 2E[X] + 1/2, where X is the longer of `least_age` and the wait for energy."""
    waits = np.arange(1, 100 / harvest)
    gaps = np.maximum(waits, least_age)
    likelihoods = harvest * (1 - harvest) ** (waits - 1)
    return float(likelihoods @ gaps**2 / (2 * likelihoods @ gaps) + 1 / 2)


def best_threshold(harvest: float) -> int:
    return min(range(1, int(3 / harvest)), key=lambda least_age: mean_age(harvest, least_age))


def at_best_threshold(env: Any) -> Threshold:
    (battery,) = env.unwrapped.network.mechanisms
    return Threshold(env, least_age=best_threshold(battery.harvest))


def main(
    runs: int = 176, horizon: int = 100_000, out: str | Path = "out/battery", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(harvest: float) -> Any:
        battery = laes_gym.Battery(capacity=1, harvest=harvest)
        network = laes_gym.Network(channels=[1], mechanisms=[battery])
        return gym.make("LAES-v0", network=network, horizon=horizon, action="weight")

    agents: dict[str, Any] = {
        "at once": lambda env: Threshold(env, least_age=1),
        "best threshold": at_best_threshold,
        "optimal": laes_agents.Optimal,
    }
    results = laes_agents.sweep(make_env, [0.05, 0.1, 0.2, 0.4], agents, runs, out=out, **options)
    print(f"{results}\n\nThe weighted_age at a harvest of 0.1:")
    for name, least_age in {"at once": 1, "best threshold": best_threshold(0.1)}.items():
        simulated = results[0.1].interval(name, "weighted_age")
        exact = mean_age(0.1, least_age)
        print(f"  with threshold {least_age}: simulated {simulated}, closed form {exact:.3f}")
    print(f"  the solver's optimum: {-laes_gym.theory.solve(make_env(0.1)).bound:.3f}")
    return results


if __name__ == "__main__":
    main()

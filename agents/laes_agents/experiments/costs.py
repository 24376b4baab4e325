"""A cost function for each link, after Tripathi and Modiano (arXiv:1908.10438).

Two links have hidden channels, and one sends at a time. The Whittle index, told the ON
probabilities, is held against the least cost that value iteration finds.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym

FIRST_COSTS = [lambda age: 13 * age, lambda age: age**2]
SECOND_COSTS = [lambda age: age**3 / 2, lambda age: 10 * np.log(age)]
# The costs, and the ON probabilities.
SETTINGS: dict[str, Any] = {
    "13x, x^2; ON": (FIRST_COSTS, [1, 1]),
    "13x, x^2; fading": (FIRST_COSTS, [0.9, 0.5]),
    "x^3/2, 10 ln x; ON": (SECOND_COSTS, [1, 1]),
    "x^3/2, 10 ln x; fading": (SECOND_COSTS, [0.55, 0.75]),
}
AGENTS: dict[str, Any] = {
    "Whittle": laes_agents.WhittleOracle,
    "max-age-first": laes_agents.MaxAgeFirst,
    "optimal": laes_agents.Optimal,
}


def network_of(setting: str) -> laes_gym.Network:
    return laes_gym.Network(channels=SETTINGS[setting][1], channel_known=False)


def least_cost(setting: str) -> float:
    return -laes_gym.theory.optimal_reward(network_of(setting), 1, age_cost=SETTINGS[setting][0])


def main(
    runs: int = 64, horizon: int = 50_000, out: str | Path = "out/costs", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(setting: str) -> Any:
        network = network_of(setting)
        costs = SETTINGS[setting][0]
        return gym.make("LAES-v0", network=network, age_cost=costs, horizon=horizon)

    results = laes_agents.sweep(make_env, SETTINGS, AGENTS, runs, out=out, **options)
    print(f"{results}\n\nThe age_cost of the Whittle index:")
    for setting in SETTINGS:
        simulated = results[setting].interval("Whittle", "age_cost")
        print(f"  {setting}: simulated {simulated}, least possible {least_cost(setting):.3f}")
    return results


if __name__ == "__main__":
    main()

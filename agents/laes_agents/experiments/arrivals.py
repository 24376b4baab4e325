"""Packets that arrive at random, after Kadota and Modiano (arXiv:1905.07020).

A new packet replaces one that waits. Channels are hidden, and one link sends at a time.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym

WEIGHTS = np.array([4, 4, 1, 1])
ON = np.array([0.25, 0.5, 0.75, 1])
SHARES = np.array([1, 0.75, 0.5, 0.25])  # A link's arrival probability over the arrival rate.
AGENTS: dict[str, Any] = {
    "randomized": laes_agents.StationaryRandomized,
    "max-age-first": laes_agents.MaxAgeFirst,
    "Max-Weight": laes_agents.MaxWeight,
}


def randomized_age(arrival_rate: float) -> float:
    """The long-run weighted age of the stationary randomized policy."""
    picked = np.sqrt(WEIGHTS / ON) / np.sqrt(WEIGHTS / ON).sum()
    return float(np.mean(WEIGHTS * (1 / (arrival_rate * SHARES) - 1 + 1 / (ON * picked))))


def main(
    runs: int = 16, horizon: int = 100_000, out: str | Path = "out/arrivals", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(arrival_rate: float) -> Any:
        network = laes_gym.Network(
            channels=ON, channel_known=False, age_weights=WEIGHTS, arrivals=arrival_rate * SHARES
        )
        return gym.make("LAES-v0", network=network, horizon=horizon, action="weight")

    results = laes_agents.sweep(make_env, [0.05, 0.1, 0.2, 0.35], AGENTS, runs, out=out, **options)
    print(f"{results}\n\nThe weighted_age of the randomized policy:")
    for rate in results:
        simulated = results[rate].interval("randomized", "weighted_age")
        print(f"  at rate {rate}: simulated {simulated}, closed form {randomized_age(rate):.3f}")
    return results


if __name__ == "__main__":
    main()

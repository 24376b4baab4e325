"""A broadcast network with unreliable channels, after Kadota et al. (arXiv:1801.01803).

Link i of N is ON with probability i / N. Channels are hidden, and one link sends at a time.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym

AGENTS: dict[str, Any] = {
    "randomized": laes_agents.StationaryRandomized,
    "max-age-first": laes_agents.MaxAgeFirst,
    "Max-Weight": laes_agents.MaxWeight,
}


def on_probabilities(links: int) -> Any:
    return np.arange(1, links + 1) / links


def closed_forms(links: int) -> dict[tuple[str, str], float]:
    """Long-run values, by agent and metric."""
    p = on_probabilities(links)
    cycle = np.sum(1 / p)  # The mean time that max-age-first takes to serve every link.
    greedy_age = cycle / 2 + np.sum((1 - p) / p**2) / (2 * cycle) + 1 / 2
    return {
        ("randomized", "weighted_age"): np.sum(p**-0.5) ** 2 / links,
        ("max-age-first", "weighted_age"): greedy_age,
        ("max-age-first", "max_age"): cycle,
    }


def lower_bound(links: int) -> float:
    return float(np.sum(on_probabilities(links) ** -0.5) ** 2 + links) / (2 * links)


def main(
    runs: int = 64, horizon: int = 50_000, out: str | Path = "out/broadcast", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(links: int) -> Any:
        network = laes_gym.Network(channels=on_probabilities(links), channel_known=False)
        return gym.make("LAES-v0", network=network, horizon=horizon, action="weight")

    results = laes_agents.sweep(make_env, [5, 10, 15, 20], AGENTS, runs, out=out, **options)
    print(f"{results}\n\nWith 10 links:")
    for (name, metric), exact in closed_forms(10).items():
        simulated = results[10].interval(name, metric)
        print(f"  {metric} of {name}: simulated {simulated}, closed form {exact:.3f}")
    print(f"  No scheduler has a long-run weighted_age below {lower_bound(10):.3f}")
    return results


if __name__ == "__main__":
    main()

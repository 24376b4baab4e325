"""Slotted ALOHA and threshold ALOHA, after Yavascan and Uysal (arXiv:2007.09197).

N links are always ON, decide alone and collide. With few links, threshold ALOHA at these
parameters is bistable: a run can collapse into collisions, which widens its interval.
"""

from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym

THRESHOLD, RATE, LIMIT = 2.2, 4.69, 1.4169  # Per link; LIMIT is the age as N grows.


def threshold_aloha(env: Any) -> laes_agents.Aloha:
    links = env.unwrapped.network.links
    return laes_agents.Aloha(env, RATE / links, threshold=round(THRESHOLD * links))


def slotted_age(links: int) -> float:
    """The long-run mean age when each link sends with probability 1 / N."""
    return float(links / (1 - 1 / links) ** (links - 1))


def main(runs: int = 8, horizon: int = 100_000, out: Any = "out/aloha", **options: Any) -> Any:
    def make_env(links: int) -> Any:
        ages = np.arange(links) * round(THRESHOLD * links) // links  # Evenly up to the threshold.
        network = laes_gym.Network(channels=np.ones(links), initial_ages=ages)
        return gym.make(
            "LAES-v0", network=network, horizon=horizon, action="binary", collisions=True
        )

    agents: dict[str, Any] = {
        "slotted ALOHA": laes_agents.Aloha,
        "threshold ALOHA": threshold_aloha,
    }
    results = laes_agents.sweep(make_env, [100, 200, 500], agents, runs, out=out, **options)
    print(f"{results}\n\nThe weighted_age:")
    for links, found in results.items():
        slotted, threshold = (found.interval(name, "weighted_age") for name in agents)
        print(
            f"  slotted, {links} links: simulated {slotted}, closed form {slotted_age(links):.2f}"
        )
        print(
            f"  threshold, {links} links: simulated {threshold.mean / links:.3f} N, limit {LIMIT} N"
        )
    return results


if __name__ == "__main__":
    main()

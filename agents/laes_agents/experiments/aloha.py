"""Slotted ALOHA and threshold ALOHA, after Yavascan and Uysal (arXiv:2007.09197).

N links are always ON, decide alone and collide. The paper's parameters are the best as N grows.
With one or two hundred links they are bistable: a run collapses into collisions and never
recovers. So fewer links get a lower sending probability, at which there is one steady state.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
import laes_gym

LIMIT = 1.4169  # The paper's age per link, as N grows.


def parameters(links: int) -> tuple[float, int]:
    """The sending probability and the threshold."""
    rate, threshold = (4.69, 2.2) if links >= 500 else (3.5, 2.0)
    return rate / links, round(threshold * links)


def threshold_aloha(env: Any) -> laes_agents.Aloha:
    return laes_agents.Aloha(env, *parameters(env.unwrapped.network.links))


def slotted_age(links: int) -> float:
    """The long-run mean age when each link sends with probability 1 / N."""
    return float(links / (1 - 1 / links) ** (links - 1))


def main(
    runs: int = 8, horizon: int = 100_000, out: str | Path = "out/aloha", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(links: int) -> Any:
        ages = np.arange(links) * parameters(links)[1] // links  # Evenly up to the threshold.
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
    for links, point in results.items():
        slotted, threshold = (point.interval(name, "weighted_age") for name in agents)
        print(
            f"  slotted, {links} links: simulated {slotted}, closed form {slotted_age(links):.2f}"
        )
        print(
            f"  threshold, {links} links: simulated {threshold.mean / links:.3f} N, limit {LIMIT} N"
        )
    print("Under 500 links the paper's parameters collapse, so 3.5 / N and 2.0 N are used.")
    return results


if __name__ == "__main__":
    main()

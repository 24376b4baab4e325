"""Age under throughput constraints, after Kadota, Sinha and Modiano (2019).

Link i of N has age weight (N + 1 - i) / N and ON probability p = i / N, and must deliver in a share
0.9 p / N of the slots. Channels are hidden, and one link sends at a time.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import brentq

import laes_agents
import laes_gym

AGENTS: dict[str, Any] = {
    "randomized": laes_agents.StationaryRandomized,
    "Max-Weight, v=10": lambda env: laes_agents.MaxWeight(env, v=10),
    "Max-Weight, v=0": lambda env: laes_agents.MaxWeight(env, v=0),
}


def parameters(links: int) -> tuple[Any, Any, Any]:
    p = np.arange(1, links + 1) / links
    return p[::-1], p, 0.9 * p / links


def randomized_age(links: int) -> float:
    """The long-run weighted age of the best fixed probabilities that meet the constraints."""
    w, p, q = parameters(links)
    c = brentq(lambda c: np.maximum(q / p, c * np.sqrt(w / p)).sum() - 1, 0, 1)
    return float(np.mean(w / (p * np.maximum(q / p, c * np.sqrt(w / p)))))


def main(
    runs: int = 8, horizon: int = 2_000_000, out: str | Path = "out/throughput", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(links: int) -> Any:
        w, p, q = parameters(links)
        network = laes_gym.Network(channels=p, channel_known=False, age_weights=w, min_delivery=q)
        return gym.make("LAES-v0", network=network, horizon=horizon, action="weight")

    results = laes_agents.sweep(make_env, [3, 7, 15], AGENTS, runs, out=out, **options)
    print(f"{results}\n\nThe weighted_age of the randomized policy:")
    for links in results:
        simulated = results[links].interval("randomized", "weighted_age")
        print(
            f"  with {links} links: simulated {simulated}, closed form {randomized_age(links):.3f}"
        )
    return results


if __name__ == "__main__":
    main()

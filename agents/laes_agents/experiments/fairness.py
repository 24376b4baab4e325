"""Learning under fairness constraints, after Li, Liu and Ji (arXiv:1901.04891).

Three links have seen channels and unknown values, and two send at a time. The sweep scales the
share of slots in which each must deliver.
"""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import linprog

import laes_agents
import laes_gym

VALUES, ON, NEEDED = np.array([[0.4, 0.5, 0.7], [0.9, 0.8, 0.7], [0.5, 0.6, 0.4]])
AT_ONCE = 2
AGENTS: dict[str, Any] = {"LFG": lambda env: laes_agents.LFG(env, eta=100), "UCB": laes_agents.UCB}


def best_value(needed: Any) -> float:
    """The most value per slot, by a linear program over each link's share in each channel state."""
    states = np.array(list(itertools.product([0, 1], repeat=len(ON))))
    likelihoods = np.where(states, ON, 1 - ON).prod(axis=1)
    deliveries = np.kron(likelihoods, np.eye(len(ON)))
    senders = np.kron(np.eye(len(states)), np.ones(len(ON)))
    limits = np.append(np.full(len(states), AT_ONCE), -needed)
    bounds = [(0, is_on) for is_on in states.ravel()]
    return float(
        -linprog(-VALUES @ deliveries, np.vstack([senders, -deliveries]), limits, bounds=bounds).fun
    )


def main(
    runs: int = 64, horizon: int = 100_000, out: str | Path = "out/fairness", **options: Any
) -> Mapping[Any, laes_gym.Results]:
    def make_env(constraint_scale: float) -> Any:
        interference = laes_gym.AtMost(AT_ONCE)
        needed = constraint_scale * NEEDED
        network = laes_gym.Network(VALUES, ON, interference, min_delivery=needed)
        # With no penalty on age, the reward is the value delivered.
        return gym.make("LAES-v0", network=network, age_penalty=0, horizon=horizon)

    results = laes_agents.sweep(make_env, [0.7, 0.8, 0.9, 1, 1.1], AGENTS, runs, out=out, **options)
    print(f"{results}\n\nWith min_delivery {NEEDED}:")
    for name, needed in (("LFG", NEEDED), ("UCB", 0 * NEEDED)):
        print(
            f"  {name} delivers {results[1][name].delivery_ratio.mean(axis=0).round(3)}; "
            f"its value is {results[1].interval(name)}, and the best "
            f"{'within' if needed.any() else 'without'} the constraints is {best_value(needed):.4f}"
        )
    return results


if __name__ == "__main__":
    main()

"""The docs' comparisons over random networks: python -m scripts.compare"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
import typer

from laes_agents import LAES, Whittle, load, pretrained
from laes_agents.schedulers.estimates import ESTIMATES
from laes_gym import AtMost, Network, RandomNetwork, evaluate
from laes_gym.base.terminal import text_table
from laes_gym.compiled.draws import run_keys
from laes_gym.results.intervals import interval

# Links, and links at a time.
SIZES = ((5, 1), (10, 2), (16, 4), (50, 5))
# Slots, and runs.
LENGTHS = ((200, 1000), (1000, 500), (30_000, 100))
NETWORKS = 50


def _env(network: Any, **settings: Any) -> Any:
    return gym.make("LAES-v0", network=network, action="priority", **settings)


def _leads(network: Network, policy: Path | None) -> list[float]:
    env = _env(network)
    rivals = {"policy": load(policy, env) if policy else pretrained(env), "Whittle": Whittle(env)}
    results = evaluate(env, {"LAES": LAES(env, "auto"), **rivals}, progress=False)
    return [results.difference(name, "LAES").mean for name in rivals]


def leads(policy: Path | None) -> Iterator[list[str]]:
    """Eta is tuned anew for each network, and each gets 100 runs."""
    for links, count in SIZES:
        drawn = zip(*RandomNetwork(links).draw(run_keys(links, range(NETWORKS))), strict=True)
        found = np.array([_leads(Network(*truth, AtMost(count)), policy) for truth in drawn])
        figures = [(str(interval(lead[None])), f"{lead.min():.4f}") for lead in found.T]
        yield [f"{links}, {count}", *figures[0], *figures[1]]


def estimates() -> Iterator[list[str]]:
    for (links, count), (horizon, runs) in itertools.product(SIZES[1::2], LENGTHS):
        env = _env(RandomNetwork(links, AtMost(count)), horizon=horizon)
        agents = {name: Whittle(env, estimate=name) for name in ESTIMATES}
        results = evaluate(env, {"LAES": LAES(env, "auto"), **agents}, runs, progress=False)
        figures = (str(results.difference(name, "LAES")) for name in ESTIMATES)
        yield [f"{links}, {count}", f"{horizon:,}", f"{runs}", *figures]


def main(
    policy: Annotated[Path | None, typer.Option(help="Score this, not the shipped one.")] = None,
) -> None:
    size = "links, at a time"
    print(f"Lead in reward over tuned LAES, on {NETWORKS} random networks of each size")
    print(text_table([size, "policy", "its worst", "Whittle", "its worst"], leads(policy)))
    print("\nWhittle's lead over tuned LAES with each estimate, on a new network in each run")
    print(text_table([size, "slots", "runs", *ESTIMATES], estimates()))


if __name__ == "__main__":
    typer.run(main)

"""`laes evaluate`."""

import contextlib
import json
import sys
from typing import Annotated

from typer import Option

from laes_cli import options


def evaluate(
    network: options.Network = "fading",
    agents: options.Agents = None,
    runs: options.Runs = 100,
    horizon: options.Horizon = 1000,
    age_penalty: options.AgePenalty = None,
    age_cost: options.AgeCost = None,
    shuffle_links: options.ShuffleLinks = False,
    action: options.Action = None,
    observation: options.Observation = None,
    memory: options.Memory = False,
    collisions: Annotated[
        bool, Option("--collisions", help="Let links that send together collide.")
    ] = False,
    seed: options.Seed = 0,
    workers: options.Workers = options.CORES,
    cluster: options.Cluster = None,
    out: options.OptionalOut = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Compare agents on the same channels and values.

    Without --agent, it compares the built-in schedulers that suit the network.
    """
    import laes_gym
    from laes_agents import specs

    with contextlib.redirect_stdout(sys.stderr):
        env, built = specs.prepare(
            agents or None,
            out,
            options.modes(action, observation, memory),
            network=network,
            age_cost=age_cost,
            horizon=horizon,
            age_penalty=age_penalty,
            shuffle_links=shuffle_links,
            collisions=collisions,
        )
        results = laes_gym.evaluate(
            env, built, runs, seed, workers, out=out, overwrite=overwrite, cluster=cluster
        )
    print(json.dumps(results.summary(), indent=2) if as_json else results)
    if out:
        print(f"Saved in {out}. To draw it: laes plot {out}", file=sys.stderr)

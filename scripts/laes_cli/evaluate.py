"""`laes evaluate`."""

import contextlib
import json
import sys
from typing import Annotated

from typer import Option

from laes_cli import options


def evaluate(
    network: options.Network = "fading",
    encoding: options.Encoding = None,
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
    seed: options.Seed = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.OptionalOut = None,
    overwrite: options.Overwrite = False,
    trust: options.Trust = False,
    tails: options.Tails = False,
    metrics: Annotated[
        list[str] | None,
        Option("--metric", help="A metric to show, such as age_above_10. Repeat it for more."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare agents on the same channels and values.

    Without --agent, it compares the built-in schedulers that suit the network.
    """
    import laes_gym
    from laes_agents import specs
    from laes_gym.results.metrics import metric_named
    from laes_gym.results.tails import tail_metric

    for metric in metrics or ():  # A slip is reported before any work.
        metric_named(metric)
        tails = tails or tail_metric(metric) is not None
    with contextlib.redirect_stdout(sys.stderr):
        env, built = specs.prepare(
            agents or None,
            out,
            options.modes(action, observation, memory),
            trust,
            network=options.network(network, encoding),
            age_cost=age_cost,
            horizon=horizon,
            age_penalty=age_penalty,
            shuffle_links=shuffle_links,
            collisions=collisions,
        )
        results = laes_gym.evaluate(
            env,
            built,
            runs,
            seed,
            options.workers(workers),
            out=out,
            overwrite=overwrite,
            cluster=cluster,
            tails=tails,
        )
    if as_json:
        print(json.dumps(results.summary(metrics=metrics or ()), indent=2))
    else:
        print(results.to_text(metrics))
    if out:
        print(f"Saved in {out}. To draw it: laes plot {out}", file=sys.stderr)

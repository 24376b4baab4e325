"""`laes frontier`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from laes_cli import options


def frontier(
    network: options.Network = "fading",
    encoding: options.Encoding = None,
    agents: options.Agents = None,
    max_age: Annotated[
        float | None, Option(min=0, help="Say which eta keeps mean age under this.")
    ] = None,
    etas: Annotated[
        list[float] | None,
        Option("--eta", help="An eta to sweep, in place of the usual ones. Repeat it for more."),
    ] = None,
    runs: options.Runs = 64,
    horizon: options.Horizon = 30_000,
    age_penalty: options.AgePenalty = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.Out = Path("out/frontier"),
    overwrite: options.Overwrite = False,
    trust: options.Trust = False,
    tails: options.Tails = False,
) -> None:
    """Sweep LAES and Whittle, and draw regret against mean age.

    UCB and each --agent are points on it; --age-penalty matters only to those agents.
    """
    from laes_agents import specs
    from laes_agents.studies import frontier as sweeps

    env, built = specs.prepare(
        agents or [],
        out,
        {},
        trust,
        network=options.network(network, encoding),
        horizon=horizon,
        age_penalty=age_penalty,
    )
    results = sweeps.frontier(
        env,
        built,
        etas=etas or sweeps.ETAS,
        runs=runs,
        seed=seed,
        workers=options.workers(workers),
        out=out,
        overwrite=overwrite,
        cluster=cluster,
        tails=tails,
    )
    print(sweeps.frontier_table(results))
    if max_age is not None:
        print(sweeps.which_eta(results, max_age))
    print(f"Drawn in {sweeps.draw(results, out, overwrite)[0]}")

"""`laes reproduce`."""

from pathlib import Path

from laes_cli import options


def reproduce(
    runs: options.Runs = 500,
    horizon: options.Horizon = 30_000,
    seed: options.Seed = 0,
    workers: options.Workers = options.CORES,
    cluster: options.Cluster = None,
    out: options.Out = Path("out/paper"),
    overwrite: options.Overwrite = False,
) -> None:
    """Run the paper's experiment and draw its six plots."""
    from laes_agents.studies import paper

    for table in paper.reproduce(
        out, horizon, runs, seed, overwrite, workers=workers, cluster=cluster
    ):
        print(table, end="\n\n", flush=True)
    print(f"The six plots (PNG and PDF) and the results are in {out}")

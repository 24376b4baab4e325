"""`laes reproduce`."""

import importlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from laes_cli import options

EXPERIMENTS = ("broadcast", "arrivals", "throughput", "costs", "fairness", "battery", "aloha")
_OWN = "Default: the experiment's own."


def reproduce(
    name: Annotated[str | None, Argument(help=f"One of {', '.join(EXPERIMENTS)}.")] = None,
    runs: Annotated[int | None, Option(min=1, help=f"The number of runs. {_OWN}")] = None,
    horizon: Annotated[int | None, Option(min=1, help=f"The slots in a run. {_OWN}")] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the runs.")] = 0,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.OptionalOut = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run one of the field's standard experiments, and print it beside its closed forms.

    Without a name, it runs the experiment of the LAES paper and draws its six plots. The results
    go to out/NAME, or to out/paper.
    """
    from laes_agents.studies import paper
    from laes_gym.base import checks

    out = out or Path("out", name or "paper")
    if name is None:
        for table in paper.reproduce(
            out,
            horizon or 30_000,
            runs or 500,
            seed,
            overwrite,
            workers=options.workers(workers),
            cluster=cluster,
        ):
            print(table, end="\n\n", flush=True)
        print(f"The six plots (PNG and PDF) and the results are in {out}")
        return
    checks.one_of("experiment", name, EXPERIMENTS)
    experiment = importlib.import_module(f"laes_agents.experiments.{name}")
    sizes = {key: size for key, size in {"runs": runs, "horizon": horizon}.items() if size}
    experiment.main(
        **sizes,
        seed=seed,
        workers=options.workers(workers),
        cluster=cluster,
        out=out,
        overwrite=overwrite,
    )
    print(f"\nThe plot sweep.png and the results are in {out}")
    print(f"To start your own experiment from this one, copy {experiment.__file__}")

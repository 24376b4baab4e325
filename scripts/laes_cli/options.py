"""Options that several subcommands share."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
AGENT_HELP = (
    "Repeatable. One of laes, ucb, age-based, whittle, pretrained, random, round-robin, "
    "zero-regret, whittle-oracle and optimal, with options as in laes:eta=30 or laes:eta=auto; "
    "or the path of a saved policy or an SB3 zip."
)

Network = Annotated[str, Option(help="nonfading, fading, random, or a TOML or CSV file.")]
Horizon = Annotated[int, Option(min=1, help="Slots in a run.")]
AgePenalty = Annotated[float, Option(help="The cost of a slot of age.")]
ShuffleLinks = Annotated[bool, Option("--shuffle-links", help="A new order of links in each run.")]
Agents = Annotated[list[str] | None, Option("--agent", help=AGENT_HELP, metavar="AGENT")]
Runs = Annotated[int, Option(min=1, help="Runs for each agent.")]
Seed = Annotated[int, Option(min=0, help="Picks the channels and values.")]
Workers = Annotated[int, Option(min=1, help="Cores to use. The figures do not depend on it.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
_OUT = Option(metavar="DIR", help="Keeps the work; the same command goes on from what is there.")
Out = Annotated[Path, _OUT]
OptionalOut = Annotated[Path | None, _OUT]
Overwrite = Annotated[bool, Option("--overwrite", help="Take --out even if it holds other work.")]

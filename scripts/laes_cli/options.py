"""Options that several subcommands share."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
AGENT_HELP = (
    "Repeatable. One of laes, ucb, age-based, whittle, lookahead, pretrained, random, round-robin, "
    "zero-regret, whittle-oracle and optimal, with options as in laes:eta=30 or laes:eta=auto. Or "
    "the path of a saved policy, an SB3 zip or an RL Zoo run. Or mine.py:build, where build(env) "
    "returns an agent. NAME=AGENT names it."
)
_NETWORK_HELP = "nonfading, fading, a task such as random or LAES-Blind-v0, or a TOML or CSV file."
_TASK_HELP = "A task's id or name, such as LAES-Blind-v0 or blind."

Network = Annotated[str, Option(help=_NETWORK_HELP)]
Tasks = Annotated[list[str] | None, Argument(help=_TASK_HELP, metavar="[TASK]...")]
MoreTasks = Annotated[list[str] | None, Option("--task", "--tasks", help="Repeatable. The same.")]
Horizon = Annotated[int, Option(min=1, help="Slots in a run.")]
AgePenalty = Annotated[
    float | None, Option(help="The cost of a slot of age. Default: 0.01, or the task's.")
]
AgeCost = Annotated[str | None, Option(help="linear or quadratic. Default: linear, or the task's.")]
ShuffleLinks = Annotated[bool, Option("--shuffle-links", help="A new order of links in each run.")]
Agents = Annotated[list[str] | None, Option("--agent", help=AGENT_HELP, metavar="AGENT")]
Action = Annotated[
    str | None, Option(help="priority, discrete or binary. Default: the first that fits.")
]
Observation = Annotated[str | None, Option(help="flat or dict. Default: the first that fits.")]
Memory = Annotated[bool, Option("--memory", help="Show summaries of the past in the observation.")]
Runs = Annotated[int, Option(min=1, help="Runs for each agent.")]
Seed = Annotated[int, Option(min=0, help="Picks the channels and values.")]
Workers = Annotated[int, Option(min=1, help="Cores to use. The figures do not depend on it.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
_OUT = Option(metavar="DIR", help="Keeps the work; the same command goes on from what is there.")
Out = Annotated[Path, _OUT]
OptionalOut = Annotated[Path | None, _OUT]
Overwrite = Annotated[bool, Option("--overwrite", help="Take --out even if it holds other work.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]


def modes(action: str | None, observation: str | None, memory: bool) -> dict[str, Any]:
    """The env's modes that were asked for; None for each that is left open."""
    return {"action": action, "observation": observation, "memory": memory or None}


def task_names(*lists: list[str] | None) -> list[str]:
    """Those given one by one, or with commas between them."""
    return [name for given in lists for names in given or () for name in names.split(",")]

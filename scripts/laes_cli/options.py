"""Options that several subcommands share."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

AGENT_HELP = (
    "An agent to compare. Repeat the option for more. The built-in ones are "
    "laes, ucb, age-based, whittle, lookahead, pretrained, random, round-robin, "
    "max-age-first, stationary-randomized, max-weight, lfg, aloha, zero-regret, whittle-oracle, "
    "solved-index and optimal, with options as in laes:eta=30. It may also be the path of a saved "
    "policy, an SB3 zip or an RL Zoo run; or mine.py:build, where build(env) returns an agent. "
    "NAME=AGENT gives it a name."
)
_NETWORK_HELP = (
    "The network: nonfading, fading, a task such as random or LAES-Blind-v0, or the path of a "
    "TOML or CSV file."
)
_TASK_HELP = "A task's id or name, such as LAES-Blind-v0 or blind."

Network = Annotated[str, Option(help=_NETWORK_HELP)]
Encoding = Annotated[
    str | None, Option(help="The encoding of the network's file, if that is not Unicode.")
]
Tasks = Annotated[list[str] | None, Argument(help=_TASK_HELP, metavar="[TASK]...")]
MoreTasks = Annotated[
    list[str] | None, Option("--task", "--tasks", help="A task, as for TASK. Repeat it for more.")
]
Horizon = Annotated[int, Option(min=1, help="The number of slots in a run.")]
AgePenalty = Annotated[
    float | None,
    Option(
        help="The cost of one unit of age. Default: the task's, 0.01, or 1 / links with no values."
    ),
]
AgeCost = Annotated[
    str | None, Option(help="The cost of age: linear or quadratic. Default: the task's, or linear.")
]
ShuffleLinks = Annotated[
    bool, Option("--shuffle-links", help="Put the links in a new order in each run.")
]
Agents = Annotated[list[str] | None, Option("--agent", help=AGENT_HELP, metavar="AGENT")]
Action = Annotated[
    str | None,
    Option(help="The action mode: priority, weight, discrete or binary. Default: one that fits."),
]
Observation = Annotated[
    str | None, Option(help="The observation mode: flat, links or dict. Default: one that fits.")
]
Memory = Annotated[bool, Option("--memory", help="Show summaries of the past in the observation.")]
Runs = Annotated[int, Option(min=1, help="The number of runs for each agent.")]
Seed = Annotated[
    int | None,
    Option(min=0, help="The seed of the runs. Default: 0, unless a model was trained on those."),
]
Trust = Annotated[
    bool,
    Option("--trust", help="Let a model's file run code, as a class or wrapper of its own needs."),
]
Tails = Annotated[bool, Option("--tails", help="Keep the distribution of age, and show its tail.")]
Workers = Annotated[
    int | None, Option(min=1, help="The cores to use. Default: all. No result depends on it.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
_OUT = Option(
    metavar="DIR", help="The folder for the results. The same command resumes from what is there."
)
Out = Annotated[Path, _OUT]
OptionalOut = Annotated[Path | None, _OUT]
Overwrite = Annotated[bool, Option("--overwrite", help="Use --out even if it holds other work.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]


def workers(asked: int | None) -> int:
    from laes_gym.base.machine import usable_cores

    return asked or usable_cores()


def network(name: str, encoding: str | None) -> Any:
    """What the env takes as its network. A file in another encoding is read here."""
    from laes_gym import get_network

    return get_network(name, encoding=encoding) if encoding and os.path.isfile(name) else name


def modes(action: str | None, observation: str | None, memory: bool) -> dict[str, Any]:
    """The env's modes that were asked for; None for each that is left open."""
    return {"action": action, "observation": observation, "memory": memory or None}


def task_names(*lists: list[str] | None) -> list[str]:
    """Those given one by one, or with commas between them."""
    return [name for listed in lists for names in listed or () for name in names.split(",")]

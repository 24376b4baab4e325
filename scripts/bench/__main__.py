"""Run every benchmark, or those named.

A target is the greatest ratio that we accept, unless it says otherwise. The yardstick is LAES on
the fading network, written for that one case. The heuristic's gap is to `scipy.optimize.milp`, over
random weightings of 250 nodes: those of `--positions`, or random ones.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from laes_gym.base import checks
from laes_gym.base.terminal import progress_bar, text_table

from . import (
    agents,
    classes,
    constraints,
    graphs,
    own_policy,
    planning,
    reading,
    simulation,
    solver,
)
from .timing import Rows


def main(
    names: Annotated[list[str] | None, typer.Argument()] = None,
    positions: Annotated[Path | None, typer.Option(help="For the heuristic's gap.")] = None,
) -> None:
    benchmarks: dict[str, Callable[[], Rows]] = {
        "planning": planning.planning,
        "slot": simulation.slot,
        "metrics": simulation.metrics,
        "steps": simulation.steps,
        "parallel": simulation.parallel,
        "loop": agents.loop,
        "agents": agents.slots,
        "declarations": classes.declarations,
        "indices": solver.indices,
        "solving": solver.solving,
        "growth": solver.growth,
        "constraints": constraints.constraints,
        "policy": own_policy.own_policy,
        "auctions": own_policy.auctions,
        "batches": agents.batches,
        "links": simulation.links,
        "workers": simulation.workers,
        "memory": simulation.memory,
        "training": simulation.training,
        "startup": simulation.startup,
        "exact": graphs.exact,
        "heuristic": functools.partial(graphs.heuristic, positions),
        "traces": reading.traces,
        "wide": reading.wide,
    }
    if unknown := set(names or ()) - set(benchmarks):
        raise typer.BadParameter(checks.suggestion(unknown.pop(), benchmarks))
    rows: list[tuple[str, str, str]] = []
    with progress_bar("Measuring", len(names or benchmarks)) as advance:
        for name in names or benchmarks:
            rows += benchmarks[name]()
            advance(1)
    print(text_table(["work", "measured", "target"], rows))


typer.run(main)

"""`laes suite`."""

import contextlib
import json
import sys
from pathlib import Path

from laes_cli import options


def suite(
    tasks: options.Tasks = None,
    more_tasks: options.MoreTasks = None,
    agents: options.Agents = None,
    runs: options.Runs = 200,
    action: options.Action = None,
    observation: options.Observation = None,
    memory: options.Memory = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.Out = Path("out/suite"),
    overwrite: options.Overwrite = False,
    trust: options.Trust = False,
    tails: options.Tails = False,
    as_json: options.Json = False,
) -> None:
    """Put each --agent beside the baselines on the usual ten tasks, on those named, or on all.

    In a model's path, {task} stands for each task's name, and * for its training seeds.
    """
    import laes_agents
    from laes_agents import specs

    with contextlib.redirect_stdout(sys.stderr):
        results = laes_agents.suite(
            specs.builders(agents or [], trust),
            options.task_names(tasks, more_tasks) or None,
            runs,
            seed,
            options.workers(workers),
            out=out,
            overwrite=overwrite,
            cluster=cluster,
            tails=tails,
            **options.modes(action, observation, memory),
        )
    print(json.dumps(results.summary(), indent=2) if as_json else results)
    print(f"The results and suite.png are in {out}", file=sys.stderr)

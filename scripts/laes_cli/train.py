"""`laes train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from laes_cli import options

_ALGORITHMS = (
    "The algorithm: auction-ppo (stock PPO, with each link as an env), per-link (one net that all "
    "links share), evolution (the same, with no torch), equivariant-ppo (PPO with a shared net), "
    "ppo, maskable-ppo, a2c, dqn or sac."
)


def train(
    tasks: options.Tasks = None,
    more_tasks: options.MoreTasks = None,
    algorithm: Annotated[str, Option("--algorithm", "--algo", help=_ALGORITHMS)] = "per-link",
    network: Annotated[
        str | None, Option(help="A network to train on, in place of a task. Default: random.")
    ] = None,
    encoding: options.Encoding = None,
    horizon: options.Horizon = 1000,
    age_penalty: options.AgePenalty = None,
    age_cost: options.AgeCost = None,
    shuffle_links: options.ShuffleLinks = False,
    action: options.Action = None,
    memory: options.Memory = False,
    steps: Annotated[
        int | None, Option(min=1, help="The slots to simulate. Default: a few minutes' worth.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The first training seed.")] = 0,
    seeds: Annotated[
        int, Option(min=1, help="The number of seeds. Each worker trains one at a time.")
    ] = 1,
    runs: options.Runs = 200,
    eval_network: Annotated[str | None, Option(help="Evaluate on this network.")] = None,
    eval_horizon: Annotated[int | None, Option(help="Evaluate at this horizon.")] = None,
    eval_age_penalty: Annotated[float | None, Option(help="Evaluate at this penalty.")] = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Log to OUT/tensorboard.")] = False,
    workers: options.Workers = None,
    out: options.Out = Path("out/train"),
    overwrite: options.Overwrite = False,
) -> None:
    """Train a policy on tasks or a network, and compare it with the baselines on unseen runs."""
    from laes_agents.studies.training import Study, settings_for
    from laes_gym.envs.tasks import env_arguments, task_id

    names = dict.fromkeys(map(task_id, options.task_names(tasks, more_tasks)))
    own_network = [options.network(network, encoding)] if network else []
    networks = [*names, *own_network] or ["random"]
    modes = {"horizon": horizon, "age_penalty": age_penalty, "age_cost": age_cost, "action": action}
    envs = [
        settings_for(algorithm, name, shuffle_links=shuffle_links, memory=memory, **modes)
        for name in networks
    ]
    test_network = eval_network and options.network(eval_network, encoding)
    changes = env_arguments(test_network, horizon=eval_horizon, age_penalty=eval_age_penalty)
    changes = {
        key: value for key, value in changes.items() if value is not None and key != "action"
    }
    study = Study(
        envs, algorithm, range(seed, seed + seeds), steps, changes, runs, options.workers(workers)
    )
    for part in study.run(out, overwrite=overwrite, tensorboard=tensorboard):
        print(part, flush=True)

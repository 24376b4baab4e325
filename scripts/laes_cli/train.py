"""`laes train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from laes_cli import options

_ALGORITHMS = "per-link (PPO on one net shared by all links), ppo, maskable-ppo, a2c, dqn or sac."


def train(
    algorithm: Annotated[str, Option("--algorithm", "--algo", help=_ALGORITHMS)] = "per-link",
    network: options.Network = "random",
    horizon: options.Horizon = 1000,
    age_penalty: options.AgePenalty = 0.01,
    shuffle_links: options.ShuffleLinks = False,
    action: Annotated[str | None, Option(help="Default: the mode that fits the algorithm.")] = None,
    steps: Annotated[int | None, Option(min=1, help="Default: the algorithm's own.")] = None,
    seed: Annotated[int, Option(min=0, help="The first training seed.")] = 0,
    seeds: Annotated[int, Option(min=1, help="How many seeds to train, one after another.")] = 1,
    runs: options.Runs = 200,
    eval_network: Annotated[str | None, Option(help="Evaluate on this network.")] = None,
    eval_horizon: Annotated[int | None, Option(help="Evaluate at this horizon.")] = None,
    eval_age_penalty: Annotated[float | None, Option(help="Evaluate at this penalty.")] = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Log to OUT/tensorboard.")] = False,
    workers: options.Workers = options.CORES,
    out: options.Out = Path("out/train"),
    overwrite: options.Overwrite = False,
) -> None:
    """Train with Stable-Baselines3, then compare with the baselines on unseen runs."""
    from laes_agents.learned.loading import require_rl

    require_rl()
    from laes_agents.studies.training import fitting_action, study
    from laes_gym.simulator.settings import Settings

    mode = action or fitting_action(algorithm)
    asked = {"network": eval_network, "horizon": eval_horizon, "age_penalty": eval_age_penalty}
    for part in study(
        Settings(network, horizon, age_penalty, mode, shuffle_links=shuffle_links),
        algorithm,
        range(seed, seed + seeds),
        steps,
        out,
        overwrite=overwrite,
        tensorboard=tensorboard,
        changes={key: value for key, value in asked.items() if value is not None},
        runs=runs,
        workers=workers,
    ):
        print(part, flush=True)

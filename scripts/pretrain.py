"""Train the policy that ships in the package: python -m scripts.pretrain

One net meets random networks at several loads, penalties and horizons. Horizons differ so that
every batch holds both young episodes and old ones.
"""

from pathlib import Path

import typer

from laes_agents.learned.algorithms import PER_LINK
from laes_agents.learned.training import Training
from laes_gym import AtMost, RandomNetwork
from laes_gym.simulator.settings import Settings

# Links at a time (of 10), age penalty and horizon.
KINDS = (
    (2, 0.01, 1000),
    (2, 0.01, 700),
    (2, 0.01, 450),
    (2, 0.01, 5000),
    (1, 0.01, 1100),
    (1, 0.01, 650),
    (3, 0.01, 900),
    (1, 0.003, 1300),
    (2, 0.003, 800),
    (3, 0.003, 3000),
    (2, 0.0055, 1500),
    (1, 0.03, 1200),
    (2, 0.03, 600),
    (4, 0.03, 2000),
)


def main(steps: int = 100_000_000, seed: int = 0, out: Path = Path("out/pretrain")) -> None:
    networks = {count: RandomNetwork(10, AtMost(count)) for count, _, _ in KINDS}
    kinds = [Settings(networks[count], horizon, penalty) for count, penalty, horizon in KINDS]
    command = f"python -m scripts.pretrain --steps {steps} --seed {seed}"
    options = {"batch_size": 2048, "ent_coef": 0.02, "gamma": 0.99, "gae_lambda": 0.96}
    training = Training(kinds, PER_LINK, seed, steps, command=command, envs=448, **options)
    trained = training.run(out)
    print(f"{trained.seconds:.0f} s. To ship {trained.file}, copy it over pretrained.npz.")


if __name__ == "__main__":
    typer.run(main)

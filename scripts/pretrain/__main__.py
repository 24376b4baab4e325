"""DQN, then a search on the last layer. After Ctrl-C, the same command goes on."""

from pathlib import Path

import typer

from laes_agents.learned.algorithms import PER_LINK
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.sb3.training import Training

from .kinds import kinds
from .search import searched


def main(
    steps: int = 16_000_000, rounds: int = 50, seed: int = 0, out: Path = Path("out/pretrain")
) -> None:
    command = f"python -m scripts.pretrain --steps {steps} --rounds {rounds} --seed {seed}"
    options = {"batch_size": 2048, "buffer_size": 2_000_000}
    training = Training(kinds(), PER_LINK, seed, steps, command=command, copies=10_000, **options)
    learned = training.run(out).agent
    layers = searched(learned, kinds(), rounds, seed, out / "search.npz")
    policy = LinkPolicy(learned.settings, layers, learned.training, learned.version)
    policy.save(out / "pretrained.npz", overwrite=True)
    print(f"To ship it, copy {out / 'pretrained.npz'} over pretrained-2.npz.")


typer.run(main)

"""The per-link learner for any model: evolution strategies (Salimans et al., arXiv:1703.03864).

It sees nothing but the reward of whole episodes, so it needs no discount and no model of what a
mechanism does. Each random change to the net is played beside its opposite on the same run, so
most of the noise cancels.
"""

import dataclasses
import itertools
import threading
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from laes_agents.learned.evolution.population import Population
from laes_agents.learned.evolution.start import first_net, layers_of, training_keys
from laes_agents.learned.policy.format3_inputs import declared, needs_memory
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_agents.learned.training import BaseTraining
from laes_gym import LaesError
from laes_gym.base.arrays import Floats
from laes_gym.network.constraints import TOLERATED_EXCESS
from laes_gym.simulator.settings import EnvLike, Settings
from laes_gym.storage import archive

_KIND = "checkpoint of evolution strategies"
_FORMAT = 2
# The default work, in slots of one link, and the solver's steps that cost as much as one of those.
_LINK_SLOTS = 1.5e9
_SOLVER_STEPS_A_LINK_SLOT = 40
_MEMORY_COST = 2  # A slot takes about this many times as long with the summaries.
_LEAST_LINKS = 6.0  # A slot of fewer links is hardly quicker.
_GENERATIONS = 400
_NOISE = 0.06  # The standard deviation of a change to an output weight.
_HIDDEN_NOISE = 0.12  # That of a change to a hidden weight.
_FIRST_RATE = 0.5  # Adam's step, in units of that noise. It falls geometrically to the last.
_LAST_RATE = 0.05
_AIMED_SHORTFALL = TOLERATED_EXCESS / 2
_GREATEST_PENALTY = 1e4


def needs_evolution(settings: Settings) -> bool:
    """Whether the env has something that a policy of format 2 cannot see."""
    network = settings.network
    has_rules = any(network.rules) or bool(network.constraints)
    return has_rules or not network.has_values or settings.age_cost.index is not None


@dataclasses.dataclass
class Search:
    """A search under way. `penalty` is what a shortfall costs, over the size of a reward."""

    training: "Evolution"
    design: dict[str, Any]
    net: Floats
    momentum: Floats
    squares: Floats
    penalty: float = 1.0
    generation: int = 0
    steps: int = 0
    seconds: float = 0.0
    curve: list[tuple[int, float]] = dataclasses.field(default_factory=list)

    def agent(self, env: EnvLike) -> LinkPolicy:
        used = {spec[0] for spec in self.design["inputs"]}
        needed = [name for name in declared(self.training.settings) if name in used]
        record = self.training.record(self.steps) | self.design | {"observations": needed}
        return LinkPolicy(env, layers_of(self.net, self.design), record, 3 + ("choices" in record))

    def save(self, checkpoint: Path) -> None:
        fields = {name: value for name, value in vars(self).items() if name != "training"}
        archive.write(checkpoint, _KIND, _FORMAT, {"search": fields})

    def learn(self, between_updates: Callable[[], None], stop: threading.Event) -> None:
        layers = layers_of(self.net, self.design)
        populations = [Population(env, layers, self.design) for env in self.training.envs]
        while self.steps < self.training.steps and not stop.is_set():
            between_updates()
            self.advance(populations)

    def advance(self, populations: Sequence[Population]) -> None:
        """One generation, and one step of Adam along the gradient that it estimates."""
        rng = np.random.default_rng([self.training.seed, self.generation])
        steps = self.training.steps
        noise = np.full(len(self.net), _NOISE)
        noise[: layers_of(self.net, self.design)[0].size] = _HIDDEN_NOISE
        rounds = max(
            1, round(steps / _GENERATIONS / sum(population.steps for population in populations))
        )
        gradient = np.zeros(len(noise))
        shortfalls = []
        for population in itertools.chain.from_iterable([populations] * rounds):
            changes = rng.standard_normal((population.lanes // 2, len(noise)))
            nets = self.net + noise * np.vstack([changes, -changes])
            rewards, missed = population.play(nets, np.tile(training_keys(rng, len(changes)), 2))
            scores = rewards - self.penalty * np.median(np.abs(rewards)) * missed.sum(axis=1)
            gains = np.subtract(*np.split(scores, 2))
            # Only the order of the sizes counts, so rewards may have any scale and any outliers.
            gradient += np.sign(gains) * np.abs(gains).argsort().argsort() @ changes
            shortfalls.append(missed.max(axis=1).mean())
            self.steps += population.steps
        excess = np.clip(np.mean(shortfalls) / _AIMED_SHORTFALL - 1, -0.5, 1)
        self.penalty = float(np.clip(self.penalty * np.exp(0.1 * excess), 0.01, _GREATEST_PENALTY))
        self.generation += 1
        self.momentum += 0.2 * (gradient - self.momentum)
        self.squares += max(0.02, 1 / self.generation) * (gradient**2 - self.squares)
        rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** min(self.steps / steps, 1)
        self.net = self.net + rate * noise * self.momentum / (np.sqrt(self.squares) + 1e-12)


class Evolution(BaseTraining):
    """Trains a policy of format 4. A step is one slot of one run."""

    def __init__(self, envs: Sequence[EnvLike], name: str, seed: int, steps: int | None) -> None:
        super().__init__(envs, name, seed, steps)
        if len({(*declared(env), *env.network.rules.choices.items()) for env in self.envs}) > 1:
            raise LaesError(
                "These envs observe different quantities, so no one policy fits them all. Train "
                "one for each."
            )

    def default_steps(self) -> int:
        def work_a_step(env: Settings) -> float:
            solving = env.network.interference.steps() / _SOLVER_STEPS_A_LINK_SLOT
            cost = (_MEMORY_COST if needs_memory(env) else 1) * max(1, len(declared(env)) / 20)
            return env.network.links * cost + solving

        work = max(_LEAST_LINKS, sum(map(work_a_step, self.envs)) / len(self.envs))
        return int(float(f"{_LINK_SLOTS / work:.2g}"))

    def learner(self, checkpoint: Path | None, tensorboard: Path | None) -> Search:
        if checkpoint:
            with archive.reading(checkpoint, _KIND, _FORMAT) as stored:
                return Search(self, **stored["search"])
        if any(
            env.action == "priority" and (env.network.mechanisms or env.network.constraints)
            for env in self.envs
        ):
            warnings.warn(
                'Under action="priority" no link can be left idle, and with a mechanism or a '
                'limit that may be worth much. Train on an env with action="weight".',
                stacklevel=5,
            )
        design, net = first_net(self.envs, np.random.default_rng(self.seed))
        return Search(self, design, net, np.zeros(len(net)), np.zeros(len(net)))

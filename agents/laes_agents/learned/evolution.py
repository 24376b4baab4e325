"""The per-link learner for any model: evolution strategies (Salimans et al., arXiv:1703.03864).

It sees nothing but the reward of whole episodes, so it needs no discount and no model of what a
mechanism does. Each random change to the net is played beside its opposite on the same run, so
most of the noise cancels. It starts from the Whittle index, with the best price for sending.
"""

import contextlib
import dataclasses
import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import configure_logger

from laes_agents.learned import base_training
from laes_agents.learned.algorithms import PER_LINK
from laes_agents.learned.base_training import BaseTraining, Trained, curve_reward, noting_ctrl_c
from laes_agents.learned.gated_index import padded
from laes_agents.learned.inputs import DERIVED, INDEX, declared, fitted_inputs, needs_memory
from laes_agents.learned.link_policy import LinkPolicy
from laes_agents.learned.population import Population
from laes_gym import LaesError
from laes_gym.base.arrays import Floats, Keys, Singles
from laes_gym.compiled.draws import TRAINING_SEED, run_keys
from laes_gym.evaluation.evaluate import held_out
from laes_gym.evaluation.trials import trial_size
from laes_gym.results.tables import TOLERATED_SHORTFALL
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

_KIND, _FORMAT = "checkpoint of evolution strategies", 1
# The default work, in slots of one link, and the solver's steps that cost as much as one of those.
_LINK_SLOTS, _SOLVER_STEPS_A_LINK_SLOT, _MEMORY_COST = 1.5e9, 40, 2
_GENERATIONS, _HIDDEN = 400, 12
_NOISE, _HIDDEN_NOISE, _FIRST_RATE, _LAST_RATE = 0.06, 0.12, 0.5, 0.05
_PRICES = 2.0 ** np.arange(-3, 12)  # Over the usual index.
_AIMED_SHORTFALL, _GREATEST_FINE = TOLERATED_SHORTFALL / 2, 1e4


def needs_evolution(settings: Settings) -> bool:
    """Whether the env has something that a policy of format 2 cannot see."""
    network = settings.network
    return any(network.rules) or not network.has_values or settings.age_cost.index is not None


@dataclasses.dataclass
class _Search:
    """All that a checkpoint holds. `fine` is what a shortfall costs, over the size of a reward."""

    design: dict[str, Any]
    net: Floats
    momentum: Floats
    squares: Floats
    fine: float = 1.0
    generation: int = 0
    steps: int = 0
    seconds: float = 0.0
    curve: list[tuple[int, float]] = dataclasses.field(default_factory=list)


def _layers(net: Floats, design: dict[str, Any]) -> list[Singles]:
    hidden, outputs = np.split(
        net.astype(np.float32), [_HIDDEN * (padded(len(design["inputs"])) + 1)]
    )
    return [hidden.reshape(_HIDDEN, -1), outputs.reshape(2, -1)]


def _first_net(inputs: int, price: float, rng: np.random.Generator) -> Floats:
    """It leaves the index as it is, and lets a link send once its index is above the price."""
    hidden = rng.normal(0, max(inputs, 1) ** -0.5, (_HIDDEN, padded(inputs) + 1))
    outputs = np.zeros((2, padded(inputs) + _HIDDEN + 1))
    outputs[1, 0] = -np.log(price)
    return np.append(hidden, outputs)


class Evolution(BaseTraining):
    """Trains a policy of format 3. A step is one slot of one run."""

    def __init__(self, kinds: Sequence[Any], seed: int, steps: int | None) -> None:
        super().__init__(kinds, PER_LINK, seed, steps)
        if len({tuple(declared(kind)) for kind in self.kinds}) > 1:
            raise LaesError(
                "These envs observe different quantities, so no one policy fits them all. Train "
                "one for each."
            )

    def default_steps(self) -> int:
        def work_a_step(kind: Settings) -> float:
            solving = kind.network.interference.steps() / _SOLVER_STEPS_A_LINK_SLOT
            return kind.network.links * (_MEMORY_COST if needs_memory(kind) else 1) + solving

        work = max(10.0, sum(map(work_a_step, self.kinds)) / len(self.kinds))
        return int(float(f"{_LINK_SLOTS / work:.2g}"))

    def _keys(self, rng: np.random.Generator, runs: int) -> Keys:
        """Of episodes that no evaluation plays."""
        return run_keys(TRAINING_SEED + int(rng.integers(2**62)), range(runs))

    def _best_price(self, plain: Population, rng: np.random.Generator) -> float:
        """The highest price for sending that does as well as any."""
        keys, rewards = self._keys(rng, plain.lanes), {}
        indices = plain.samples(_first_net(0, 1e-30, rng), keys)[DERIVED[INDEX]]
        if not indices.size:
            raise LaesError("No link can ever send in this env, so there is nothing to learn.")
        with contextlib.suppress(LaesError):  # At a high price, a steep cost may overflow.
            for price in np.quantile(indices, 0.25) * _PRICES:
                reward, missed = plain.play(_first_net(0, price, rng), keys)
                rewards[price] = reward.mean() - 10 * abs(reward.mean()) * missed.max(axis=1).mean()
                if rewards[price] < max(rewards.values()) - abs(max(rewards.values())):
                    break
        best = max(rewards.values(), default=0)
        return max((it for it in rewards if rewards[it] >= best - 1e-3 * abs(best)), default=1e-30)

    def _new_search(self) -> _Search:
        """The inputs are scaled to the states that prices around the best one lead to."""
        may_idle, rng = (
            all(it.action != "priority" for it in self.kinds),
            np.random.default_rng(self.seed),
        )
        if not may_idle and any(it.network.mechanisms for it in self.kinds):
            warnings.warn(
                'Under action="priority" no link can be left idle, and with a mechanism that may '
                'be worth much. Train on an env with action="weight".',
                stacklevel=5,
            )
        design = {
            "inputs": [],
            "remembers": any(map(needs_memory, self.kinds)),
            "may_idle": may_idle,
        }
        prices, samples = [], []
        for kind in self.kinds:
            plain = Population(kind, _layers(_first_net(0, 1, rng), design), design)
            prices.append(self._best_price(plain, rng))
            spread = prices[-1] * 2 ** rng.uniform(-2, 1, plain.lanes)
            nets = np.array([_first_net(0, price, rng) for price in spread])
            samples.append(plain.samples(nets, self._keys(rng, plain.lanes)))
        inputs = fitted_inputs(
            {name: np.concatenate([it[name] for it in samples]) for name in samples[0]}
        )
        net = _first_net(len(inputs), min(prices), rng)
        return _Search(design | {"inputs": inputs}, net, np.zeros(len(net)), np.zeros(len(net)))

    def _advance(self, search: _Search, populations: Sequence[Population]) -> None:
        """One generation, and one step of Adam along the gradient that it estimates."""
        rng = np.random.default_rng([self.seed, search.generation])
        noise = np.full(len(search.net), _NOISE)
        noise[: _layers(search.net, search.design)[0].size] = _HIDDEN_NOISE
        rounds = max(1, round(self.steps / _GENERATIONS / sum(it.steps for it in populations)))
        gradient, shortfalls = np.zeros(len(noise)), []
        for population in itertools.chain.from_iterable([populations] * rounds):
            changes = rng.standard_normal((population.lanes // 2, len(noise)))
            nets = search.net + noise * np.vstack([changes, -changes])
            rewards, missed = population.play(nets, np.tile(self._keys(rng, len(changes)), 2))
            scores = rewards - search.fine * np.median(np.abs(rewards)) * missed.sum(axis=1)
            gains = np.subtract(*np.split(scores, 2))
            # Only the order of the sizes counts, so rewards may have any scale and any outliers.
            gradient += np.sign(gains) * np.abs(gains).argsort().argsort() @ changes
            shortfalls.append(missed.max(axis=1).mean())
            search.steps += population.steps
        excess = np.clip(np.mean(shortfalls) / _AIMED_SHORTFALL - 1, -0.5, 1)
        search.fine = float(np.clip(search.fine * np.exp(0.1 * excess), 0.01, _GREATEST_FINE))
        search.generation += 1
        search.momentum += 0.2 * (gradient - search.momentum)
        search.squares += max(0.02, 1 / search.generation) * (gradient**2 - search.squares)
        rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** min(search.steps / self.steps, 1)
        search.net = search.net + rate * noise * search.momentum / (np.sqrt(search.squares) + 1e-12)

    def _agent(self, search: _Search, env: Any) -> LinkPolicy:
        needed = [
            name
            for name in declared(self.settings)
            if any(it[0] == name for it in search.design["inputs"])
        ]
        training = self.record(search.steps) | search.design | {"observations": needed}
        return LinkPolicy(env, _layers(search.net, search.design), training, 3)

    def _check_constraints(self, search: _Search) -> None:
        for kind in (it for it in self.kinds if it.network.min_delivery is not None):
            shortfall = held_out(kind, self._agent(search, kind), trial_size(kind, 176)[1])[
                "shortfall"
            ].mean()
            if shortfall > TOLERATED_SHORTFALL:
                raise LaesError(
                    f"The learned policy does not meet min_delivery: its shortfall is "
                    f"{shortfall:.1%}. Lower min_delivery, lengthen the horizon, or train for more "
                    "steps; MaxWeight shows whether the constraints can be met."
                )

    def learn(
        self, checkpoint: Path | None, tensorboard: str | None, advance: Callable[[float], None]
    ) -> Trained:
        began = saved = time.monotonic()
        if checkpoint and checkpoint.exists():
            with archive.reading(checkpoint, _KIND, _FORMAT) as stored:
                search = _Search(**stored["search"])
        else:
            search = self._new_search()
        began -= search.seconds
        layers = _layers(search.net, search.design)
        populations = [Population(kind, layers, search.design) for kind in self.kinds]
        name = f"{self.name}-seed{self.seed}"
        logger = configure_logger(0, tensorboard, name, False) if tensorboard else Logger(None, [])
        advance(search.steps)

        def measure() -> None:
            reward = curve_reward(self.kinds, lambda env: self._agent(search, env))
            search.curve.append((search.steps, reward))
            logger.record("eval/reward_a_slot", reward)
            logger.dump(search.steps)

        with noting_ctrl_c() as pressed, contextlib.closing(logger):
            if not search.curve:
                measure()
            while search.steps < self.steps and not pressed.is_set():
                before = search.steps
                self._advance(search, populations)
                advance(search.steps - before)
                is_done = search.steps >= self.steps
                if (
                    is_done
                    or search.steps - search.curve[-1][0] >= self.steps / base_training.CURVE_POINTS
                ):
                    measure()
                search.seconds = time.monotonic() - began
                is_due = time.monotonic() - saved > base_training.SECONDS_A_CHECKPOINT
                if checkpoint and (is_due or is_done or pressed.is_set()):
                    archive.write(checkpoint, _KIND, _FORMAT, {"search": vars(search)})
                    saved = time.monotonic()
        if pressed.is_set():
            raise KeyboardInterrupt
        self._check_constraints(search)
        curve = [(steps, reward) for steps, reward in search.curve]
        return Trained(self._agent(search, self.settings), curve, search.seconds)

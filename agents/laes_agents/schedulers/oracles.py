"""Schedulers that are told the true means and ON chances. Every table marks them as oracles."""

from typing import Any

import numpy as np

from laes_agents.schedulers.whittle import penalty_for, whittle_index
from laes_gym import LaesError, Network
from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.kernels import floats, ints, kernel, pack
from laes_gym.compiled.layout import AGE, CHANCE, CHANNEL, MEAN, ORIGIN, cells
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.theory.assumptions import same_every_run
from laes_gym.theory.optimum import solve


class Oracle(Scheduler):
    """Where each episode has its own network, `predict` asks the env that it was built on."""

    oracle = True

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self._simulator = getattr(getattr(env, "unwrapped", env), "simulator", None)
        self.table = np.array([not self.settings.network.channel_known], float)

    def truth(self, runs: int) -> Floats:
        network = self.settings.network
        if isinstance(network, Network) and not self.settings.shuffle_links:
            return np.tile([network.means, network.on_chances, range(network.links)], (runs, 1, 1))
        if self._simulator is None or self._simulator.runs != runs:
            raise LaesError(
                "This env has another network in each episode, so an oracle can act only in the "
                "very env that it was built on, or in evaluate."
            )
        return np.stack([self._simulator.field(field) for field in (MEAN, CHANCE, ORIGIN)], axis=1)


@kernel
def _weigh_by_mean(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    mean, chance, flat = cells(truth, MEAN), cells(truth, CHANCE), weight.ravel()
    for link in range(len(flat)):
        flat[link] = mean[link] * (chance[link] if table[0] else 1.0)


class ZeroRegret(Oracle):
    """Play the schedule that regret is measured against, whatever the ages."""

    weigh = staticmethod(_weigh_by_mean)


@kernel
def _weigh_by_index(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    hidden, penalty = table[0], table[1]
    age, mean, chances = cells(known, AGE), cells(truth, MEAN), cells(truth, CHANCE)
    flat = weight.ravel()
    for link in range(len(flat)):
        chance = chances[link]
        index = whittle_index(mean[link], age[link], chance, penalty) if chance else 0.0
        flat[link] = index * (chance if hidden else 1.0)


class WhittleOracle(Oracle):
    """`Whittle` with nothing left to learn."""

    weigh = staticmethod(_weigh_by_index)

    def __init__(
        self, env: Any, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        self.table = np.append(self.table, self.age_penalty)

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, **super().arguments()}


@kernel
def _weigh_by_lookahead(
    table: Floats, known: Floats, truth: Floats, keys: Keys, slot: int, weight: Floats
) -> None:
    """Weight 1 for the links of the schedule whose value and next ages are worth most."""
    worth, caps, slopes = floats(table, 0), ints(table, 1), floats(table, 2)
    schedules, outcomes = ints(table, 3), floats(table, 4)
    links, count = len(caps), len(schedules)
    place, gains = np.empty(links, np.int64), np.empty(count)
    for lane in range(len(keys)):
        on = 0
        for link in range(links):
            origin = int(truth[ORIGIN, link, lane])
            place[origin] = link
            on |= (known[CHANNEL, link, lane] > 0) << origin
        for row in range(count):
            index, gain = 0, 0.0
            for origin in range(links):
                served = schedules[row] >> origin & 1
                age = 1 if served else int(known[AGE, place[origin], lane]) + 1
                index = index * caps[origin] + min(age, caps[origin]) - 1
                gain += served * truth[MEAN, place[origin], lane]
                gain -= slopes[origin] * max(age - caps[origin], 0)
            gains[row] = gain + worth[index]
        best, chosen = -np.inf, 0
        for row in range(count):
            expected = 0.0 if len(outcomes) else gains[row]
            for outcome in range(count if len(outcomes) else 0):
                expected += outcomes[row * count + outcome] * gains[outcome]
            if schedules[row] & ~on == 0 and expected >= best:
                best, chosen = expected, schedules[row]
        for origin in range(links):
            weight[place[origin], lane] = chosen >> origin & 1


class Optimal(Oracle):
    """Play the policy whose long-run reward is `theory.optimal_reward`. For small networks."""

    weigh = staticmethod(_weigh_by_lookahead)

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if not same_every_run(self.settings):
            raise LaesError(
                "The optimal policy is that of one network, and this env has another in each "
                "episode. Use a fixed network, or WhittleOracle."
            )
        found = solve(self.settings.network, self.settings.age_penalty)
        masks = found.schedules @ (1 << np.arange(self.settings.network.links))
        caps = np.array(found.worth.shape, np.int64)
        self.table = pack(found.worth, caps, found.slopes, masks, found.outcomes)

    def check_fits(self, settings: Settings) -> None:
        super().check_fits(settings)
        own = self.settings
        if (own.network, own.age_penalty) != (settings.network, settings.age_penalty):
            raise LaesError("it is optimal for another network or penalty. Build it on this env.")

"""The exact long-run optimum with known means, by relative value iteration over the ages.

Ages are capped. Each slot that a link spends past its cap costs penalty / p, the least that it
can cost, so the capped optimum falls to the true one as caps grow. They grow until it stands still.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.network.named import NetworkLike
from laes_gym.network.network import Network
from laes_gym.theory import assumptions
from laes_gym.theory.relaxation import relax

_MOST_BYTES, _ARRAYS = 2**30, 8
_MOST_LINKS = 12
# Work is counted in numbers touched. A core does about 1e9 a second.
_MOST_WORK, _USUAL_SWEEPS = 3e11, 100
_SWEEP_TOLERANCE, _CAP_TOLERANCE = 2e-6, 2e-5
# A step of less than 1 keeps the iteration from cycling where the best policy is periodic.
_STEP = 0.7


class TooLargeError(LaesError):
    """The exact optimum is out of reach."""

    def __init__(self, need: str) -> None:
        super().__init__(
            f"This network is too large for the exact optimum: it needs {need}. "
            "Use theory.reward_bound, which takes any size."
        )


class Solution(NamedTuple):
    """The optimum, and what it takes to play it."""

    reward: float
    worth: Floats  # Of the ages after a slot, each less 1 as an index: their penalty and future.
    slopes: Floats  # The cost of each slot of age past a cap.
    schedules: Bools
    outcomes: Floats  # With hidden channels: the chance that trying one schedule delivers another.


def optimal_reward(network: NetworkLike, age_penalty: float = 0.01) -> float:
    """The greatest long-run reward a slot of a scheduler that knows the means. Small networks."""
    return solve(network, age_penalty).reward


def solve(network: NetworkLike, age_penalty: float, most_work: float = _MOST_WORK) -> Solution:
    penalty = checks.non_negative("age_penalty", age_penalty)
    found = assumptions.fixed(network, "The exact optimum")
    assumptions.assume_long_run(found, penalty, "The exact optimum")
    return _solve(found, penalty, most_work)


def _grown(caps: Floats, penalty: float) -> Floats:
    return np.ceil(np.maximum(caps * 1.25, caps + 2)) if penalty else caps


def _check_memory(caps: Floats) -> None:
    # The ages are one factor; the ways for channels to be and links to be chosen are the other.
    digits = max(np.log10(caps + 1).sum() + math.log10(8 * _ARRAYS), len(caps) * math.log10(4) + 1)
    if digits > math.log10(_MOST_BYTES) or len(caps) > _MOST_LINKS:
        size = f"{10 ** (digits - 9):,.1f}" if digits < 15 else f"1e{digits - 9:.0f}"
        raise TooLargeError(f"about {size} GB of memory, where the limit is 1 GB")


@functools.lru_cache(maxsize=4)
def _solve(network: Network, penalty: float, most_work: float) -> Solution:
    caps = np.ones(network.links)
    if penalty:
        caps = (
            np.ceil(
                relax(network, network.means[None], network.on_chances[None], penalty).cycles[0]
            )
            + 2
        )
    _check_memory(_grown(caps, penalty))
    problem = _Problem(network, penalty, most_work)
    problem.check_work(_grown(caps, penalty), _USUAL_SWEEPS)
    reward, values = math.inf, np.zeros([1] * network.links)
    while True:
        before = reward
        values = np.pad(values, [(0, int(more)) for more in caps - values.shape], mode="edge")
        reward = problem.iterate(values)
        if before - reward < _CAP_TOLERANCE * max(1, abs(reward)):
            worth = values - problem.penalties(values.shape)
            return Solution(reward, worth, problem.slopes, problem.schedules, problem.outcomes)
        caps = _grown(caps, penalty)
        _check_memory(caps)


class _Problem:
    """One slot as a Markov decision problem."""

    def __init__(self, network: Network, penalty: float, most_work: float) -> None:
        self.penalty, self._work_left = penalty, most_work
        chances = network.on_chances
        self.slopes = penalty / np.maximum(chances, 1e-300)
        self.schedules = schedules = network.interference.schedules(network.links)
        self._values = schedules @ network.means
        self.outcomes = np.zeros((0, 0))
        states = [[True] if p == 1 or not network.channel_known else [False, True] for p in chances]
        patterns = np.array(list(itertools.product(*states)))
        self._chances = np.where(patterns, chances, 1 - chances).prod(axis=1)
        if not network.channel_known:
            self._chances = np.ones(1)
            self.outcomes = np.array([
                np.where(schedules, tried * chances, 1 - tried * chances).prod(axis=1)
                for tried in schedules
            ])  # fmt: skip
        # Serving one more link never hurts, so only schedules with no room left are weighed.
        room = network.interference.room(schedules)
        self._choices: list[Ints] = [
            np.flatnonzero(~(schedules & ~on).any(axis=1) & ~(room & on).any(axis=1))
            for on in patterns
        ]
        self._passes = sum(len(rows) + 1 for rows in self._choices) + _ARRAYS
        self._passes += int(np.count_nonzero(self.outcomes))

    def check_work(self, caps: Floats, sweeps: int) -> float:
        work = (float(np.prod(caps)) + 2000) * self._passes * sweeps
        if work > self._work_left:
            raise TooLargeError(f"many sweeps of {np.prod(caps):,.0f} states, too slow to wait for")
        return work

    def penalties(self, shape: tuple[int, ...]) -> Floats:
        ages = np.meshgrid(*(np.arange(1.0, cap + 1) for cap in shape), indexing="ij", sparse=True)
        return np.asarray(self.penalty * sum(ages))

    def _best_slot(self, worth: Floats) -> Floats:
        """For all ages at once: the expected value of the best schedule and of what follows."""
        after = np.pad(worth, [(0, 1)] * worth.ndim, mode="edge")
        for link, slope in enumerate(self.slopes):
            np.moveaxis(after, link, 0)[-1] -= slope

        @functools.cache
        def delivering(row: int) -> Floats:
            ages = tuple(
                slice(0, 1) if served else slice(1, None) for served in self.schedules[row]
            )
            gain: Floats = after[ages] + self._values[row]
            return gain

        def trying(row: int) -> Floats:
            if not self.outcomes.size:
                return delivering(row)
            chances = self.outcomes[row]
            return np.asarray(
                sum(chances[i] * delivering(i) for i in np.flatnonzero(chances)[::-1])
            )

        expected = np.zeros(worth.shape)
        for chance, rows in zip(self._chances, self._choices, strict=True):
            expected += chance * functools.reduce(np.maximum, map(trying, rows))
        return expected

    def iterate(self, values: Floats) -> float:
        """Improve `values` in place. The optimum lies between the least and greatest change."""
        penalties = self.penalties(values.shape)
        while True:
            self._work_left -= self.check_work(np.array(values.shape, float), 1)
            change = self._best_slot(values - penalties) - values
            low, high = float(change.min()), float(change.max())
            if high - low < _SWEEP_TOLERANCE * max(1, abs(high)):
                return (low + high) / 2
            change -= high
            values += _STEP * change

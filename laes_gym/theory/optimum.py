"""The exact long-run optimum with known means, by relative value iteration over the ages.

Ages are capped. Each slot that a link spends past its cap costs the least that it can: the cost's
least step from there on, for the 1 / p slots until the link is next ON. So the capped optimum falls
to the true one as caps grow. They grow until it stands still.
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
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory import assumptions
from laes_gym.theory.relaxation import relax_network

_MOST_BYTES, _ARRAYS = 2**30, 8
_MOST_LINKS = 12
# Work is counted in numbers touched. A core does about 1e9 a second.
_MOST_WORK, _USUAL_SWEEPS = 3e11, 100
_SWEEP_TOLERANCE, _CAP_TOLERANCE = 2e-6, 2e-5
# A step of less than 1 keeps the iteration from cycling where the best policy is periodic.
_STEP = 0.7
# The ages over which a cost is looked at.
_AGES = 4096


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
    outcomes: (
        Floats  # With hidden channels: the probability that trying one schedule delivers another.
    )


def solve(
    network: NetworkLike, age_penalty: float, cost: AgeCost, most_work: float = _MOST_WORK
) -> Solution:
    penalty = checks.non_negative("age_penalty", age_penalty)
    found = assumptions.fixed(network, "The exact optimum")
    assumptions.assume_long_run(found, penalty, "The exact optimum")
    return _solve(found, penalty, cost, most_work)


def optimum_over_horizon(
    network: Network, penalty: float, cost: AgeCost, horizon: int, most_work: float
) -> float:
    """The greatest reward per slot over a run whose ages start at 0, from above.

    The last slots are solved by backward induction. Once their values differ from the long-run
    ones by about a constant, each earlier slot adds no more than the long-run optimum.
    """
    found, problem = (
        solve(network, penalty, cost, most_work),
        _Problem(network, penalty, cost, most_work),
    )
    penalties, probabilities = problem.penalties(found.worth.shape), network.on_chances
    slots = min(horizon - 1, int(_USUAL_SWEEPS + 14 / max(probabilities.min(), 1e-9)))
    problem.check_work(np.array(penalties.shape, float), slots)
    values = np.zeros(penalties.shape)
    for left in range(slots):
        values = problem.best_slot(
            values - penalties, found.slopes * (1 - (1 - probabilities) ** (left + 1))
        )
    if slots < horizon - 1:
        long_run = found.worth + penalties
        values = long_run + (values - long_run).max() + (horizon - 1 - slots) * found.reward
    # After the first slot every age is 1, whoever is served.
    first = problem.best_slot(np.zeros([1] * network.links), np.zeros(network.links)).item()
    return float(first + (values - penalties).flat[0]) / horizon


def _grown(caps: Floats, penalty: float) -> Floats:
    return np.ceil(np.maximum(caps * 1.25, caps + 2)) if penalty else caps


def _least_growth(network: Network, penalty: float, caps: Floats, reward: float) -> float:
    """A hidden link may fail many times in a row, and all caps grow until that costs too little."""
    chances = network.on_chances.clip(None, 1 - 1e-9)
    failures = np.log(penalty * network.weights / chances / _CAP_TOLERANCE / max(1, abs(reward)))
    return float(np.max(1 + failures / -np.log1p(-chances) / caps, initial=1))


def _check_memory(caps: Floats) -> None:
    # The ages are one factor; the ways for channels to be and links to be chosen are the other.
    digits = max(np.log10(caps + 1).sum() + math.log10(8 * _ARRAYS), len(caps) * math.log10(4) + 1)
    if digits > math.log10(_MOST_BYTES) or len(caps) > _MOST_LINKS:
        size = f"{10 ** (digits - 9):,.1f}" if digits < 15 else f"1e{digits - 9:.0f}"
        raise TooLargeError(f"about {size} GB of memory, where the limit is 1 GB")


@functools.lru_cache(maxsize=4)
def _solve(network: Network, penalty: float, cost: AgeCost, most_work: float) -> Solution:
    caps = np.ones(network.links)
    _check_memory(caps)  # Where the links alone are too many, before any search for prices.
    if penalty:
        # From this age on, a cost such as a deadline's stays level.
        steps = (
            np.diff(cost.of_link(n).up_to(_AGES), prepend=-np.inf) for n in range(network.links)
        )
        level = [np.flatnonzero(it)[-1] + 1 for it in steps]
        relaxed = relax_network(network, penalty, cost)
        caps = np.minimum(np.ceil(relaxed.cycles[0]), level) + 2
        if not network.channel_known and cost.kind != "function":
            _check_memory(caps * _least_growth(network, penalty, caps, float(relaxed.bound[0])))
    _check_memory(_grown(caps, penalty))
    problem = _Problem(network, penalty, cost, most_work)
    problem.check_work(_grown(caps, penalty), _USUAL_SWEEPS)
    reward, values = math.inf, np.zeros([1] * network.links)
    while True:
        before = reward
        values = np.pad(values, [(0, int(more)) for more in caps - values.shape], mode="edge")
        reward = problem.iterate(values)
        if before - reward < _CAP_TOLERANCE * max(1, abs(reward)):
            worth = values - problem.penalties(values.shape)
            slopes = problem.slopes(values.shape)
            return Solution(reward, worth, slopes, problem.schedules, problem.outcomes)
        caps = _grown(caps, penalty)
        _check_memory(caps)


class _Problem:
    """One slot as a Markov decision problem."""

    def __init__(self, network: Network, penalty: float, cost: AgeCost, most_work: float) -> None:
        self._penalties, self._cost, self._work_left = penalty * network.weights, cost, most_work
        self._on_chances = probabilities = network.on_chances
        self.schedules = schedules = network.interference.schedules(network.links)
        self._values = schedules @ network.means
        self.outcomes = np.zeros((0, 0))
        states = [
            [True] if p == 1 or not network.channel_known else [False, True] for p in probabilities
        ]
        patterns = np.array(list(itertools.product(*states)))
        self._likelihoods = np.where(patterns, probabilities, 1 - probabilities).prod(axis=1)
        if not network.channel_known:
            self._likelihoods = np.ones(1)
            self.outcomes = np.array([
                np.where(schedules, tried * probabilities, 1 - tried * probabilities).prod(axis=1)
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
        own = (self._penalties[n] * self._cost.of_link(n).up_to(cap) for n, cap in enumerate(shape))
        return np.asarray(sum(np.meshgrid(*own, indexing="ij", sparse=True)))

    def slopes(self, shape: tuple[int, ...]) -> Floats:
        beyond = (
            self._cost.of_link(n).up_to(cap + _AGES)[cap - 1 :] for n, cap in enumerate(shape)
        )
        least = np.array([np.diff(costs).min() for costs in beyond])
        slopes: Floats = self._penalties * least / np.maximum(self._on_chances, 1e-300)
        return slopes

    def best_slot(self, worth: Floats, slopes: Floats) -> Floats:
        """For all ages at once: the expected value of the best schedule and of what follows."""
        after = np.pad(worth, [(0, 1)] * worth.ndim, mode="edge")
        for link, slope in enumerate(slopes):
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
            probabilities = self.outcomes[row]
            return np.asarray(
                sum(probabilities[i] * delivering(i) for i in np.flatnonzero(probabilities)[::-1])
            )

        expected = np.zeros(worth.shape)
        for probability, rows in zip(self._likelihoods, self._choices, strict=True):
            expected += probability * functools.reduce(np.maximum, map(trying, rows))
        return expected

    def iterate(self, values: Floats) -> float:
        """Improve `values` in place. The optimum lies between the least and greatest change."""
        penalties, slopes = self.penalties(values.shape), self.slopes(values.shape)
        while True:
            self._work_left -= self.check_work(np.array(values.shape, float), 1)
            change = self.best_slot(values - penalties, slopes) - values
            low, high = float(change.min()), float(change.max())
            if high - low < _SWEEP_TOLERANCE * max(1, abs(high)):
                return (low + high) / 2
            change -= high
            values += _STEP * change

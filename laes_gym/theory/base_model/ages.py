"""One slot of the base model as an MDP over all links' ages, each of which has a cap.

Values are a tensor with an axis for each link, indexed by its age less 1. A slot that a link spends
past its cap costs the least that it can: the cost's least step from there on, for the 1 / p slots
until the link is next ON. So the capped MDP is optimistic.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.network.network import Network
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory.mdp.lower_value import cap_charges

AGES_LOOKED_AT = 4096  # Past a cap, to see how fast the cost rises there.
# A link that is ON this often is all but sure to be ON within the ages that are looked at.
_LEAST_CHANCE = 0.01
_PASSES_PER_SWEEP = 8


class AgeMDP:
    """`schedules` has a row for each feasible set of links, and `values` each one's mean value."""

    def __init__(self, network: Network, penalty: float, cost: AgeCost) -> None:
        self.cost = cost
        self.weights = penalty * network.weights
        self.on_chances = chances = network.on_chances
        self.schedules = schedules = network.interference.schedules(network.links)
        self.values = schedules @ network.means
        self.room = network.interference.room(schedules)
        """For each schedule, the links that could join it."""
        self.outcomes = np.zeros((0, 0))
        """With hidden channels: the probability that trying one schedule delivers another."""
        if network.channel_known:
            options = [[True] if chance == 1 else [False, True] for chance in chances]
            patterns = np.array(list(itertools.product(*options)))
            self._likelihoods = np.where(patterns, chances, 1 - chances).prod(axis=1)
        else:
            patterns = np.ones((1, network.links), bool)
            self._likelihoods = np.ones(1)
            successes = schedules * chances
            self.outcomes = np.array(
                [np.where(schedules, success, 1 - success).prod(axis=1) for success in successes]
            )
        # Serving one more link never hurts, so only schedules with no room left are weighed.
        self._choices: list[Ints] = [
            np.flatnonzero(~(schedules & ~on).any(axis=1) & ~(self.room & on).any(axis=1))
            for on in patterns
        ]
        self.passes = _PASSES_PER_SWEEP + int(np.count_nonzero(self.outcomes))
        """How often a sweep goes over all the ages."""
        self.passes += sum(len(rows) + 1 for rows in self._choices)

    def penalties(self, caps: tuple[int, ...]) -> Floats:
        """What the ages after a slot cost."""
        by_link = (
            self.weights[link] * self.cost.of_link(link).up_to(cap) for link, cap in enumerate(caps)
        )
        return np.asarray(sum(np.meshgrid(*by_link, indexing="ij", sparse=True)))

    def slopes(self, caps: tuple[int, ...]) -> Floats:
        """What each link is charged for a slot that it stays past its cap."""
        beyond = (
            self.cost.of_link(link).up_to(cap + AGES_LOOKED_AT)[cap - 1 :]
            for link, cap in enumerate(caps)
        )
        least_steps = np.array([np.diff(costs).min() for costs in beyond])
        if self.cost.kind == "function":
            least_steps *= self.on_chances >= _LEAST_CHANCE
        slopes: Floats = self.weights * least_steps / np.maximum(self.on_chances, 1e-300)
        return slopes

    def _next_ages(self, row: int) -> tuple[slice, ...]:
        """Where each state goes if that schedule delivers, in values with one more age."""
        return tuple(slice(0, 1) if served else slice(1, None) for served in self.schedules[row])

    def _schedule_values(self, worth: Floats, slopes: Floats) -> Callable[[int], Floats]:
        """From a schedule's row to the expected value of trying it, for all ages at once."""
        after = np.pad(worth, [(0, 1)] * worth.ndim, mode="edge")
        for link, slope in enumerate(slopes):  # One age beyond each cap is worth that much less.
            np.moveaxis(after, link, 0)[-1] -= slope

        @functools.cache
        def delivering(row: int) -> Floats:
            value: Floats = after[self._next_ages(row)] + self.values[row]
            return value

        def trying(row: int) -> Floats:
            chances = self.outcomes[row]
            outcomes = np.flatnonzero(chances)[::-1]  # The smallest arrays come first.
            return np.asarray(sum(chances[outcome] * delivering(outcome) for outcome in outcomes))

        return trying if self.outcomes.size else delivering

    def best_slot(self, worth: Floats, slopes: Floats) -> Floats:
        """The expected value of the best schedule, where `worth` is that of the ages after it."""
        value_of = self._schedule_values(worth, slopes)
        expected = np.zeros(worth.shape)
        for likelihood, rows in zip(self._likelihoods, self._choices, strict=True):
            expected += likelihood * functools.reduce(np.maximum, map(value_of, rows))
        return expected

    def deliveries(self, worth: Floats, slopes: Floats) -> dict[int, Floats]:
        """Under the greedy policy, by a schedule's row: the probability that it is delivered."""
        value_of = self._schedule_values(worth, slopes)
        tried: dict[int, Floats] = {}
        for likelihood, rows in zip(self._likelihoods, self._choices, strict=True):
            best = np.full(worth.shape, -np.inf)
            chosen = np.zeros(worth.shape, np.int16)
            for row in rows:  # A tie goes to the last, as in play.
                value = value_of(row)
                np.copyto(chosen, row, where=value >= best)
                np.maximum(best, value, out=best)
            for row in rows:
                tried[row] = tried.get(row, 0.0) + likelihood * (chosen == row)
        if not self.outcomes.size:
            return tried
        return {
            outcome: np.asarray(sum(chances[row] * tried[row] for row in tried))
            for outcome, chances in enumerate(self.outcomes.T)
        }

    def expected(self, deliveries: dict[int, Floats], values: Floats) -> Floats:
        """The mean of the values over the next ages."""
        after = np.pad(values, [(0, 1)] * values.ndim, mode="edge")
        expected = np.zeros(values.shape)
        for row, chances in deliveries.items():
            expected += chances * after[self._next_ages(row)]
        return expected

    def uncharged_costs(self, deliveries: dict[int, Floats], slopes: Floats) -> Iterator[Floats]:
        """For each link, over the states at its cap: what its true age costs beyond the slope."""
        caps = next(iter(deliveries.values())).shape
        for link, cap in enumerate(caps):
            unserved = {
                row: chances.take([-1], axis=link)
                for row, chances in deliveries.items()
                if not self.schedules[row, link]
            }
            stay = functools.partial(self.expected, unserved)
            staying = stay(np.ones([1 if axis == link else size for axis, size in enumerate(caps)]))
            missing_cost = functools.partial(self._cost_beyond, link, cap)
            yield cap_charges(stay, staying, missing_cost, precision=1e-3) - slopes[link] * staying

    def _cost_beyond(self, link: int, cap: int, excess: Floats) -> Floats:
        if not self.weights[link]:
            return np.zeros(len(excess))
        with np.errstate(over="ignore"):
            return float(self.weights[link]) * self.cost.of_link(link).rise_beyond(cap, excess)

    def has_infinite_cost(self, link: int) -> bool:
        """Whether it has, even if it is served whenever it is ON."""
        off_chance = 1 - self.on_chances[link]
        missing_cost = functools.partial(self._cost_beyond, link, 1)
        staying = np.full(1, off_chance)
        charge = cap_charges(lambda chance: chance * off_chance, staying, missing_cost, precision=1)
        return bool(np.isinf(charge[0]))

"""The exact long-run optimum with known means, by relative value iteration over the ages.

The capped MDP gives an upper value. What its policy earns with the true ages is a lower one. Caps
grow until the two meet.
"""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.network.network import Network
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory import assumptions
from laes_gym.theory.base_model.ages import AGES_LOOKED_AT, AgeMDP
from laes_gym.theory.base_model.relaxation import relax_network
from laes_gym.theory.mdp.bracket import AIM, TOLERANCE, Bracket, least_size, scale_of
from laes_gym.theory.mdp.budget import STEPS_PER_SECOND, Budget, OverBudgetError
from laes_gym.theory.mdp.value_iteration import Residuals, iterate
from laes_gym.theory.verdicts import TooLargeError, why_not_met

SECONDS = 300
_MOST_BYTES = 1.6e9  # Leaves room for the interpreter within 2 GB.
_ARRAYS = 8  # Beside one for each schedule.
_MOST_LINKS = 12
_USUAL_SWEEPS = 100  # Of value iteration, to foresee its time.
_MOST_SWEEPS = 40_000
_STATES_PER_PASS = 2000  # What a pass over the ages costs, however few they are.
_GROWTH = 1.25  # Of a cap that is too low. The states are the product of the caps.
# With more states than this, caps grow only until the optimum is proved.
_FEW_STATES = 1e6
# After this many times its mean wait, a link has been ON with probability 1 - 1e-6.
_WAITS = 14


class AgeOptimum(NamedTuple):
    """The optimum, and what it takes to play it."""

    bracket: Bracket
    mdp: AgeMDP
    worth: Floats  # Of the ages after a slot: their penalty and their future.
    slopes: Floats
    has_low_cap: Bools  # For each link, whether its cap may be what keeps the two values apart.
    is_cut_short: bool  # Whether an iteration ended before its residuals met.

    @property
    def reward(self) -> float:
        return self.bracket.upper

    def why_unproved(self) -> str:
        """Empty if the optimum is proved. One that is no good as an estimate is refused."""
        if self.is_cut_short and not self.bracket.is_within(TOLERANCE):
            raise TooLargeError(f"more sweeps, after which it is only known to be {self.bracket}")
        return why_not_met(self.bracket, {"age": max(self.worth.shape)})


def _check_memory(caps: Floats, schedules: int = 0) -> None:
    # The ages are one factor; the ways for channels to be and links to be chosen are the other.
    digits_of_ages = np.log10(caps + 1).sum() + math.log10(8 * (_ARRAYS + schedules))
    digits = max(digits_of_ages, len(caps) * math.log10(4) + 1)
    if digits > math.log10(_MOST_BYTES) or len(caps) > _MOST_LINKS:
        size = f"{10 ** (digits - 9):,.1f}" if digits < 15 else f"1e{digits - 9:.0f}"
        raise TooLargeError(f"about {size} GB of memory, where the limit is {_MOST_BYTES / 1e9} GB")


def _steps_per_sweep(mdp: AgeMDP, states: float) -> float:
    return (states + _STATES_PER_PASS) * mdp.passes


def _check_size(mdp: AgeMDP, caps: Floats, budget: Budget, sweeps: int = _USUAL_SWEEPS) -> None:
    _check_memory(caps, len(mdp.schedules))
    seconds = sweeps * _steps_per_sweep(mdp, float(np.prod(caps))) / STEPS_PER_SECOND
    if budget.seconds_spent + seconds > budget.seconds:
        raise TooLargeError(f"many sweeps of {np.prod(caps):,.0f} states, too slow to wait for")


def _grown(caps: Floats) -> Floats:
    return np.ceil(np.maximum(caps * _GROWTH, caps + 2))


def _at_caps(mdp: AgeMDP, values: Floats, mean_value: float, budget: Budget) -> AgeOptimum:
    """`values` are a first guess, and are improved in place."""
    penalties = mdp.penalties(values.shape)
    slopes = mdp.slopes(values.shape)
    least_reward = least_size(np.append(mdp.values, mdp.weights * _least_costs(mdp)))
    steps = _steps_per_sweep(mdp, values.size)

    def scale(reward: float) -> float:
        return scale_of(reward, mean_value, least_reward)

    def backup(later: Floats) -> Floats:
        budget.spend(steps)
        return mdp.best_slot(later - penalties, slopes)

    def are_close(low: float, high: float) -> bool:
        return high - low <= AIM / 10 * scale(high)

    optimistic = iterate(backup, values, are_close, _MOST_SWEEPS)
    worth = values - penalties
    deliveries = mdp.deliveries(worth, slopes)
    by_link = list(mdp.uncharged_costs(deliveries, slopes))
    uncharged = np.zeros(values.shape)
    for link, costs in enumerate(by_link):
        np.moveaxis(uncharged, link, 0)[-1:] += np.moveaxis(costs, link, 0)

    def accumulate(later: Floats) -> Floats:
        budget.spend(3 * len(deliveries) * (values.size + _STATES_PER_PASS))
        return uncharged + mdp.expected(deliveries, later)

    def is_known_enough(low: float, high: float) -> bool:
        small = AIM / 2 * scale(optimistic.high)
        return high <= small or (low > small and high - low <= 0.1 * high)

    average = Residuals(0.0, np.inf, have_met=True)
    if np.isfinite(uncharged).all():
        # A policy with several recurrent classes has several averages, which never meet.
        most_sweeps = min(_MOST_SWEEPS, _USUAL_SWEEPS + 10 * max(values.shape))
        average = iterate(accumulate, np.zeros(values.shape), is_known_enough, most_sweeps)
    lower = min(optimistic.low - average.high, optimistic.high)
    bracket = Bracket(lower, optimistic.high, scale(optimistic.high))
    small = AIM * bracket.scale / (4 * len(by_link))
    has_low_cap = np.array([costs.max() > small for costs in by_link])
    return AgeOptimum(bracket, mdp, worth, slopes, has_low_cap, not optimistic.have_met)


def _least_costs(mdp: AgeMDP) -> Floats:
    """For each link, the least of its age costs that is not 0."""
    parts = (mdp.cost.of_link(link) for link in range(len(mdp.weights)))
    return np.array([least_size(part.up_to(AGES_LOOKED_AT)) for part in parts])


def _level_from(cost: AgeCost) -> float:
    """The age from which a cost such as a deadline's stays level, as far as it is looked at."""
    steps = np.diff(cost.up_to(AGES_LOOKED_AT), prepend=-np.inf)
    return float(np.flatnonzero(steps)[-1] + 1)


def _least_growth(network: Network, penalty: float, caps: Floats, reward: float) -> float:
    """A hidden link may fail many times in a row, and all caps grow until that costs too little."""
    chances = network.on_chances.clip(None, 1 - 1e-9)
    cost_of_a_wait = penalty * network.weights / chances
    failures = np.log(cost_of_a_wait / AIM / max(abs(reward), cost_of_a_wait.min()))
    return float(np.max(1 + failures / -np.log1p(-chances) / caps, initial=1))


def _first_caps(network: Network, penalty: float, cost: AgeCost) -> tuple[Floats, float]:
    """Those that the relaxation suggests; and about how much value is delivered per slot."""
    caps = np.ones(network.links)
    _check_memory(caps)  # Where the links alone are too many, before any search for prices.
    if not penalty:
        return caps, 0.0
    relaxed = relax_network(network, penalty, cost)
    cycles = relaxed.cycles[0]
    levels = [_level_from(cost.of_link(link)) for link in range(network.links)]
    caps = np.minimum(np.ceil(cycles), levels) + 2
    if not network.channel_known and cost.kind != "function":
        _check_memory(caps * _least_growth(network, penalty, caps, float(relaxed.bound[0])))
    _check_memory(_grown(caps))
    return caps, float(network.means @ (1 / cycles))


@functools.lru_cache(maxsize=4)
def age_optimum(
    network: Network, penalty: float, cost: AgeCost, seconds: float = SECONDS
) -> AgeOptimum:
    """If the budget ends while caps grow, the result is that of the last caps."""
    assumptions.assume_long_run(network, penalty, "The exact optimum")
    caps, mean_value = _first_caps(network, penalty, cost)
    mdp = AgeMDP(network, penalty, cost)
    for link in filter(mdp.has_infinite_cost, range(network.links)):
        raise LaesError(
            f"The optimum is minus infinity, or too near it to tell: the age cost of link "
            f"{network.names[link]} grows faster than its chance to stay OFF falls. Cap that cost."
        )
    budget = Budget(seconds)
    _check_size(mdp, _grown(caps) if penalty else caps, budget)
    values = np.zeros(caps.astype(int))
    try:
        optimum = _at_caps(mdp, values, mean_value, budget)
    except OverBudgetError:
        raise TooLargeError(
            f"many sweeps of {values.size:,} states, too slow to wait for"
        ) from None
    with contextlib.suppress(TooLargeError, OverBudgetError):
        while optimum.has_low_cap.any() and not optimum.is_cut_short:
            if optimum.bracket.is_within(AIM if values.size < _FEW_STATES else TOLERANCE):
                break
            caps = np.where(optimum.has_low_cap, _grown(caps), caps)
            _check_size(mdp, caps, budget)
            values = np.pad(values, [(0, int(more)) for more in caps - values.shape], mode="edge")
            optimum = _at_caps(mdp, values, mean_value, budget)
    return optimum


def optimum_over_horizon(optimum: AgeOptimum, horizon: int, seconds: float) -> float:
    """The greatest reward per slot over a run whose ages start at 0, from above.

    The last slots are solved by backward induction. Each earlier slot adds no more than the
    long-run optimum, beside the most that their values exceed the long-run ones.
    """
    mdp = optimum.mdp
    chances = mdp.on_chances
    slots = min(horizon - 1, int(_USUAL_SWEEPS + _WAITS / max(chances.min(), 1e-9)))
    caps = optimum.worth.shape
    if slots == horizon - 1:
        with contextlib.suppress(TooLargeError):  # With these, no age ever passes its cap.
            _check_size(mdp, np.full(len(caps), float(horizon)), Budget(seconds / 30), slots)
            caps = (horizon,) * len(caps)
    _check_size(mdp, np.array(caps, float), Budget(seconds), slots)
    penalties = mdp.penalties(caps)
    slopes = mdp.slopes(caps)
    values = np.zeros(caps)
    for slots_left in range(1, slots + 1):
        values = mdp.best_slot(values - penalties, slopes * (1 - (1 - chances) ** slots_left))
    if slots < horizon - 1:
        long_run = optimum.worth + penalties
        values = long_run + (values - long_run).max() + (horizon - 1 - slots) * optimum.reward
    # After the first slot every age is 1, whoever is served.
    first_slot = mdp.best_slot(np.zeros([1] * len(caps)), np.zeros(len(caps))).item()
    return float(first_slot + (values - penalties).flat[0]) / horizon

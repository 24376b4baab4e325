"""The relaxation of an env's one network. It is found once, for the solution and for tables."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import run_keys
from laes_gym.network.constraints import Constraint
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.arm import TRANSMISSIONS
from laes_gym.theory.mdp.budget import Budget, UnsolvableError
from laes_gym.theory.mdp.relaxation import Limit
from laes_gym.theory.reading.reader import (
    FIRST_AGE_CAP,
    FIRST_CAP_WITH_ARRIVALS,
    Reader,
    check_readable,
)
from laes_gym.theory.reading.slots import cost_of
from laes_gym.theory.solver.relaxed import Problem, Relaxed, relax_with_caps

SECONDS = 40
"""The budget of `solve`, to which each link adds a little."""
_SECONDS_PER_LINK = 0.1
QUICK_SECONDS = 5.0
"""The budget of a table's bound."""
_KEPT_SOLUTIONS = 2  # Enough for a model's index and its table's bound. Each may be large.


@dataclasses.dataclass(frozen=True)
class SolvedNetwork:
    rows: Mapping[str, int]  # Of the simulator's state, for each quantity.
    limits: Sequence[Limit]
    relaxed: Relaxed
    seconds: float

    def multipliers(self, constraints: Sequence[Constraint]) -> dict[str, Floats]:
        """By each constraint's name, what each link pays for a unit beyond its limit."""
        relaxation = self.relaxed.relaxation
        prices = [relaxation.prices_of(group) for group in relaxation.by_arm()]
        return {
            constraint.name: np.array([of_link[cost_of(constraint)] for of_link in prices])
            for constraint in constraints
        }


# The last few that were found within their budget, which therefore did not shape them.
_solved: dict[tuple[object, ...], SolvedNetwork] = {}


def forget_solutions() -> None:
    _solved.clear()


def _age_matters(settings: Settings) -> bool:
    rules = settings.network.rules
    is_read = any(rule.definition.reads(name) for rule in rules for name in ("age", "packet_age"))
    is_limited = any(limit.quantity == "age" for limit in settings.network.constraints)
    return bool(settings.age_penalty) or is_read or is_limited


def quick_age_cap(settings: Settings, usual_cap: int) -> int:
    """The first cap for a table's bound. That holds at any cap, so it must above all be found."""
    if not _age_matters(settings):
        return 1
    return usual_cap if settings.network.arrivals is None else FIRST_CAP_WITH_ARRIVALS


def check_solvable(settings: Settings) -> None:
    check_readable(settings)
    if not settings.is_one_network:
        raise UnsolvableError(
            "The solver needs one fixed network, and this env has another in each episode. Give "
            "it a Network whose parameters are numbers, and shuffle links only under AtMost"
        )


def interference_limits(network: BaseNetwork) -> list[Limit]:
    groups = network.interference.limits(network.links)
    return [Limit(TRANSMISSIONS, links, most) for links, most in groups]


def _all_limits(
    network: BaseNetwork, links: Floats, constraints: Sequence[Constraint]
) -> list[Limit]:
    """Links that are equal in all respects get one limit on their sum, and so are solved once.

    By symmetry, that gives the same bound as a limit for each.
    """
    limits = interference_limits(network)
    if not constraints:
        return limits
    is_member = np.zeros((network.links, len(limits)))
    for number, limit in enumerate(limits):
        is_member[list(limit.arms), number] = 1
    own_limits = [constraint.limits(network.links) for constraint in constraints]
    equal_links: dict[bytes, list[int]] = {}
    for link, traits in enumerate(np.column_stack([links, is_member, *own_limits])):
        equal_links.setdefault(traits.tobytes(), []).append(link)

    for constraint, numbers in zip(constraints, own_limits, strict=True):
        cost = cost_of(constraint)
        most = constraint.sign * numbers
        if constraint.shared:
            limits.append(Limit(cost, range(network.links), most[0], constraint.name))
            continue
        for members in equal_links.values():
            if not np.isnan(most[members[0]]):
                limits.append(Limit(cost, members, most[members].sum(), constraint.name))
    return limits


def solve_network(settings: Settings, may_waste: bool, is_quick: bool = False) -> SolvedNetwork:
    """With `may_waste`, a link may send on a channel that it sees to be OFF."""
    network = settings.network
    constraints = network.all_constraints
    check_solvable(settings)
    # Such a try can matter only to a mechanism or a constraint, and only if channels are seen.
    may_waste = (
        may_waste and network.channel_known and bool(network.mechanisms or network.constraints)
    )
    first_age_cap = quick_age_cap(settings, FIRST_AGE_CAP) if is_quick else FIRST_AGE_CAP
    seconds = QUICK_SECONDS if is_quick else SECONDS + _SECONDS_PER_LINK * network.links
    model = (network, settings.age_penalty, settings.age_cost, settings.shuffle_links)
    key = (*model, may_waste, first_age_cap, constraints)
    if key in _solved and _solved[key].seconds <= seconds:
        return _solved[key]

    with progress_bar("Solving", None) as advance:
        reader = Reader(settings, Budget(seconds, advance), constraints)

        def solve() -> SolvedNetwork:
            links = reader.links(run_keys(0, 0))
            limits = _all_limits(network, links, constraints)
            relaxed = relax_with_caps(
                reader, Problem(links, limits, may_waste, None, first_age_cap)
            )
            return SolvedNetwork(reader.slots.rows, limits, relaxed, reader.budget.seconds_spent)

        solved = reader.patiently(solve)
    if not reader.budget.is_used_up:
        _solved[key] = solved
        if len(_solved) > _KEPT_SOLUTIONS:
            del _solved[next(iter(_solved))]
    return solved

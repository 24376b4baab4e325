"""The relaxation of an env's one network. It is found once, for the solution and for tables."""

import dataclasses
from collections.abc import Mapping

from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import run_keys
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.arm import TRANSMISSIONS
from laes_gym.theory.mdp.budget import Budget, UnsolvableError
from laes_gym.theory.mdp.relaxation import Limit
from laes_gym.theory.reading.reader import FIRST_AGE_CAP, Reader, check_readable
from laes_gym.theory.solver.relaxed import Problem, Relaxed, relax_with_caps

SECONDS = 40
"""The budget of `solve`, to which each link adds a little."""
_SECONDS_PER_LINK = 0.1
QUICK_SECONDS = 5.0
"""The budget of a table's bound."""
_KEPT_SOLUTIONS = 2


@dataclasses.dataclass(frozen=True)
class SolvedNetwork:
    rows: Mapping[str, int]  # Of the simulator's state, for each quantity.
    relaxed: Relaxed
    seconds: float


# The last few that were found within their budget, which therefore did not shape them.
_solved: dict[tuple[object, ...], SolvedNetwork] = {}


def forget_solutions() -> None:
    _solved.clear()


def age_matters(settings: Settings) -> bool:
    rules = settings.network.rules
    is_read = any(rule.definition.reads(name) for rule in rules for name in ("age", "packet_age"))
    return bool(settings.age_penalty) or is_read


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


def solve_network(settings: Settings, may_waste: bool, is_quick: bool = False) -> SolvedNetwork:
    """With `may_waste`, a link may send on a channel that it sees to be OFF."""
    network = settings.network
    check_solvable(settings)
    # Without mechanisms, or with hidden channels, there is nothing that such a try could change.
    may_waste = may_waste and network.channel_known and bool(network.mechanisms)
    first_age_cap = 1 if is_quick and not age_matters(settings) else FIRST_AGE_CAP
    seconds = QUICK_SECONDS if is_quick else SECONDS + _SECONDS_PER_LINK * network.links
    model = (network, settings.age_penalty, settings.age_cost, settings.shuffle_links)
    key = (*model, may_waste, first_age_cap)
    if key in _solved and _solved[key].seconds <= seconds:
        return _solved[key]

    limits = interference_limits(network)
    with progress_bar("Solving", None) as advance:
        reader = Reader(settings, Budget(seconds, advance))

        def solve() -> SolvedNetwork:
            problem = Problem(reader.links(run_keys(0, 0)), limits, may_waste, None, first_age_cap)
            relaxed = relax_with_caps(reader, problem)
            return SolvedNetwork(reader.slots.rows, relaxed, reader.budget.seconds_spent)

        solved = reader.patiently(solve)
    if not reader.budget.is_used_up:
        _solved[key] = solved
        if len(_solved) > _KEPT_SOLUTIONS:
            del _solved[next(iter(_solved))]
    return solved

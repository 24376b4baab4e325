"""`theory.solve`, and the solution that it gives."""

import contextlib
import copy
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.network.constraints import Constraint
from laes_gym.network.interference.at_most import AtMost
from laes_gym.simulator.settings import EnvLike, Settings, settings_of
from laes_gym.theory.mdp.arm import TRANSMISSIONS
from laes_gym.theory.mdp.bracket import TOLERANCE, WIDEST_ESTIMATE, Bracket
from laes_gym.theory.mdp.budget import Budget, OverBudgetError, UnsolvableError
from laes_gym.theory.mdp.lower_value import CappedArm, lower_value
from laes_gym.theory.mdp.matrices import MDP, arm_of
from laes_gym.theory.mdp.policies import Policy, best_policy
from laes_gym.theory.mdp.relaxation import InfeasibleError, Limit, Relaxation, relax
from laes_gym.theory.solver.networks import SECONDS, solve_network
from laes_gym.theory.solver.plots import (
    MOST_STATES_FOR_WHITTLE,
    Decisions,
    LinkPolicyView,
    plot_link,
)
from laes_gym.theory.solver.relaxed import why_unproved
from laes_gym.theory.verdicts import advising_to_train, warn_unless_proved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 12  # Of the printed solution, for kinds of link.
_LEAST_WORTH = 0.1  # The share of their reward that a `least_multiplier` makes a limit worth.
_TIE_BREAKING = 1.001  # A factor on a price, well above the precision of the search for it.


class ArmsSolution:
    """What `theory.solve` gives. Printed, it is a short summary."""

    def __init__(
        self, arms: Sequence[CappedArm], links: Sequence[MDP], relaxation: Relaxation, doubt: str
    ) -> None:
        self._arms = arms
        self._relaxation = relaxation
        self._groups = relaxation.by_arm()
        self._doubt = doubt
        self.bound: float = relaxation.bound
        """No scheduler earns more per slot in the long run. For one link it is the optimum."""
        self.scale = relaxation.scale
        """The size of the rewards, to which every tolerance is relative."""
        self.is_proved = not doubt
        """False if the bound is only an estimate, since a cap or an iteration was not proved."""
        self.prices: Floats = np.array(
            [relaxation.prices_of(group)[TRANSMISSIONS] for group in self._groups]
        )
        """What each link pays for a transmission."""
        self.multipliers: dict[str, Floats] = {}
        """By each constraint's name, for each link: the reward that one unit more would buy."""
        self.links = list(links)
        """Each link's `MDP`. Equal links share one."""
        warn_unless_proved("The bound", doubt)

    @property
    def price(self) -> Any:
        """The price of a transmission."""
        return float(self.prices[0])

    def policy(self, link: int) -> Policy:
        """The link's best policy at its prices. It never sends on a channel that it sees OFF."""
        group = self._groups[link]
        arm = self._arms[link].arm
        if group.arm is arm:
            return self._relaxation.best[group].policy
        return best_policy(arm, self._relaxation.prices_of(group), Budget(SECONDS)).policy

    def decisions(self, link: int) -> Decisions:
        """For each state, the Lagrangian index, and the best actions that idle and that send."""
        policy = self.policy(link)
        ranking = policy.ranking(self._relaxation.prices_of(self._groups[link]))
        sends = policy.arm.sends[:, None]
        sending = np.where(sends, ranking, -np.inf)
        idling = np.where(sends, -np.inf, ranking)
        advantage = sending.max(axis=0) - idling.max(axis=0)
        is_ready = self.links[link].is_ready
        played = self._arms[link].played
        return Decisions(
            np.where(is_ready, self.prices[link] + advantage, np.nan),
            played[idling.argmax(axis=0)],
            played[np.where(is_ready, sending.argmax(axis=0), sends.argmax())],
        )

    def action_values(self, link: int, costs: Sequence[str]) -> tuple[Floats, Floats]:
        """The Q-function of a best policy at the link's prices, and those of these costs under it.

        They are [action, state] and [cost, action, state], over the actions of `played`. Where the
        optimum mixes policies, they are of the one that costs least, which keeps even a limit of 0.
        """
        prices = self._relaxation.prices_of(self._groups[link])
        dearer = {**prices, **{cost: _TIE_BREAKING * prices[cost] for cost in costs}}
        policy = best_policy(
            self._arms[link].arm, dearer, Budget(SECONDS), self.policy(link)
        ).policy
        return policy.ranking(prices), np.array([policy.cost_ranking(cost) for cost in costs])

    def played(self, link: int) -> Ints:
        """For each action of the solver's, its number in the link's `actions`."""
        return self._arms[link].played

    def best_actions(self, link: int) -> Ints:
        """The action of `policy` in each state, as its number in the link's `actions`."""
        return self._arms[link].played[self.policy(link).actions]

    @functools.cached_property
    def index(self) -> list[Floats]:
        """For each link, the Lagrangian index of each state; NaN where it cannot send."""
        by_group = {group: self.decisions(group.members[0]).index for group in set(self._groups)}
        return [by_group[group] for group in self._groups]

    @property
    def caps(self) -> dict[str, int]:
        """The highest cap of each quantity that reaches its cap on some link."""
        caps: dict[str, int] = {}
        for link in self._distinct():
            for name, cap in link.caps.items():
                if np.abs(link.values[:, link.names.index(name)]).max() >= cap:
                    caps[name] = max(cap, caps.get(name, 0))
        return caps

    def _distinct(self) -> dict[MDP, list[int]]:
        numbers: dict[MDP, list[int]] = {}
        for number, link in enumerate(self.links):
            numbers.setdefault(link, []).append(number)
        return numbers

    def _name_of(self, link: int) -> str:
        return str(link)

    def _notes(self) -> list[str]:
        return [f"It is not proved: {self._doubt}."] if self._doubt else []

    def _lines_on_links(self) -> list[str]:
        distinct = self._distinct()
        shown = list(distinct.items())[:_MOST_LINES]
        is_quick = sum(len(link.values) for link, _ in shown) <= MOST_STATES_FOR_WHITTLE
        lines = []
        for link, numbers in shown:
            verdict = "ask for .indexable, which takes a while"
            if is_quick or "whittle" in vars(link):
                verdict = "indexable" if link.indexable else "not indexable"
            noun = "links" if len(numbers) > 1 else "link"
            names = checks.listed(list(map(self._name_of, numbers)), 5)
            lines.append(f"- {noun} {names}: {len(link.values):,} states, {verdict}")
        if len(distinct) > len(shown):
            lines.append(f"- and {len(distinct) - len(shown):,} more kinds of link")
        return lines

    def __repr__(self) -> str:
        low = self.prices.min()
        high = self.prices.max()
        price = f"a price of {low:.4g}" if low == high else f"prices from {low:.4g} to {high:.4g}"
        claim = "The long-run reward is at most"
        if not self.is_proved:
            claim = "An estimate of the bound on the long-run reward is"
        caps = ", ".join(f"{name} {cap:,}" for name, cap in list(self.caps.items())[:_MOST_LINES])
        heading = [
            f"{claim} {self.bound:.5g}, at {price} per transmission.",
            f"A link's state: {', '.join(self.links[0].states)}. Caps: {caps or 'none'}.",
        ]
        return "\n".join([*heading, *self._lines_on_links(), *self._notes()])

    def plot(
        self,
        x: str,
        y: str | None = None,
        link: int = 0,
        ax: "Axes | None" = None,
        **fixed: ArrayLike,
    ) -> "Axes | Figure":
        """Draw where a link sends at its price, and what it chooses. Without `y`, draw its index.

        Args:
            x: A quantity of the link's state, such as "age".
            y: Another, such as "charge".
            link: The link's number.
            ax: Matplotlib axes to draw on.
            fixed: Values of the other quantities. Default: the most usual with which it can send.

        Returns:
            `ax` if it was given, or the figure.
        """
        link = checks.whole("link", link, 0, len(self.links) - 1)
        view = LinkPolicyView(
            self._name_of(link),
            self.links[link],
            self.decisions(link),
            self.policy(link).shares,
            float(self.prices[link]),
        )
        return plot_link(view, x, y, fixed, ax)


@contextlib.contextmanager
def _explaining_lower_limits(settings: Settings) -> Iterator[None]:
    """Two kinds of `at_least` defeat the solver for reasons of their own."""
    network = settings.network
    lower = {limit.quantity for limit in network.constraints if limit.at_least is not None}
    try:
        yield
    except InfeasibleError as error:
        if "sent" in lower and network.channel_known and not network.is_always_on:
            error.args = (f"{error} A scheduler sends only where it sees the channel ON.",)
        raise
    except UnsolvableError as error:
        if "age" not in lower or isinstance(error, OverBudgetError):
            raise
        raise UnsolvableError(
            "The solver cannot prove a bound under a lower limit on age, since ever rarer and "
            "longer silences keep that too. To make a link send less, limit 'sent' from above"
        ) from error


class UserLimit(NamedTuple):
    """One multiplier's limit: the sum of sign x average over some links is at most `most`."""

    constraint: Constraint
    links: Sequence[int]
    most: float
    is_zero: bool
    size: float  # What an excess is relative to.
    costliest: float  # The most that one link can add in a slot.
    multiplier: float
    least_multiplier: float  # One that makes the limit worth a small share of the links' reward.


class Solution(ArmsSolution):
    """The solution of an env."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.constraints = settings.network.all_constraints
        with advising_to_train(), _explaining_lower_limits(settings):
            solved = solve_network(settings, settings.may_waste)
            doubt = why_unproved(solved.relaxed, is_optimum=settings.links_are_free)
        self.rows = solved.rows
        mdps = solved.relaxed.mdps
        arms = [mdp.capped_arm(may_waste=False) for mdp in mdps]
        super().__init__(arms, mdps, solved.relaxed.relaxation, doubt)
        self._solved = solved
        self.multipliers = solved.multipliers(self.constraints)
        self.shown_hidden = mdps[0].shown_hidden
        """The hidden quantities that count as known. With any, the bound is no optimum."""

    @property
    def user_limits(self) -> list[UserLimit]:
        """Links that are equal in all respects share one."""
        arms = [capped.arm for capped in self._arms]
        by_name = {constraint.name: constraint for constraint in self.constraints}
        return [
            UserLimit(
                by_name[limit.name],
                limit.arms,
                limit.most,
                limit.is_zero(arms),
                limit.size(arms),
                max(float(np.abs(arms[link].costs[limit.cost]).max()) for link in limit.arms)
                or 1.0,
                float(price),
                _LEAST_WORTH * self.scale * len(limit.arms) / len(arms) / limit.size(arms),
            )
            for limit, price in zip(self._solved.limits, self._relaxation.prices, strict=True)
            if limit.name
        ]

    def repriced(self, multipliers: Floats) -> "Solution":
        """For `action_values` at other multipliers of the `user_limits`. Its bound is stale."""
        prices = self._relaxation.prices.copy()
        prices[[bool(limit.name) for limit in self._solved.limits]] = multipliers
        twin = copy.copy(self)
        twin._relaxation = self._relaxation._replace(prices=prices)
        return twin

    @property
    def price(self) -> Any:
        """The price of a transmission: one number under `AtMost`, and else one for each link."""
        is_shared = isinstance(self.settings.network.interference, AtMost)
        return super().price if is_shared else self.prices

    def _name_of(self, link: int) -> str:
        return self.settings.network.names[link]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.shown_hidden:
            notes.append(f"Hidden states count as known: {self.shown_hidden}.")
        for name, multipliers in self.multipliers.items():
            ends = dict.fromkeys(f"{end:.4g}" for end in (multipliers.min(), multipliers.max()))
            notes.append(f"The limit of {name!r} is kept, at a multiplier of {' to '.join(ends)}.")
        return notes


def _solve_arms(mdps: Sequence[MDP], at_most: int) -> ArmsSolution:
    arms = [arm_of(mdp) for mdp in mdps]
    capped = [CappedArm(arm, np.arange(len(arm.rewards)), []) for arm in arms]
    budget = Budget(SECONDS + 0.1 * len(set(arms)))
    relaxation = relax(arms, [Limit(TRANSMISSIONS, range(len(arms)), at_most)], budget)
    gap = 0.0
    for group, actions, arm_count in relaxation.mixture:
        lower = lower_value(capped[group.members[0]], actions, relaxation.prices_of(group), budget)
        gap += arm_count * (relaxation.best[group].upper - lower.charged)
    bracket = Bracket(relaxation.bound - gap, relaxation.bound, relaxation.scale)
    doubt = f"its values are lost in rounding, and it is only known to be {bracket}"
    if not bracket.is_within(WIDEST_ESTIMATE):
        raise UnsolvableError(f"There is no bound for these arms: {doubt}. Rescale the rewards.")
    return ArmsSolution(capped, mdps, relaxation, "" if bracket.is_within(TOLERANCE) else doubt)


def solve(
    env: EnvLike | Iterable[MDP] | None = None,
    at_most: int | None = None,
    *,
    arms: Iterable[MDP] | None = None,
) -> ArmsSolution:
    """Solve each link's Markov decision process: read off an env's mechanisms, or given as arms.

    Args:
        env: An env with one fixed network, whose links have finitely many states once ages and
            counters are capped. Or a list of arms, each an `MDP`.
        at_most: For arms, how many may send in a slot.
        arms: The list of arms, by that name.

    Returns:
        The `bound` on the long-run reward and whether it `is_proved`, the `price` of a
        transmission, the `multipliers` of any constraints, each link's `index`, and the `links`,
        each with its MDP and its Whittle indices. It has `plot`.

    Example:
        >>> battery = laes_gym.Battery(capacity=4, harvest=0.15)
        >>> network = laes_gym.Network(channels=[0.8], channel_known=False, mechanisms=[battery])
        >>> solution = laes_gym.theory.solve(gym.make("LAES-v0", network=network, age_penalty=0.1))
        >>> link = solution.links[0]
        >>> round(float(link.whittle[link.find(age=10, charge=3)]), 2)
        3.46
    """
    if env is not None and arms is not None:
        raise LaesError("solve takes an env or arms, and not both. Leave one out.")
    model = env if arms is None else arms
    if isinstance(model, MDP):
        model = [model]
    if isinstance(model, str) or not isinstance(model, Iterable):
        if at_most is not None:
            raise LaesError("An env has its own interference. Leave at_most out, or give arms.")
        return Solution(settings_of(model))
    mdps = list(model)
    if not mdps or not all(isinstance(mdp, MDP) for mdp in mdps):
        raise LaesError("The arms must be a list of one theory.MDP or more.")
    if at_most is None and len(mdps) > 1:
        raise LaesError("Say how many arms may send in a slot, as in solve(arms, at_most=1).")
    return _solve_arms(mdps, checks.whole("at_most", 1 if at_most is None else at_most))

"""The Lagrangian bound of a network's links, with caps that grow until they no longer matter.

A capped MDP is optimistic, so the bound holds at any caps. They are high enough once the policies
of the relaxed optimum earn about as much in the true model as they do in the capped one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.theory.mdp.bracket import AIM, TOLERANCE, WIDEST_ESTIMATE, Bracket
from laes_gym.theory.mdp.budget import UnsolvableError
from laes_gym.theory.mdp.lower_value import lower_value
from laes_gym.theory.mdp.relaxation import InfeasibleError, Limit, Relaxation, relax, relax_at
from laes_gym.theory.reading.link_mdp import LinkMDP
from laes_gym.theory.reading.reader import FIRST_AGE_CAP, Reader

# Where no lower value tells, a cap grows while it holds more than this share of the slots.
_NEGLIGIBLE_SHARE = 1e-6
# With more than this share at a cap that matters, a number says little about the true model.
_LARGE_SHARE = 1e-3
# Of the caps that may be the cause of a gap, one grows if it holds this much of the largest share.
_LIKELY_CAUSE = 1e-3
_LARGEST_AGE_CAP = 2**15
_MOST_COUNTER_VALUES = 512


class Problem(NamedTuple):
    """`links` has a row of `Reader.links` for each. With `prices`, none are searched for."""

    links: Floats
    limits: Sequence[Limit]
    may_waste: bool
    prices: Floats | None = None
    first_age_cap: int = FIRST_AGE_CAP
    aim: float = AIM


class LowCap(NamedTuple):
    """A cap that still matters, and the share of its link's slots that are spent at it."""

    link: int
    name: str
    share: float


class Relaxed(NamedTuple):
    """The bracket is on the relaxed optimum. Its lower end counts only if each MDP has one."""

    mdps: list[LinkMDP]
    relaxation: Relaxation
    bracket: Bracket
    low_caps: list[LowCap]
    last_change: float = 0.0  # Of the bound, when caps last grew.

    @property
    def doubt(self) -> str:
        """Why the bound may be false. It is empty if the bound is proved."""
        return doubt_in(self.mdps)


def doubt_in(mdps: Sequence[LinkMDP]) -> str:
    return next((doubt.describe(mdp.caps) for mdp in mdps for doubt in mdp.doubts), "")


def why_no_lower_value(mdps: Sequence[LinkMDP]) -> str:
    for mdp in mdps:
        if not mdp.has_lower_value:
            caps = ", ".join(
                f"{name!r} at {mdp.caps[name]:,}" for name in sorted(mdp.costly_quantities)
            )
            return f"no bound is known on how fast the costs grow beyond the cap of {caps}"
    return ""


def low_caps_of(
    mdp: LinkMDP, shares: Floats, ends_matter: bool, costs_matter: bool
) -> Iterator[tuple[str, float]]:
    """The quantities whose caps should grow, each with the share of the slots at its cap."""

    def shares_at(names: set[str]) -> dict[str, float]:
        reached = (name for name in sorted(names) if mdp.at_cap(name).any())
        return {name: max(float(shares[mdp.at_cap(name)].sum()), 0.0) for name in reached}

    suspects = [mdp.probability_sources] if ends_matter else []
    if costs_matter:
        suspects.append(mdp.costly_quantities)
    for names in suspects:
        by_name = shares_at(names)
        least_share = _LIKELY_CAUSE * max(by_name.values(), default=0)
        yield from ((name, share) for name, share in by_name.items() if share >= least_share)

    unproved = {name for doubt in mdp.doubts for name in doubt.names}
    if not mdp.has_lower_value:
        unproved |= mdp.costly_quantities
    for name, share in shares_at(unproved).items():
        if share > _NEGLIGIBLE_SHARE:
            yield name, share


def can_grow(mdp: LinkMDP, name: str) -> bool:
    if name in ("age", "packet_age", "since_seen"):
        return mdp.caps[name] < _LARGEST_AGE_CAP
    return mdp.value_count(name) < _MOST_COUNTER_VALUES


def _solved(
    reader: Reader, problem: Problem, mdps: list[LinkMDP], earlier: Relaxation | None
) -> Relaxed:
    """The bound at these caps, and the caps that keep it from being tight."""
    budget = reader.budget
    capped = [mdp.capped_arm(problem.may_waste) for mdp in mdps]
    arms = [arm for arm, _, _ in capped]
    if problem.prices is None:
        try:
            relaxation = relax(arms, problem.limits, budget, earlier)
        except InfeasibleError:
            if doubt := doubt_in(mdps):  # Only an optimistic MDP proves that.
                raise UnsolvableError(
                    f"The solver cannot tell whether the limits can be kept, since {doubt}"
                ) from None
            raise
    else:
        relaxation = relax_at(arms, problem.limits, problem.prices, budget, earlier)

    gap = relaxation.search_gap
    low_caps = []
    # If the whole gap is above the aim, one of its parts is above this.
    small_gap = problem.aim * relaxation.scale / (2 * len(relaxation.mixture))
    for group, actions, arm_count in relaxation.mixture:
        link = group.members[0]
        prices = relaxation.prices_of(group)
        # A limit that seems slack has no price, yet the caps must not hide that it is broken.
        tail_prices = {
            limit.cost: max(prices[limit.cost], relaxation.scale / limit.size(arms))
            for limit in (problem.limits[number] for number in group.limits)
            if limit.name
        }
        lower = lower_value(capped[link], actions, prices, budget, tail_prices)
        gap_of_ends = arm_count * (relaxation.best[group].upper - lower.at_worst_ends)
        gap_of_costs = arm_count * (lower.at_worst_ends - lower.charged)
        gap += gap_of_ends + gap_of_costs
        causes = low_caps_of(
            mdps[link], lower.shares, gap_of_ends > small_gap, gap_of_costs > small_gap
        )
        low_caps += [LowCap(link, name, share * min(arm_count, 1)) for name, share in causes]
    bracket = Bracket(relaxation.bound - gap, relaxation.bound, relaxation.scale)
    return Relaxed(mdps, relaxation, bracket, low_caps)


def _with_higher_caps(reader: Reader, problem: Problem, relaxed: Relaxed) -> list[LinkMDP] | None:
    is_settled = relaxed.bracket.is_within(problem.aim)
    if is_settled and not relaxed.doubt and not why_no_lower_value(relaxed.mdps):
        return None
    growing: dict[LinkMDP, set[str]] = defaultdict(set)
    for link, name, _ in relaxed.low_caps:
        if can_grow(relaxed.mdps[link], name):
            growing[relaxed.mdps[link]].add(name)
    larger = {
        mdp: reader.decided(problem.links[relaxed.mdps.index(mdp)], reader.raised_caps(mdp, names))
        for mdp, names in growing.items()
    }
    return [larger.get(mdp, mdp) for mdp in relaxed.mdps] if larger else None


def relax_with_caps(reader: Reader, problem: Problem) -> Relaxed:
    """If the budget ends while caps grow, the result is that of the last caps."""
    distinct: dict[bytes, LinkMDP] = {}
    for link in problem.links:
        if link.tobytes() not in distinct:
            distinct[link.tobytes()] = reader.first_mdp(link, problem.first_age_cap)
    relaxed = _solved(reader, problem, [distinct[link.tobytes()] for link in problem.links], None)
    try:
        while mdps := _with_higher_caps(reader, problem, relaxed):
            larger = _solved(reader, problem, mdps, relaxed.relaxation)
            change = abs(larger.bracket.upper - relaxed.bracket.upper)
            relaxed = larger._replace(last_change=change)
    except InfeasibleError:
        raise
    except UnsolvableError:
        pass
    return relaxed


def _no_end(relaxed: Relaxed, low_cap: LowCap) -> str:
    mdp = relaxed.mdps[low_cap.link]
    advice = "Cap it, or check that the link can deliver"
    if low_cap.name in ("age", "packet_age", "since_seen"):
        advice = "Check that the link can deliver, and that its age cost is not too steep"
    return (
        f"The solver finds no end to {low_cap.name!r} on link {low_cap.link}: it still matters "
        f"beyond {mdp.caps[low_cap.name]:,}. {advice}"
    )


def _check_estimate(relaxed: Relaxed) -> None:
    """Refuse an estimate that is mostly made at a cap, and is known to depend on it."""
    has_moved = relaxed.last_change > WIDEST_ESTIMATE * relaxed.bracket.scale
    for low_cap in relaxed.low_caps:
        doubts = relaxed.mdps[low_cap.link].doubts
        is_periodic = any(doubt.is_periodic and low_cap.name in doubt.names for doubt in doubts)
        if low_cap.share > _LARGE_SHARE and (has_moved or is_periodic):
            raise UnsolvableError(_no_end(relaxed, low_cap))


def why_unproved(relaxed: Relaxed, is_optimum: bool) -> str:
    """Empty if the number is proved. Raises `UnsolvableError` if it is no good as an estimate.

    A bound only has to be true. An optimum also needs a policy that earns it.
    """
    bracket = relaxed.bracket
    if not bracket.is_within(WIDEST_ESTIMATE):
        worst = max(relaxed.low_caps, key=lambda low_cap: low_cap.share, default=None)
        is_useless = bracket.lower == -np.inf or (worst and worst.share > _LARGE_SHARE)
        if is_optimum or is_useless:
            cause = _no_end(relaxed, worst) if worst else "Its values are lost in rounding"
            number = "optimum" if is_optimum else "bound"
            raise UnsolvableError(f"{cause}. The {number} is {bracket}")
    unbounded = why_no_lower_value(relaxed.mdps)
    if relaxed.doubt or unbounded:
        _check_estimate(relaxed)
    if relaxed.doubt or not is_optimum:
        return relaxed.doubt
    if unbounded or bracket.is_within(TOLERANCE):
        return unbounded
    caps = {low.name: relaxed.mdps[low.link].caps[low.name] for low in relaxed.low_caps}
    listed = "".join(f", with {name!r} capped at {cap:,}" for name, cap in caps.items())
    return f"it is only known to be {bracket}{listed}"

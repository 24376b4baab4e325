"""The exact optimum of any small model, with caps that grow until its two values meet."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import run_keys
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.bracket import AIM, TOLERANCE
from laes_gym.theory.mdp.budget import Budget, OverBudgetError, UnsolvableError
from laes_gym.theory.mdp.joint import JointPolicy, joint_policy
from laes_gym.theory.reading.findings import Caps
from laes_gym.theory.reading.link_mdp import LinkMDP
from laes_gym.theory.reading.reader import Reader
from laes_gym.theory.solver.networks import SECONDS, check_solvable, interference_limits
from laes_gym.theory.solver.relaxed import (
    Problem,
    can_grow,
    doubt_in,
    relax_with_caps,
    why_no_lower_value,
    why_unproved,
)
from laes_gym.theory.verdicts import TooLargeError, refuse_hidden, why_not_met

_MOST_LINKS = 6
# The first caps are those that a link exceeds in this share of its slots when it is alone.
_FIRST_TAIL = 2e-3
_GROWTH = 1.4
# With more joint states than this, caps grow only until the optimum is proved.
_FEW_STATES = 20_000


class JointOptimum(NamedTuple):
    """`rows` has the row of the simulator's state for each quantity of the `mdps`."""

    mdps: list[LinkMDP]
    rows: Mapping[str, int]
    policy: JointPolicy
    why_unproved: str = ""

    @property
    def reward(self) -> float:
        return self.policy.bracket.upper


def _small_caps(mdp: LinkMDP, shares: Floats) -> Caps:
    """Those that the link seldom reaches when it is alone."""
    caps = dict(mdp.caps)
    for name in (name for name in caps if mdp.at_cap(name).any()):
        sizes = np.abs(mdp.values[:, mdp.names.index(name)])
        order = np.argsort(sizes)
        rank = int(np.searchsorted(np.cumsum(shares[order]), 1 - _FIRST_TAIL))
        usual = sizes[order[min(rank, len(order) - 1)]]
        caps[name] = min(caps[name], math.ceil(_GROWTH * (usual + 2)))
    return caps


def _higher_caps(mdp: LinkMDP) -> Caps:
    """For every cap that may keep the two values apart."""
    names = mdp.probability_sources | mdp.costly_quantities
    names |= {name for doubt in mdp.doubts for name in doubt.names}
    reached = (name for name in names if mdp.at_cap(name).any() and can_grow(mdp, name))
    return mdp.caps | {name: math.ceil(_GROWTH * mdp.caps[name]) for name in reached}


def _is_settled(optimum: JointOptimum, last_reward: float) -> bool:
    bracket = optimum.policy.bracket
    if doubt_in(optimum.mdps) or why_no_lower_value(optimum.mdps):  # It can only be an estimate.
        is_still = abs(optimum.reward - last_reward) <= TOLERANCE * bracket.scale
        return is_still and bracket.is_within(TOLERANCE)
    return bracket.is_within(AIM if optimum.policy.policy.size < _FEW_STATES else TOLERANCE)


def _optimum(reader: Reader) -> JointOptimum:
    network = reader.settings.network
    links = reader.links(run_keys(0, 0))
    relaxed = relax_with_caps(reader, Problem(links, interference_limits(network), False))
    refuse_hidden(relaxed.mdps[0].shown_hidden)
    why_unproved(relaxed, is_optimum=False)  # Where the bound is refused, so is the optimum.
    solved = [relaxed.relaxation.best[group] for group in relaxed.relaxation.by_arm()]
    mean_terms = sum(float(best.policy.mean_sizes[0]) for best in solved)
    schedules = network.interference.schedules(network.links)

    def at_caps(caps: list[Caps]) -> JointOptimum:
        mdps = list(map(reader.decided, links, caps))
        arms = [mdp.capped_arm(may_waste=False) for mdp in mdps]
        policy = joint_policy(arms, schedules, mean_terms, reader.budget)
        return JointOptimum(mdps, reader.slots.rows, policy)

    try:
        shares = (best.policy.shares for best in solved)
        optimum = at_caps(list(map(_small_caps, relaxed.mdps, shares)))
    except OverBudgetError as error:
        raise TooLargeError("more time or memory for its joint states than is allowed") from error
    last_reward = math.inf
    with contextlib.suppress(UnsolvableError):
        while not _is_settled(optimum, last_reward):
            caps = list(map(_higher_caps, optimum.mdps))
            if caps == [mdp.caps for mdp in optimum.mdps]:
                break
            larger = at_caps(caps)
            if larger.policy.is_cut_short and _width(larger) > _width(optimum):
                break
            last_reward = optimum.reward
            optimum = larger
    return optimum


def _width(optimum: JointOptimum) -> float:
    return optimum.policy.bracket.upper - optimum.policy.bracket.lower


@functools.lru_cache(maxsize=2)
def joint_optimum(settings: Settings) -> JointOptimum:
    network = settings.network
    if network.links > _MOST_LINKS:
        raise TooLargeError(f"the joint states of {network.links:,} links")
    if any(rule.definition.reads("shared_random") for rule in network.rules):
        raise UnsolvableError(
            "The exact optimum needs links that draw apart, with no shared_random"
        )
    check_solvable(settings)
    with progress_bar("Finding the optimum", None) as advance:
        reader = Reader(settings, Budget(SECONDS, advance))
        optimum = reader.patiently(lambda: _optimum(reader))
    caps = {name: max(mdp.caps[name] for mdp in optimum.mdps) for name in optimum.mdps[0].caps}
    unmet = why_not_met(optimum.policy.bracket, caps)
    reason = doubt_in(optimum.mdps) or why_no_lower_value(optimum.mdps) or unmet
    return optimum._replace(why_unproved=reason)

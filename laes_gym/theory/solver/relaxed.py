"""The Lagrangian relaxation of any model: the prices, and caps that are high enough.

Interference is held on average only, and each transmission has a price. Any prices at or above 0
give a true bound. The best are found by cutting planes: each policy that a link has tried is a line
under its best reward.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.theory.solver.mdp import LinkMDP
from laes_gym.theory.solver.outcomes import UnsolvableError
from laes_gym.theory.solver.policies import Policy, Process, best_policy
from laes_gym.theory.solver.reader import Caps, Reader

TOLERANCE = 1e-4
_PRICE_TOLERANCE, _MOST_CUTS = 1e-6, 300
# Shares of the slots spent at a cap: too few to matter, and too many to trust the bound.
_NEGLIGIBLE, _OFTEN = 1e-6, 1e-3
_LARGEST_AGE_CAP, _LARGEST_CAP = 2**15, 512
Limits = Sequence[tuple[Sequence[int], float]]


@dataclasses.dataclass
class Group:
    """Equal links that are under the same limits, and so are solved once."""

    link: Floats
    members: list[int]
    limits: list[int]
    mdp: LinkMDP
    is_wasteful: bool
    policy: Policy | None = None
    price: float = 0.0

    @property
    def process(self) -> Process:
        return self.mdp.wasteful if self.is_wasteful else self.mdp.process

    def best_at(self, price: float) -> Policy:
        self.price, self.policy = price, best_policy(self.process, price, self.policy)
        return self.policy


class Relaxed(NamedTuple):
    bound: float
    prices: Floats  # One for each limit.
    groups: list[Group]

    def by_link(self) -> list[Group]:
        found = {member: group for group in self.groups for member in group.members}
        return [found[link] for link in range(len(found))]


def _size(bound: float, groups: Sequence[Group]) -> float:
    """That of the bound, unless its parts cancel."""
    parts = sum(len(it.members) * abs(it.policy.reward) for it in groups if it.policy)
    return max(abs(bound), 0.01 * parts, 1e-9)


def _priced(reader: Reader, groups: list[Group], room: Floats, prices: Floats) -> Relaxed:
    bound = float(prices @ room)
    for group in groups:
        policy = group.best_at(float(prices[group.limits].sum()))
        bound += len(group.members) * (policy.reward - group.price * policy.usage)
        reader.advance(0)
    return Relaxed(bound, prices, groups)


def _best_prices(reader: Reader, groups: list[Group], room: Floats, prices: Floats) -> Relaxed:
    from scipy import optimize, sparse

    pairs = [(at, limit) for at, group in enumerate(groups) for limit in group.limits]
    member = sparse.csr_array(
        (np.ones(len(pairs)), tuple(np.array(pairs, int).reshape(-1, 2).T)),
        shape=(len(groups), len(room)),
    )
    counts, cuts = (
        np.array([len(it.members) for it in groups]),
        dict[tuple[int, float, float], Any](),
    )
    best = latest = _priced(reader, groups, room, prices)
    if (
        not prices.any()
        and ((counts * [it.best_at(0).usage for it in groups]) @ member <= room + 1e-9).all()
    ):
        return best
    for at, group in enumerate(groups):  # A link may never send, which bounds the prices.
        cuts[at, Policy(group.process, np.zeros(len(group.mdp.start), int)).reward, 0.0] = None
    for _ in range(_MOST_CUTS):
        cuts |= {
            (at, it.policy.reward, it.policy.usage): None
            for at, it in enumerate(groups)
            if it.policy
        }
        places, rewards, usages = np.array(list(cuts)).T
        chosen, size = (
            sparse.eye_array(len(groups), format="csr")[places.astype(int)],
            _size(best.bound, groups),
        )
        found = optimize.linprog(
            np.append(room, counts),
            -sparse.hstack([sparse.diags_array(usages) @ chosen @ member, chosen]),
            -np.maximum(rewards / size, -1e9),
            bounds=[(0, None)] * len(room) + [(None, None)] * len(groups),
        )
        if found.x is None or best.bound - found.fun * size <= _PRICE_TOLERANCE * size:
            break
        latest = _priced(reader, groups, room, size * np.maximum(found.x[: len(room)], 0))
        best = latest if latest.bound < best.bound else best
    return best if best is latest else _priced(reader, groups, room, best.prices)


def _next_caps(reader: Reader, group: Group) -> tuple[Caps, bool]:
    """Caps at which the link spends time are doubled. Also whether it is often at one of them."""
    mdp, caps, is_often = group.mdp, dict(group.mdp.caps), False
    assert group.policy is not None
    for name, cap in mdp.caps.items():
        at_cap = np.abs(mdp.values[:, mdp.names.index(name)]) >= cap
        share = float(group.policy.shares[at_cap].sum())
        if name == "since_seen":  # What matters is how much is forgotten there.
            share *= abs(group.link[reader.slots.columns["true_correlation"]]) ** cap
        elif share > _NEGLIGIBLE and reader.is_saturated(group.link, mdp, name, at_cap):
            continue
        if share > _NEGLIGIBLE:
            caps[name], is_often = 2 * cap, is_often or share > _OFTEN
            most = _LARGEST_AGE_CAP if name in ("age", "packet_age") else _LARGEST_CAP
            if caps[name] > most and share > _OFTEN:
                raise UnsolvableError(
                    f"The solver finds no end to {name!r} on link {group.members[0]}: it is often "
                    f"beyond {cap:,}, and still matters there. Cap it, or check that the link can "
                    "deliver"
                )
    return caps, is_often


def _grouped(reader: Reader, links: Floats, limits: Limits, is_wasteful: bool) -> list[Group]:
    under: list[list[int]] = [[] for _ in links]
    for place, (members, _) in enumerate(limits):
        for link in members:
            under[link].append(place)
    mdps, groups = dict[bytes, LinkMDP](), dict[Any, Group]()
    for number, link in enumerate(links):
        if (key := link.tobytes()) not in mdps:
            mdps[key] = reader.mdp(link, reader.first_caps(link))
            if (wider := reader.widened(mdps[key].caps)) != mdps[key].caps:
                mdps[key] = reader.mdp(link, wider)
        new = Group(link, [], under[number], mdps[key], is_wasteful)
        groups.setdefault((key, *under[number]), new).members.append(number)
    return list(groups.values())


def rough_prices(reader: Reader, links: Floats, limits: Limits, is_wasteful: bool) -> Floats:
    """The best prices under the first caps."""
    room = np.array([it[1] for it in limits], float)
    return _best_prices(reader, _grouped(reader, links, limits, is_wasteful), room, 0 * room).prices


def relax(
    reader: Reader, links: Floats, limits: Limits, is_wasteful: bool, prices: Floats | None = None
) -> Relaxed:
    """The bound for these links: at the best prices, unless some are given.

    Caps grow until the bound stops moving, and no link is often at a cap that matters.
    """
    groups, room = (
        _grouped(reader, links, limits, is_wasteful),
        np.array([it[1] for it in limits], float),
    )
    solve = _best_prices if prices is None else _priced
    found, before = solve(reader, groups, room, 0 * room if prices is None else prices), np.inf
    while True:
        wanted = [_next_caps(reader, group) for group in groups]
        is_still = abs(found.bound - before) < TOLERANCE * _size(found.bound, groups)
        growing = [
            (it, caps) for it, (caps, _) in zip(groups, wanted, strict=True) if caps != it.mdp.caps
        ]
        if not growing or (is_still and not any(is_often for _, is_often in wanted)):
            return found
        mdps: dict[Any, LinkMDP] = {}
        for group, caps in growing:
            key = (group.link.tobytes(), *caps.values())
            mdps[key] = mdps.get(key) or reader.mdp(group.link, caps)
            group.mdp, group.policy = mdps[key], None
        found, before = solve(reader, groups, room, found.prices), found.bound

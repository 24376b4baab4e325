"""The exact optimum of any model, by relative value iteration over the links' joint states.

Values are a tensor with an axis for each link, and each link's transitions act along its axis.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.terminal import progress_bar
from laes_gym.simulator.settings import Settings
from laes_gym.theory.optimum import TooLargeError
from laes_gym.theory.solver.mdp import LinkMDP
from laes_gym.theory.solver.outcomes import UnsolvableError
from laes_gym.theory.solver.reader import Caps, Reader
from laes_gym.theory.solver.relaxed import TOLERANCE, Group
from laes_gym.theory.solver.solution import relax_env

# Work is joint states times joint actions: for one sweep, and for all of them.
_MOST_LINKS, _MOST_A_SWEEP, _MOST_WORK = 6, 2e7, 3e10
_STEP, _GROWTH, _TAIL = 0.8, 1.4, 2e-3


class Joint(NamedTuple):
    """`choices` has a row of the links' actions for each number in `policy`."""

    reward: float
    reader: Reader
    links: list[LinkMDP]
    policy: Ints
    choices: Ints


class _Problem:
    def __init__(self, links: Sequence[LinkMDP], schedules: Any) -> None:
        self.links, self.shape = links, tuple(len(it.values) for it in links)
        self._prefixes = {
            tuple(row[:size])
            for row in schedules.astype(int).tolist()
            for size in range(len(links) + 1)
        }
        self.work = (
            math.prod(self.shape) * len(schedules) * math.prod(len(it.actions) // 2 for it in links)
        )
        if self.work > _MOST_A_SWEEP:
            raise TooLargeError(f"{math.prod(self.shape):,} joint states")

    def _options(
        self,
        values: Floats,
        act: Callable[[LinkMDP, int, Floats], Floats],
        done: tuple[int, ...] = (),
    ) -> Iterator[tuple[tuple[int, ...], Floats]]:
        """For each joint action, the values once `act` has been applied along every axis."""
        if len(done) == len(self.links):
            yield done, values.reshape(self.shape)
            return
        link, sent = (
            self.links[len(done)],
            [it.actions[at]["sent"] for it, at in zip(self.links, done, strict=False)],
        )
        first = values.reshape(len(link.values), -1)
        for action, named in enumerate(link.actions):
            if (*sent, named["sent"]) in self._prefixes:  # The axis moves to the end.
                yield from self._options(act(link, action, first).T.copy(), act, (*done, action))

    def options(self, values: Floats, with_rewards: bool = True) -> Any:
        def act(link: LinkMDP, action: int, first: Floats) -> Any:
            return link.transitions[action] @ first + with_rewards * link.rewards[:, action, None]

        return self._options(values, act)

    def best(self, values: Floats, with_rewards: bool = True) -> Any:
        return functools.reduce(np.maximum, (it for _, it in self.options(values, with_rewards)))

    def solve(self, spend: Callable[[float], None]) -> tuple[float, Floats]:
        """It ends once every state's gain stands still, and no action leads to a higher one."""
        start = functools.reduce(np.multiply.outer, (it.start for it in self.links))
        values = before = np.zeros(self.shape)
        while True:
            spend(self.work + 10_000)
            gains = self.best(values) - values
            reward = float((start * gains).sum())
            tolerance = 0.1 * TOLERANCE * max(abs(reward), 0.01 * np.abs(gains).max())
            is_still = np.abs(gains - before).max() <= 1e-3 * tolerance
            if np.ptp(gains) <= tolerance or (
                is_still and (self.best(gains, False) <= gains + 0.01 * tolerance).all()
            ):
                return reward, values
            values, before = values + _STEP * (gains - reward), gains


def _small_caps(group: Group) -> Caps:
    """Those that the link seldom reaches when it is alone."""
    mdp, caps = group.mdp, dict(group.mdp.caps)
    for name, cap in mdp.caps.items():
        sizes = np.abs(mdp.values[:, mdp.names.index(name)]).astype(int)
        shares = np.bincount(sizes, group.policy.shares)  # type: ignore[union-attr]
        if sizes.max() >= cap:
            caps[name] = min(cap, int(np.searchsorted(np.cumsum(shares), 1 - _TAIL)) + 2)
    return caps


def links_are_free(settings: Settings) -> bool:
    """Whether all links may send at once. Each then plays its own best policy."""
    return (
        settings.network.interference.most_at_once(settings.network.links) == settings.network.links
    )


@functools.lru_cache(maxsize=2)
def joint_optimum(settings: Settings) -> Joint:
    """Caps grow until the optimum stands still."""
    network, left = settings.network, _MOST_WORK
    if network.links > _MOST_LINKS:
        raise TooLargeError(f"the joint states of {network.links:,} links")
    if any(rule.definition.reads("shared_random") for rule in network.rules):
        raise UnsolvableError(
            "The exact optimum needs links that draw apart, with no shared_random"
        )
    reader, relaxed = relax_env(settings, is_wasteful=False)
    groups, schedules = relaxed.by_link(), network.interference.schedules(network.links)

    def problem(growth: float) -> _Problem:
        links = []
        for group in groups:
            caps = {name: math.ceil(growth * it) for name, it in _small_caps(group).items()}
            links.append(reader.mdp(group.link, reader.widened(caps)))
        return _Problem(links, schedules)

    with progress_bar("Finding the optimum", None) as advance:

        def spend(work: float) -> None:
            nonlocal left
            advance(0)
            if (left := left - work) < 0:
                raise TooLargeError("too many sweeps over the links' joint states")

        growth, larger = _GROWTH, problem(_GROWTH)  # One that is too large is refused at once.
        before = problem(1).solve(spend)[0]
        while True:
            reward, values = larger.solve(spend)
            if abs(reward - before) <= 5 * TOLERANCE * max(abs(reward), 1e-6):
                break
            before, larger = reward, problem(growth := growth * _GROWTH)
    best, policy, choices = np.full(values.shape, -np.inf), np.zeros(values.shape, np.int64), []
    for number, (actions, worth) in enumerate(larger.options(values)):
        policy[worth > best + 1e-12 * np.abs(worth)], best = number, np.maximum(best, worth)
        choices.append(actions)
    return Joint(reward, reader, list(larger.links), policy, np.array(choices))

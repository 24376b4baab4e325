"""The solver: against another package and against training, and as a model grows."""

import contextlib
import copy
import functools
import io
from typing import Any

import gymnasium as gym
import numpy as np

from laes_agents import LAES, SolvedIndex, train
from laes_gym import AtMost, Battery, Network, theory

from .agents import evaluating, fading
from .timing import Rows, peak_megabytes, quickest, seconds


def batteries(chances: Any, capacity: int = 4, harvest: float = 0.15, **more: Any) -> Any:
    network = Network(
        channels=chances,
        interference=AtMost(max(1, len(chances) // 10)),
        channel_known=False,
        mechanisms=[Battery(capacity, harvest)],
    )
    return gym.make("LAES-v0", network=network, age_penalty=0.1, action="weight", **more)


def _their_indices(link: Any) -> Any:
    import markovianbandit

    matrices = (it.toarray() for it in link.transitions)
    with contextlib.redirect_stdout(io.StringIO()):
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*matrices, *link.rewards.T)
        return bandit.whittle_indices()


def _our_indices(link: Any) -> Any:
    return copy.copy(link).whittle  # A link keeps its indices, so a copy is asked.


def indices() -> Rows:
    for capacity, target in ((4, "1.5"), (62, "0.25")):
        link = theory.solve(batteries([0.8], capacity)).links[0]
        works = (functools.partial(it, link) for it in (_our_indices, _their_indices))
        ours, theirs = quickest(*works, repeats=3)
        measured = f"{ours / theirs:.2f} ({ours:.2f} / {theirs:.2f} s)"
        yield f"Whittle indices of {len(link.rewards):,} states / markovianbandit", measured, target


def solving() -> Rows:
    chances = fading().unwrapped.network.on_chances
    env = batteries(chances)
    (ours,) = quickest(lambda: theory.solve(env), repeats=3)
    theirs = seconds(lambda: train(env, progress=False))
    measured = f"{ours / theirs:.3f} ({ours:.1f} / {theirs:.0f} s)"
    yield "solve of ten links with batteries / train", measured, "0.1"
    env = batteries(chances, horizon=5000)
    ours, theirs = quickest(evaluating(env, SolvedIndex(env)), evaluating(env, LAES(env, 100)))
    yield "a slot with SolvedIndex / LAES's", f"{ours / theirs:.2f}", "2"


def solved(links: int, capacity: int) -> Any:
    return theory.solve(batteries(np.linspace(0.8, 0.3, links), capacity))


def growth() -> Rows:
    code = "from scripts.bench.solver import solved; solved{}"
    for label, sizes in (("states", [(1, 9), (1, 200)]), ("links", [(10, 4), (100, 4)])):
        states = [sum(len(it.rewards) for it in solved(*size).links) for size in sizes]
        small, large = quickest(*(functools.partial(solved, *it) for it in sizes), repeats=2)
        least, most = (peak_megabytes(code.format(it)) for it in sizes)
        work = f"solve at ten times the {label} ({states[1]:,} / {states[0]:,} states)"
        yield f"{work}: time", f"{large / small:.1f} ({large:.1f} / {small:.2f} s)", ""
        yield f"{work}: peak memory", f"{most / least:.2f} ({most:.0f} / {least:.0f} MB)", ""

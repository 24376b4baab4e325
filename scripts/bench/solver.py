"""The solver: against another package and against training, and as a model grows."""

import contextlib
import functools
import io
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse

from laes_agents import LAES, SolvedIndex, train
from laes_gym import AtMost, Battery, Network, theory
from laes_gym.base.arrays import Floats, Sparse
from laes_gym.simulator.settings import EnvLike
from laes_gym.theory.solver.networks import forget_solutions
from laes_gym.theory.solver.solution import ArmsSolution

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


def _their_indices(matrices: list[Floats], rewards: Floats) -> None:
    import markovianbandit

    with contextlib.redirect_stdout(io.StringIO()):
        markovianbandit.restless_bandit_from_P0P1_R0R1(*matrices, *rewards.T).whittle_indices()


def _indices_row(arm: str, matrices: list[Sparse], rewards: Floats, target: str) -> Rows:
    dense = [sparse.csr_array(matrix).toarray() for matrix in matrices]
    ours, theirs = quickest(
        lambda: theory.MDP(matrices, rewards).whittle,
        lambda: _their_indices(dense, rewards),
        repeats=3,
    )
    work = f"Whittle indices of {arm} of {len(rewards):,} states / markovianbandit"
    yield work, f"{ours / theirs:.2f} ({ours:.2f} / {theirs:.2f} s)", target


def indices() -> Rows:
    for capacity, target in ((4, "1.5"), (62, "0.3")):
        link = theory.solve(batteries([0.8], capacity)).links[0]
        yield from _indices_row("a sparse arm", link.transitions, link.rewards, target)
    rng = np.random.default_rng(0)
    matrices = list(rng.dirichlet(np.ones(1000), (2, 1000)))
    yield from _indices_row("a dense arm", matrices, rng.random((1000, 2)), "1.5")


def solved_anew(env: EnvLike) -> ArmsSolution:
    forget_solutions()
    return theory.solve(env)


def solving() -> Rows:
    chances = fading().unwrapped.network.on_chances
    env = batteries(chances)
    (ours,) = quickest(lambda: solved_anew(env), repeats=3)
    theirs = seconds(lambda: train(env, progress=False))
    measured = f"{ours / theirs:.3f} ({ours:.1f} / {theirs:.0f} s)"
    yield "solve of ten links with batteries / train", measured, "0.1"
    env = batteries(chances, horizon=5000)
    ours, theirs = quickest(evaluating(env, SolvedIndex(env)), evaluating(env, LAES(env, 100)))
    yield "a slot with SolvedIndex / LAES's", f"{ours / theirs:.2f}", "2"


def solved(links: int, capacity: int) -> Any:
    return solved_anew(batteries(np.linspace(0.8, 0.3, links), capacity))


def growth() -> Rows:
    code = "from scripts.bench.solver import solved; solved{}"
    for label, sizes in (("states", [(1, 9), (1, 200)]), ("links", [(10, 4), (100, 4)])):
        states = [sum(len(link.rewards) for link in solved(*size).links) for size in sizes]
        small, large = quickest(*(functools.partial(solved, *size) for size in sizes), repeats=2)
        least, most = (peak_megabytes(code.format(size)) for size in sizes)
        work = f"solve at ten times the {label} ({states[1]:,} / {states[0]:,} states)"
        yield f"{work}: time", f"{large / small:.1f} ({large:.1f} / {small:.2f} s)", ""
        yield f"{work}: peak memory", f"{most / least:.2f} ({most:.0f} / {least:.0f} MB)", ""

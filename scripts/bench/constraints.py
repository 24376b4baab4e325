"""What a limit on an average costs: in a slot, for the index, and for the solver."""

import functools

import gymnasium as gym
import numpy as np

from laes_agents import LAES, SolvedIndex
from laes_gym import AtMost, Choice, Constraint, LinkView, Mechanism, Network, State
from laes_gym.theory.solver.networks import forget_solutions
from laes_gym.toolkit import EnvLike

from .agents import evaluating, fading
from .solver import solved_anew
from .timing import Rows, quickest, ratio


class PowerLevels(Mechanism):
    level = Choice(3)
    energy = State(0, observed=False)

    def success_probability(self, link: LinkView) -> float:
        return (0.3, 0.6, 0.95)[self.level]

    def after_slot(self, link: LinkView) -> None:
        self.energy = link.sent * (0.1, 1.0, 4.0)[self.level]


def _with_power(links: int, is_limited: bool, horizon: int = 5000) -> EnvLike:
    network = Network(
        channels=np.linspace(0.2, 0.9, links),
        interference=AtMost(links // 5),
        channel_known=False,
        mechanisms=[PowerLevels()],
        constraints=[Constraint("energy", at_most=0.15)] if is_limited else [],
    )
    return gym.make("LAES-v0", network=network, action="weight", horizon=horizon)


def _index_anew(env: EnvLike) -> SolvedIndex:
    forget_solutions()
    return SolvedIndex(env)


def constraints() -> Rows:
    envs = [fading(constraints=[Constraint("sent", at_most=0.15)]), fading()]
    limited, free = quickest(*(evaluating(env, LAES(env, 100)) for env in envs))
    yield "a slot with one constraint / without", f"{limited / free:.2f}", "1.2"

    envs = [_with_power(10, is_limited) for is_limited in (True, False)]
    limited, free = quickest(*(evaluating(env, SolvedIndex(env)) for env in envs))
    yield "a slot of SolvedIndex with one constraint / without", f"{limited / free:.2f}", "1.5"

    limited_env = _with_power(10, is_limited=True, horizon=1000)
    times = quickest(lambda: _index_anew(limited_env), lambda: solved_anew(limited_env), repeats=2)
    yield "building SolvedIndex with a limit on each of ten links / solve", ratio(*times), "5"

    envs.append(_with_power(100, is_limited=True))
    solving = (functools.partial(solved_anew, env) for env in envs)
    limited, free, hundred = quickest(*solving, repeats=2)
    measured = f"{limited / free:.1f} ({limited:.2f} / {free:.2f} s)"
    yield "solve of ten links with a limit each / without", measured, "5"
    yield "the same at 100 different links / at ten", f"{hundred / limited:.1f}", "15"

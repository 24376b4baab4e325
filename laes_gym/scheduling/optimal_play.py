"""The exact optimum's policy as weights: 1 for the links of the best schedule, and else 0."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import AGE, CHANNEL, ORIGIN, WEIGHT
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.scheduling.solved_play import JointPlay, PolicyPlay
from laes_gym.scheduling.weighers import KernelWeigher, Weigher
from laes_gym.simulator.settings import Settings
from laes_gym.theory.assumptions import assume_ages_are_the_state
from laes_gym.theory.base_model.optimum import AgeOptimum
from laes_gym.theory.rewards import optimum_of
from laes_gym.theory.solver.optimum import JointOptimum
from laes_gym.theory.solver.solution import Solution

_WORTH, _CAPS, _SLOPES, _SCHEDULES, _ROOM, _VALUES, _OUTCOMES = range(7)


@stage
def _weigh(table: Floats, block: Block) -> None:
    """The policy of `AgeMDP.deliveries`, on ages that are clipped to their caps.

    A set of links is a bit mask, by the links' own numbers.
    """
    worth = floats(table, _WORTH)
    caps = ints(table, _CAPS)
    slopes = floats(table, _SLOPES)
    schedules = ints(table, _SCHEDULES)
    room = ints(table, _ROOM)
    values = floats(table, _VALUES)
    outcomes = floats(table, _OUTCOMES)
    links = len(caps)
    count = len(schedules)
    place = np.empty(links, np.int64)
    delivering = np.empty(count)
    state = block.state
    for lane in range(len(block.keys)):
        on = 0
        for link in range(links):
            origin = int(state[ORIGIN, link, lane])
            place[origin] = link
            on |= (state[CHANNEL, link, lane] > 0) << origin
        for row in range(count):
            next_state = 0
            charged = 0.0
            for origin in range(links):
                is_served = schedules[row] >> origin & 1
                age = 1 if is_served else int(state[AGE, place[origin], lane]) + 1
                next_state = next_state * caps[origin] + min(age, caps[origin]) - 1
                charged += slopes[origin] * (age > caps[origin])
            delivering[row] = worth[next_state] - charged + values[row]
        best = -np.inf
        chosen = 0
        for row in range(count):
            expected = delivering[row]
            if len(outcomes):
                expected = 0.0
                for outcome in range(count - 1, -1, -1):
                    expected += outcomes[row * count + outcome] * delivering[outcome]
            if schedules[row] & ~on == 0 and room[row] & on == 0 and expected >= best:
                best = expected
                chosen = schedules[row]
        for origin in range(links):
            state[WEIGHT, place[origin], lane] = chosen >> origin & 1


class OptimalPlay(KernelWeigher):
    """For the base model."""

    kernel = staticmethod(_weigh)

    def __init__(self, settings: Settings) -> None:
        assume_ages_are_the_state(settings.network, "The exact optimum")
        optimum = optimum_of(settings)
        assert isinstance(optimum, AgeOptimum)
        mdp = optimum.mdp
        bits = 1 << np.arange(settings.network.links)
        caps = np.array(optimum.worth.shape, np.int64)
        schedules = (mdp.schedules @ bits, mdp.room @ bits, mdp.values)
        super().__init__(pack(optimum.worth, caps, optimum.slopes, *schedules, mdp.outcomes))


def optimal_play(settings: Settings) -> Weigher:
    """The optimal policy, by the quickest method that applies."""
    if not settings.is_one_network:
        raise LaesError(
            "The optimal policy is that of one network, and this env has another in each "
            "episode. Use a fixed network, or WhittleOracle."
        )
    if settings.network.ages_are_the_state:
        return OptimalPlay(settings)
    optimum = optimum_of(settings)
    if isinstance(optimum, Solution):
        return PolicyPlay(optimum)
    assert isinstance(optimum, JointOptimum)
    return JointPlay(settings, optimum)

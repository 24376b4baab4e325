"""The exact optimum's policy as weights: 1 for the links of the best schedule, and else 0."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import AGE, CHANNEL, MEAN, ORIGIN, WEIGHT
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.scheduling.solved_play import IndexPlay, JointPlay
from laes_gym.scheduling.weighers import KernelWeigher, Weigher
from laes_gym.simulator.settings import Settings
from laes_gym.theory.assumptions import ages_are_the_state
from laes_gym.theory.optimum import solve
from laes_gym.theory.solver.joint import joint_optimum, links_are_free
from laes_gym.theory.solver.solution import Solution, is_one_network

_WORTH, _CAPS, _SLOPES, _SCHEDULES, _OUTCOMES = range(5)


@stage
def _weigh(table: Floats, block: Block) -> None:
    """The best schedule is the one whose value and next ages are worth most."""
    worth, caps, slopes = floats(table, _WORTH), ints(table, _CAPS), floats(table, _SLOPES)
    schedules, outcomes = ints(table, _SCHEDULES), floats(table, _OUTCOMES)
    links, count = len(caps), len(schedules)
    place, gains = np.empty(links, np.int64), np.empty(count)
    state, weight = block.state, block.state[WEIGHT]
    for lane in range(len(block.keys)):
        on = 0
        for link in range(links):
            origin = int(state[ORIGIN, link, lane])
            place[origin] = link
            on |= (state[CHANNEL, link, lane] > 0) << origin
        for row in range(count):
            index, gain = 0, 0.0
            for origin in range(links):
                served = schedules[row] >> origin & 1
                age = 1 if served else int(state[AGE, place[origin], lane]) + 1
                index = index * caps[origin] + min(age, caps[origin]) - 1
                gain += served * state[MEAN, place[origin], lane]
                gain -= slopes[origin] * max(age - caps[origin], 0)
            gains[row] = gain + worth[index]
        best, chosen = -np.inf, 0
        for row in range(count):
            expected = 0.0 if len(outcomes) else gains[row]
            for outcome in range(count if len(outcomes) else 0):
                expected += outcomes[row * count + outcome] * gains[outcome]
            if schedules[row] & ~on == 0 and expected >= best:
                best, chosen = expected, schedules[row]
        for origin in range(links):
            weight[place[origin], lane] = chosen >> origin & 1


class OptimalPlay(KernelWeigher):
    kernel = staticmethod(_weigh)

    def __init__(self, settings: Settings) -> None:
        found = solve(settings.network, settings.age_penalty, settings.age_cost)
        masks = found.schedules @ (1 << np.arange(settings.network.links))
        caps = np.array(found.worth.shape, np.int64)
        super().__init__(pack(found.worth, caps, found.slopes, masks, found.outcomes))


def optimal_play(settings: Settings) -> Weigher:
    """The optimal policy, by the quickest method that applies."""
    if not is_one_network(settings):
        raise LaesError(
            "The optimal policy is that of one network, and this env has another in each "
            "episode. Use a fixed network, or WhittleOracle."
        )
    if ages_are_the_state(settings.network):
        return OptimalPlay(settings)
    # No scheduler sends on a channel that it sees to be OFF.
    own = settings.changed(action="weight", collisions=False)
    return IndexPlay(Solution(own), False) if links_are_free(own) else JointPlay(joint_optimum(own))

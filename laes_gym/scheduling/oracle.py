"""How a scheduler that is told the truth gets it in `predict`."""

from typing import Any

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.compiled.layout import AGE, CHANCE, CHANNEL, MEAN, ORIGIN
from laes_gym.network.network import Network
from laes_gym.scheduling.desk import Desk
from laes_gym.scheduling.scheduler import PLAYING, Scheduler
from laes_gym.simulator.simulator import Simulator


def _shows(simulator: Simulator, desk: Desk) -> bool:
    """Whether the observations on a desk are this simulator's present ones."""
    return (
        simulator.runs == desk.runs
        and bool((desk.slots == simulator.slot).all())
        and all(np.array_equal(simulator.field(it), desk.state[:, it]) for it in (CHANNEL, AGE))
    )


class Oracle(Scheduler):
    """Is told the true means and ON chances. Every table marks it.

    Where the truth differs between episodes or slots, `predict` asks the env that it was built on.
    """

    oracle = True

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self._simulator = getattr(getattr(env, "unwrapped", env), "simulator", None)

    def tell(self, desk: Desk) -> None:
        network, playing = self.settings.network, PLAYING.get()
        is_entered = playing is not None and playing.agent is self
        played = playing.simulator.settings if playing else self.settings
        is_fixed = isinstance(network, Network) and not network.values.move
        if is_fixed and not is_entered and played.network == network and not played.shuffle_links:
            desk.state[:, MEAN], desk.state[:, CHANCE] = network.draw(desk.blocks.keys[:1, 0])
            desk.state[:, ORIGIN] = range(network.links)
            return
        simulator = playing.simulator if playing and is_entered else self._simulator
        if playing and simulator is not playing.simulator:
            simulator = None
        if simulator is None or not (is_entered or _shows(simulator, desk)):
            raise LaesError(
                "This oracle cannot know the true means of the env that it is asked about. It can "
                "act in the very env that it was built on, or as an agent of its own in evaluate."
            )
        for field in (MEAN, CHANCE, ORIGIN):
            desk.state[:, field] = simulator.field(field)

"""Many nets of format 3 on one env at once: a block of runs, with another net in each lane."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from laes_agents.learned.gated_index import GatedIndex
from laes_agents.learned.inputs import DERIVED, declared, derived, env_table
from laes_gym.base.arrays import Floats, Keys, Singles
from laes_gym.compiled import layout
from laes_gym.evaluation.recording import mean_reward
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator, lanes_for

_LONGEST_EPISODE, _SNAPSHOTS = 2000, 40


class Population:
    """`layers` and `design` give the shape of the nets. Long episodes are cut short."""

    def __init__(
        self, settings: Settings, layers: Sequence[Singles], design: Mapping[str, Any]
    ) -> None:
        self.settings = settings.changed(horizon=min(settings.horizon, _LONGEST_EPISODE))
        self.lanes = lanes_for(settings)
        self.steps = self.lanes * self.settings.horizon
        scheduler = Scheduler(self.settings)
        scheduler.weigher = self._nets = GatedIndex(self.settings, layers, design, self.lanes)
        self._simulator = Simulator(
            self.settings.changed(memory=False),
            self.lanes,
            regret=False,
            memory=scheduler.remembers,
        )
        self._pipeline = self._simulator.pipeline(scheduler.decision_stages(self.settings))

    def _playing(self, nets: Floats, keys: Keys, stride: int) -> Iterator[None]:
        simulator, horizon = self._simulator, self.settings.horizon
        self._nets.weights[:] = np.atleast_2d(nets).T
        simulator.reset(keys)
        while simulator.slot < horizon:
            yield
            simulator.play(self._pipeline, min(stride, horizon - simulator.slot))

    def play(self, nets: Floats, keys: Keys) -> tuple[Floats, Floats]:
        """Each run's reward, and the fraction of its min_delivery that each link missed.

        `nets` is one flat vector of weights, or one for each run.
        """
        for _ in self._playing(nets, keys, self.settings.horizon):
            pass
        simulator, ratios = self._simulator, self.settings.network.min_delivery
        missed = np.zeros((self.lanes, 1))
        if ratios is not None:
            due = self.settings.horizon * ratios[simulator.row(layout.ORIGIN).astype(int)]
            missed = np.maximum(due - simulator.row(layout.DELIVERIES), 0) / np.maximum(due, 1e-9)
        return mean_reward(simulator), missed

    def samples(self, nets: Floats, keys: Keys) -> dict[str, Floats]:
        """The values that each quantity takes in these runs, in the links that could send."""
        simulator, own = self._simulator, declared(self.settings)
        table, found = env_table(self.settings, self._nets.remembers), []
        # An odd stride does not keep meeting the same phase of a short cycle.
        for _ in self._playing(nets, keys, self.settings.horizon // _SNAPSHOTS | 1):
            state = simulator.state[0]
            costs = self.settings.age_cost.cover(state[layout.AGE].max())
            rows = [state[it.row].ravel() for it in own.values()]
            every = np.vstack([derived(table, state, costs, simulator.slot), *rows])
            found.append(every[:, (state[layout.CHANNEL] * state[layout.CAN_SEND]).ravel() > 0])
        return dict(zip([*DERIVED, *own], np.hstack(found), strict=True))

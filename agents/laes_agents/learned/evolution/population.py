"""Many nets of format 4 on one env at once: a block of runs, with another net in each lane."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from laes_agents.learned.policy.format3_gated_index import GatedIndex
from laes_agents.learned.policy.format3_inputs import DERIVED, declared, derived, env_table
from laes_agents.learned.training import LONGEST_EPISODE
from laes_gym.base.arrays import Floats, Keys, Singles
from laes_gym.compiled import layout
from laes_gym.evaluation.recording import mean_reward
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator, lanes_for

_SAMPLES = 50_000  # Of links in slots, from which the inputs are scaled.


class Population:
    """`layers` and `design` give the shape of the nets. Long episodes are cut short."""

    def __init__(
        self, settings: Settings, layers: Sequence[Singles], design: Mapping[str, Any]
    ) -> None:
        self.settings = settings.changed(horizon=min(settings.horizon, LONGEST_EPISODE))
        self._design = design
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
        simulator = self._simulator
        horizon = self.settings.horizon
        self._nets.weights[:] = np.atleast_2d(nets).T
        simulator.reset(keys)
        while simulator.slot < horizon:
            yield
            simulator.play(self._pipeline, min(stride, horizon - simulator.slot))

    def play(self, nets: Floats, keys: Keys) -> tuple[Floats, Floats]:
        """Each run's reward, and the fraction by which it missed each limit, as [run, limit].

        `nets` is one flat vector of weights, or one for each run.
        """
        for _ in self._playing(nets, keys, self.settings.horizon):
            pass
        simulator = self._simulator
        network = self.settings.network
        own_order = np.argsort(simulator.row(layout.ORIGIN), axis=1)
        missed = [np.zeros((self.lanes, 1))]
        for constraint in network.all_constraints:
            debts = simulator.row(network.debt_of(constraint).row)
            sizes = constraint.sizes(network.links)
            debts = np.take_along_axis(debts, own_order, axis=1)[:, : len(sizes)]
            missed.append(np.maximum(debts, 0) / (self.settings.horizon * sizes))
        return mean_reward(simulator), np.hstack(missed)

    def samples(self, nets: Floats, keys: Keys) -> dict[str, Floats]:
        """The values that each quantity takes in these runs.

        Every slot gives a few links, so that no phase of a cycle is missed. Unless the net makes
        choices, only links that could send count.
        """
        simulator = self._simulator
        quantities = declared(self.settings)
        rng = np.random.default_rng(0)
        table = env_table(self.settings, self.settings, self._design)
        batches = []
        own_rows = np.array([quantity.row for quantity in quantities.values()], int)
        count = 1 + min(_SAMPLES, 10**7 // (len(quantities) + 1)) // self.settings.horizon
        for _ in self._playing(nets, keys, 1):
            state = simulator.state[0]
            costs = self.settings.age_cost.cover(state[layout.AGE].max())
            ready = state[layout.CHANNEL] * state[layout.CAN_SEND] + len(self._design["choices"])
            cells = rng.permutation(np.flatnonzero(ready))[:count]
            base = derived(table, state, costs, simulator.blocks.keys[0], simulator.slot)
            rows = state.reshape(len(state), -1)[own_rows[:, None], cells]
            batches.append(np.vstack([base[:, cells], rows]))
        return dict(zip([*DERIVED, *quantities], np.hstack(batches), strict=True))

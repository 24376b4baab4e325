"""A scheduler's knowledge of one run that happens outside the simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Pipeline, Stage
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.views import link_view
from laes_gym.scheduling.decision_state import DecisionState
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator import slot, stages
from laes_gym.simulator.arrivals import queue
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import known_weights, sample_networks

_ARRIVED = layout.ARRIVAL_PROBABILITY  # A live arrival has happened or not: it is 1 or 0.


@stage
def _queue_arrivals(table: Floats, block: Block) -> None:
    for number in range(block.state.shape[1]):
        link = link_view(block, number, 0)
        queue(link, link.true_arrival_probability)


class LiveState:
    """It runs the simulator's own stages on what is reported, in place of what would be drawn.

    `pending` is the schedule of a slot that has begun and not ended.
    """

    def __init__(
        self, settings: Settings, scheduler: Scheduler, weights: Floats | None, seed: int
    ) -> None:
        self._settings = settings
        self._scheduler = scheduler
        self.slot = 0
        self.pending: Bools | None = None
        rows = scheduler.extra_rows(settings)
        keys = run_keys(seed, 0)
        self._runs = DecisionState(settings, 1, scheduler.remembers, rows, seed, 0)
        self._runs.blocks.keys[0] = keys
        for row, values in sample_networks(settings, keys).items():
            self._runs.state[:, row] = values
        if weights is not None:
            self._runs.state[:, layout.AGE_WEIGHT] = known_weights(scheduler.settings, weights)
        self._own_names = scheduler.start_episodes(settings, self._runs.state, keys)

    @property
    def known(self) -> Floats:
        """A copy of the known rows, [1, row, link]."""
        return self._runs.known

    def _run(self, name: str) -> None:
        network = self._settings.network
        pipelines = self._runs.pipelines
        if name not in pipelines:
            beginning = [Stage(slot.probe_channels)] if network.channel_known else []
            beginning += [] if network.arrivals is None else [Stage(_queue_arrivals)]
            pipelines["begin"] = Pipeline(beginning)
            pipelines["end"] = Pipeline(
                stages.updating(self._settings, is_lossy=True, measures=False)
            )
        self._runs.slots[0] = self.slot
        self._runs.blocks.run(pipelines[name])

    def begin(self, on: Floats | None, arrived: Floats | None) -> Bools:
        """Choose the slot's schedule. Either array is None where it does not apply."""
        state = self._runs.state[0]
        filters = self._runs.blocks.filter_state
        self._settings.age_cost.check(int(state[layout.AGE].max()) + 1)
        before = state.copy(), filters.copy()
        try:
            state[layout.ON], state[_ARRIVED] = (
                0 if flags is None else flags for flags in (on, arrived)
            )
            self._run("begin")
            self.pending = self._scheduler.schedule(self._runs)[0]
        except BaseException:
            state[:], filters[:] = before
            raise
        return np.array(self.pending)

    def end(self, delivered: Floats, values: Floats) -> None:
        state = self._runs.state[0]
        state[layout.SENT] = self.pending
        state[layout.GETS_THROUGH] = delivered
        state[layout.VALUE] = values * self._settings.network.has_values
        self._run("end")
        self.slot += 1
        self.pending = None

    def _named_rows(self) -> dict[str, int]:
        rules = self._settings.network.rules
        kept = (layout.Access.KNOWN, layout.Access.OUTCOME)
        quantities = layout.QUANTITIES | rules.quantities
        rows = {
            name: quantity.row
            for name, quantity in quantities.items()
            if quantity.access in kept and quantity.form != layout.RATIO
        }
        own_rows = range(rules.rows, self._runs.state.shape[1])
        names = [*self._own_names, *map(str, range(len(own_rows)))]
        return (
            rows
            | {"value": layout.VALUE}
            | {f"scheduler {state}": row for state, row in zip(names, own_rows, strict=False)}
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "slot": self.slot,
            "rows": {name: self._runs.state[0, row] for name, row in self._named_rows().items()},
            "filter_state": self._runs.blocks.filter_state,
            "pending": self.pending,
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Formats 1 and 2 hold the first rows by position. Missing posteriors are rebuilt."""
        links = self._settings.network.links
        state = self._runs.state[0]
        self.slot = checks.whole("slot", stored["slot"], 0)
        if "rows" in stored:
            rows = self._named_rows()
            if differing := sorted(set(rows) ^ set(stored["rows"])):
                raise LaesError(
                    f"This agent's state differs from the saved one's in "
                    f"{checks.listed(differing)}. Pass the agent that it was saved with."
                )
            for name, row in rows.items():
                state[row] = stored["rows"][name]
        else:
            known = np.array(stored["known"], float).reshape(-1, links)
            state[: len(known)] = known
            state[layout.CAN_SEND] = state[layout.WAITING]
        filters = self._runs.blocks.filter_state
        saved = stored.get("filter_state", stored.get("notes", []))
        if filters.size and np.size(saved):
            filters[:] = saved
        if stored["pending"] is not None:
            self.pending = np.array(stored["pending"], bool).reshape(links)

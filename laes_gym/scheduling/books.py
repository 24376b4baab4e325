"""A scheduler's knowledge of one run that happens outside the simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.layout import AGE, AGE_WEIGHT, WAITING
from laes_gym.scheduling.desk import Desk
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.knowledge import dequeue, observe, probe, queue, receive
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import known_weights


@kernel
def _begin(known: Floats, on: Floats, arrived: Floats) -> None:
    for link in range(len(on)):
        probe(known, link, on[link])
    for link in range(len(arrived)):
        queue(known, link, arrived[link])


@kernel
def _end(
    known: Floats, tried: Bools, delivered: Floats, values: Floats, hidden: bool, queued: bool
) -> None:
    for link in range(len(tried)):
        receive(known, link, delivered[link], values[link])
        if hidden:
            observe(known, link, 1.0 if tried[link] else 0.0, delivered[link])
        if queued:
            dequeue(known, link, delivered[link])


class Books:
    """`pending` is the schedule of a slot that has begun and not ended."""

    def __init__(
        self, settings: Settings, scheduler: Scheduler, weights: Floats | None, seed: int
    ) -> None:
        self._settings, self._scheduler, self.slot = settings, scheduler, 0
        self.pending: Bools | None = None
        self._desk = Desk(settings, 1, scheduler.remembers, seed, 0)
        self._desk.blocks.keys[0] = run_keys(seed, 0)
        self.known[WAITING] = settings.network.arrivals is None
        if weights is not None:
            self.known[AGE_WEIGHT] = known_weights(scheduler.settings, weights)

    @property
    def known(self) -> Floats:
        """A view of the known fields, [field, link]."""
        known: Floats = self._desk.known[0]
        return known

    def begin(self, on: Floats, arrived: Floats) -> Bools:
        """Choose the slot's schedule. Either array is empty where it does not apply."""
        known, notes = self.known, self._desk.blocks.notes
        if self._settings.has_user_code:
            self._settings.age_cost.check(int(known[AGE].max()) + 1)
        before = known.copy(), notes.copy()
        try:
            _begin(known, on, arrived)
            self._desk.slots[0] = self.slot
            self.pending = self._scheduler.schedule(self._desk)[0].copy()
        except BaseException:
            known[:], notes[:] = before
            raise
        return np.array(self.pending)

    def end(self, delivered: Floats, values: Floats) -> None:
        assert self.pending is not None
        network = self._settings.network
        hidden, queued = not network.channel_known, network.arrivals is not None
        _end(self.known, self.pending, delivered, values, hidden, queued)
        self.slot, self.pending = self.slot + 1, None

    def document(self) -> dict[str, Any]:
        notes = self._desk.blocks.notes
        return {"slot": self.slot, "known": self.known, "notes": notes, "pending": self.pending}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Format 1 has only the first known fields. Missing notes start from the counts."""
        links, notes = self._settings.network.links, self._desk.blocks.notes
        known = np.array(stored["known"], float).reshape(-1, links)
        self.known[: len(known)], self.slot = known, checks.whole("slot", stored["slot"], 0)
        if notes.size and np.size(stored.get("notes", [])):
            notes[:] = stored["notes"]
        if stored["pending"] is not None:
            self.pending = np.array(stored["pending"], bool).reshape(links)

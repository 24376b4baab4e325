"""The simulator behind the env of an agent that is written in Python."""

import copy
from typing import Any

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.compiled import layout
from laes_gym.compiled.draws import CHANNEL_DRAW, run_keys, uniforms
from laes_gym.envs.batch import Batch
from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.recording import Metrics, Recorder
from laes_gym.network.network import Network
from laes_gym.simulator.slot import TIE_NUDGE

_NO_WEIGHT = 1e-100  # Less than any that an action can give a link which may send.
_TIE_SAMPLES = 20  # The slots of a run in which ties are looked for.


class RecordedBatch(Batch):
    """Plays the runs that it is `pinned` to, whatever seed it is reset with, and records them."""

    def __init__(self, spec: AgentSpec, runs: int, watched_run: int | None) -> None:
        super().__init__(
            spec.settings, runs, measures=True, tails=spec.tails, watched_run=watched_run
        )
        self._warmup = spec.warmup
        self._tie_interval = max(1, spec.settings.horizon // _TIE_SAMPLES)
        self.copies: int | None = 0
        """How many the agent has made of it in this run. None in such a copy."""
        self.got_flags = False
        """Whether its first action was of integers 0 and 1, where the space is one of floats."""
        self.pinned = np.zeros(runs, np.uint64)
        self.recorded: Metrics | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy that an agent makes gets a future of its own, so that it shows nothing ahead."""
        state = super().__getstate__()
        if self.copies is None:
            return state
        self.require_new_future("A copy of the env, which the agent makes,")
        self.copies += 1
        keys = run_keys(self.pinned, self.copies)
        blocks = copy.deepcopy(self.blocks)
        blocks.keys[:] = self.by_block(keys)
        if not self.settings.network.channel_known and hasattr(self, "_tried_in"):
            blocks.state[:, layout.ON] = self.by_block(self._hidden_channels_anew(keys))
        own = {"blocks": blocks, "state": blocks.state, "totals": blocks.totals}
        return state | own | {"pinned": keys, "copies": None}

    def _hidden_channels_anew(self, keys: Keys) -> Bools:
        """This slot's are drawn already. So they are drawn again, from what tries have shown."""
        network = self.settings.network
        correlations = self.row(layout.TRUE_CORRELATION)
        if isinstance(network, Network):
            correlations = network.channels.correlations()[self.row(layout.ORIGIN).astype(int)]
        steady = self.row(layout.ON_PROBABILITY)
        tried_in = self.by_run(self._tried_in)
        fading = np.where(tried_in < 0, 0, correlations ** (self.slot - tried_in))
        beliefs = steady + (self.by_run(self._found_on) - steady) * fading
        return np.asarray(uniforms(keys, self.slot, network.links, CHANNEL_DRAW) < beliefs)

    def reset(self, keys: Keys) -> None:
        super().reset(self.pinned)
        # For each link, the slot of its last try and what that found.
        self._tried_in = np.full(self.state[:, layout.ON].shape, -1)
        self._found_on = np.zeros(self._tried_in.shape)
        self._recorder = Recorder(self, self._warmup)
        self._contested = np.zeros(self.runs)
        self._tied = np.zeros(self.runs)

    @property
    def tied_share(self) -> Floats:
        """Of the sampled slots in which some link had to wait, the share that a tie decided."""
        return self._tied / np.maximum(self._contested, 1)

    def _note_ties(self) -> None:
        weights = self.row(layout.WEIGHT)
        sent = self.row(layout.SENT) > 0
        best_waiting = np.where(sent, 0, weights).max(axis=1, keepdims=True)
        is_contested = best_waiting[:, 0] > _NO_WEIGHT
        equals_it = np.abs(weights - best_waiting) <= 2 * TIE_NUDGE * best_waiting
        self._contested += is_contested
        self._tied += is_contested & (sent & equals_it).any(axis=1)

    def rekey(self, keys: Keys) -> None:
        """Only a copy gets a new future. The run that is being recorded stays pinned."""
        if self.copies is None:
            super().rekey(keys)

    def step(self, actions: Any, batch: tuple[int, ...]) -> Any:
        hidden = None if self.settings.network.channel_known else self.state[:, layout.ON].copy()
        stepped = super().step(actions, batch)
        if hidden is not None:
            tried = self.state[:, layout.SENT] > 0
            np.copyto(self._tried_in, self.slot - 1, where=tried)
            np.copyto(self._found_on, hidden, where=tried)
        if self.slot == 1 and self.settings.action == "priority":
            as_array = np.asarray(actions)
            self.got_flags = as_array.dtype.kind in "biu" and as_array.min() >= 0
        if self.slot % self._tie_interval == 0 and self.settings.action in ("priority", "weight"):
            self._note_ties()
        if self.slot == self._recorder.due:
            self._recorder.record_if_due()
            if self._recorder.is_done and self.recorded is None:
                self.recorded = self._recorder.metrics()
        return stepped

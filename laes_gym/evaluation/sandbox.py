"""Where an agent written in Python plays: fresh copies of it, on runs that are recorded."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.envs.batch import Batch
from laes_gym.envs.single import LaesEnv
from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.recording import Metrics, Recorder
from laes_gym.evaluation.sb3 import one_torch_thread
from laes_gym.scheduling.truth import ACTIVE_RUNS, ActiveRuns
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.slot import TIE_NUDGE

# Random generators are global, so agents written in Python take turns within a process.
_python_turn = threading.RLock()
_NO_WEIGHT = 1e-100  # Less than any that an action can give a link which may send.
_OWN = ("simulator", "render_mode", "_renderer", "_spec", "action_space", "observation_space")


class RecordedBatch(Batch):
    """Plays the runs that it is `pinned` to, whatever seed it is reset with, and records them."""

    def __init__(self, settings: Settings, runs: int, warmup: int, watched_run: int | None) -> None:
        super().__init__(settings, runs, measures=True, watched_run=watched_run)
        self._warmup = warmup
        self.got_flags = False
        """Whether its first action was of integers 0 and 1, where the space is one of floats."""
        self.pinned = np.zeros(runs, np.uint64)
        self.recorded: Metrics | None = None

    def reset(self, keys: Keys) -> None:
        super().reset(self.pinned)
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
        equals_it = np.isclose(weights, best_waiting, rtol=2 * TIE_NUDGE, atol=0)
        self._contested += is_contested
        self._tied += is_contested & (sent & equals_it).any(axis=1)

    def rekey(self, keys: Keys) -> None:
        """Only a copy gets a new future. The run that is being recorded stays pinned."""
        active = ACTIVE_RUNS.get()
        if active is None or active.simulator is not self:
            super().rekey(keys)

    def step(self, actions: Any, batch: tuple[int, ...]) -> Any:
        stepped = super().step(actions, batch)
        if self.slot == 1 and self.settings.action == "priority":
            as_array = np.asarray(actions)
            self.got_flags = as_array.dtype.kind in "biu" and as_array.min() >= 0
        if self.slot == self._recorder.due:
            self._recorder.record_if_due()
            if self.settings.action in ("priority", "weight"):
                self._note_ties()
            if self._recorder.is_done and self.recorded is None:
                self.recorded = self._recorder.metrics()
        return stepped


class AgentSandbox:
    """The user's own env is lent `batch` as its simulator, so an agent that looks at that env sees
    the run that it is playing. Wrappers around it are copied with the agent.
    """

    def __init__(self, spec: AgentSpec, runs: int, row: int = 0) -> None:
        """`row` is that of the run to watch, if the spec watches one."""
        self.spec = spec
        self.batch = RecordedBatch(
            spec.settings, runs, spec.warmup, row if spec.is_watched else None
        )
        self._inner = inner = spec.env.unwrapped
        # What a subclass of the env keeps is copied for each run too.
        added = (
            {}
            if type(inner) is LaesEnv
            else {name: value for name, value in vars(inner).items() if name not in _OWN}
        )
        originals = [spec.agent, spec.env, spec.wraps, added]
        self.oracles: set[str] = set()
        self._randomness = Randomness(originals)
        lent = self.batch if runs == 1 else inner.simulator
        self.copier = Copier(originals, {id(inner): inner, id(inner.simulator): lent})
        self._lent = {"simulator": lent, "render_mode": None}

    @contextlib.contextmanager
    def fresh(self, keys: Keys) -> Iterator[tuple[Any, Any]]:
        """A fresh agent and its env, with every generator within reach seeded by the run."""
        with _python_turn, self._randomness.borrowed(), one_torch_thread():
            before = dict(vars(self._inner))
            playing = ACTIVE_RUNS.get()
            try:
                vars(self._inner).update(self._lent)
                self.batch.pinned = keys
                self.batch.recorded = None
                self._randomness.seed(int(keys[0]))
                agent, env, wraps, added = self.copier.copies()
                vars(self._inner).update(added)
                for wrap in wraps:
                    env = wrap(env)
                    if getattr(env, "unwrapped", None) is not self._inner:
                        raise LaesError(
                            f"wrap must return the env that it is given, wrapped; got {env!r}."
                        )
                ACTIVE_RUNS.set(ActiveRuns(self.batch, keys, agent, self.oracles))
                yield agent, env
            finally:
                ACTIVE_RUNS.set(playing)
                vars(self._inner).clear()
                vars(self._inner).update(before)

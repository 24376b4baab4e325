"""Where an agent written in Python plays: fresh copies of it, on runs that are recorded."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Bools, Keys
from laes_gym.base.errors import LaesError
from laes_gym.envs.batch import Batch
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.entries import Entry
from laes_gym.evaluation.randomness import Randomness
from laes_gym.evaluation.recording import Figures, Recorder
from laes_gym.evaluation.sb3 import one_torch_thread
from laes_gym.scheduling.scheduler import PLAYING, Playing
from laes_gym.simulator.settings import Settings

# Random generators are global, so agents written in Python take turns within a process.
_python_turn = threading.RLock()


class RecordedBatch(Batch):
    """Plays the runs that it is `pinned` to, whatever seed it is reset with, and records them."""

    def __init__(self, settings: Settings, runs: int) -> None:
        super().__init__(settings, runs)
        self.pinned = np.zeros(runs, np.uint64)
        self.recorded: Figures | None = None

    def reset(self, keys: Keys) -> None:
        super().reset(self.pinned)
        self._recorder = Recorder(self)

    def step(self, actions: Any, batch: tuple[int, ...]) -> tuple[Any, Bools]:
        stepped = super().step(actions, batch)
        if self.slot == self._recorder.due:
            self._recorder.note()
            if self._recorder.is_done and self.recorded is None:
                self.recorded = self._recorder.figures()
        return stepped


class Stage:
    """The user's own env is lent `batch` as its simulator, so an agent that looks at that env sees
    the run that it is playing. Wrappers around it are copied with the agent.
    """

    def __init__(self, entry: Entry, runs: int) -> None:
        self.entry, self.batch = entry, RecordedBatch(entry.settings, runs)
        self._inner = inner = entry.env.unwrapped
        things = [entry.agent, entry.env, entry.wraps]
        self._randomness = Randomness(things)
        lent = self.batch if runs == 1 else inner.simulator
        self.copier = Copier(things, {id(inner): inner, id(inner.simulator): lent})
        self._lent = {"simulator": lent, "render_mode": None}

    @contextlib.contextmanager
    def fresh(self, keys: Keys) -> Iterator[tuple[Any, Any]]:
        """A fresh agent and its env, with every generator within reach seeded by the run."""
        with _python_turn, self._randomness.borrowed(), one_torch_thread():
            before, playing = dict(vars(self._inner)), PLAYING.get()
            try:
                vars(self._inner).update(self._lent)
                self.batch.pinned, self.batch.recorded = keys, None
                self._randomness.seed(int(keys[0]))
                agent, env, wraps = self.copier.copies()
                for wrap in wraps:
                    env = wrap(env)
                    if getattr(env, "unwrapped", None) is not self._inner:
                        raise LaesError(
                            f"wrap must return the env that it is given, wrapped; got {env!r}."
                        )
                PLAYING.set(Playing(self.batch, keys, agent))
                yield agent, env
            finally:
                PLAYING.set(playing)
                vars(self._inner).clear()
                vars(self._inner).update(before)

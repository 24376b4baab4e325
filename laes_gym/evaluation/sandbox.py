"""Where an agent written in Python plays: fresh copies of it, on runs that are recorded."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.auctions.bidder import Bidder
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.draws import run_keys
from laes_gym.envs.batch import Batch
from laes_gym.envs.single import LaesEnv
from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.randomness import GLOBAL_GENERATORS, Randomness
from laes_gym.evaluation.recording import Metrics, Recorder
from laes_gym.evaluation.shared_state import Absent, assigned, variables_of
from laes_gym.sb3.models import one_torch_thread
from laes_gym.scheduling.truth import ACTIVE_RUNS, ActiveRuns
from laes_gym.simulator.slot import TIE_NUDGE

_NO_WEIGHT = 1e-100  # Less than any that an action can give a link which may send.
_OWN = ("simulator", "render_mode", "_renderer", "_spec", "action_space", "observation_space")


class RecordedBatch(Batch):
    """Plays the runs that it is `pinned` to, whatever seed it is reset with, and records them."""

    def __init__(self, spec: AgentSpec, runs: int, watched_run: int | None) -> None:
        super().__init__(
            spec.settings, runs, measures=True, tails=spec.tails, watched_run=watched_run
        )
        self._warmup = spec.warmup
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
        own = {"blocks": blocks, "state": blocks.state, "totals": blocks.totals}
        return state | own | {"pinned": keys, "copies": None}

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
        if self.copies is None:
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
        self.batch = RecordedBatch(spec, runs, row if spec.is_watched else None)
        self._inner = inner = spec.env.unwrapped
        # What a subclass of the env keeps is copied for each run too.
        added = (
            {}
            if type(inner) is LaesEnv
            else {name: value for name, value in vars(inner).items() if name not in _OWN}
        )
        originals = [spec.agent, spec.env, spec.wraps, added]
        self._variables = variables_of(originals)
        present = enumerate(variable.get() for variable in self._variables)
        values = {place: value for place, value in present if value is not Absent}
        self.oracles: set[str] = set()
        self._randomness = Randomness(originals)
        lent = self.batch if runs == 1 else inner.simulator
        in_place = {id(inner): inner, id(inner.simulator): lent}
        self.copier = Copier([*originals, values], in_place)
        self._lent = {"simulator": lent, "render_mode": None}

    @contextlib.contextmanager
    def fresh(self, keys: Keys) -> Iterator[tuple[Any, Any]]:
        """A fresh agent and its env, with every generator within reach seeded by the run."""
        with contextlib.ExitStack() as stack:
            for context in (GLOBAL_GENERATORS, self._randomness.borrowed(), one_torch_thread()):
                stack.enter_context(context)
            stack.callback(self._give_back, dict(vars(self._inner)), ACTIVE_RUNS.get())
            vars(self._inner).update(self._lent)
            self.batch.pinned = keys
            self.batch.recorded = None
            self.batch.copies = 0
            self._randomness.seed(int(keys[0]))
            agent, env, wraps, added, values = self.copier.copies()
            copies = [values.get(place, Absent) for place in range(len(self._variables))]
            stack.enter_context(assigned(self._variables, copies))
            vars(self._inner).update(added)
            if isinstance(agent, Bidder):
                agent.deterministic = self.spec.deterministic
            for wrap in wraps:
                env = wrap(env)
                if getattr(env, "unwrapped", None) is not self._inner:
                    raise LaesError(
                        f"wrap must return the env that it is given, wrapped; got {env!r}."
                    )
            ACTIVE_RUNS.set(ActiveRuns(self.batch, keys, agent, self.oracles))
            yield agent, env

    def _give_back(self, attributes: dict[str, Any], playing: ActiveRuns | None) -> None:
        ACTIVE_RUNS.set(playing)
        vars(self._inner).clear()
        vars(self._inner).update(attributes)

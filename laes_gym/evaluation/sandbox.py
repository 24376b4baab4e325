"""Where an agent written in Python plays: fresh copies of it, on runs that are recorded."""

import contextlib
from collections.abc import Iterator
from typing import Any

from laes_gym.auctions.bidder import Bidder
from laes_gym.base.arrays import Keys
from laes_gym.base.errors import LaesError
from laes_gym.envs.single import LaesEnv
from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.randomness import GLOBAL_GENERATORS, Randomness
from laes_gym.evaluation.recorded_batch import RecordedBatch
from laes_gym.evaluation.shared_state import Absent, assigned, variables_of
from laes_gym.sb3.models import one_torch_thread
from laes_gym.scheduling.truth import ACTIVE_RUNS, ActiveRuns

_OWN = ("simulator", "render_mode", "_renderer", "_spec", "action_space", "observation_space")


class AgentSandbox:
    """The user's own env is lent `batch` as its simulator, so an agent that looks at that env sees
    the run that it is playing. Wrappers around it are copied with the agent.
    """

    def __init__(self, spec: AgentSpec, runs: int, row: int = 0) -> None:
        """`row` is that of the run to watch, if the spec watches one."""
        self.spec = spec
        self.row = row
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

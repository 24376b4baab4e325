"""The base of every agent that weighs the links and lets interference pick the heaviest set."""

import contextvars
import functools
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.layout import WEIGHT
from laes_gym.compiled.plugs import Kernel, address
from laes_gym.envs.actions import Actions
from laes_gym.envs.columns import OUTSIDE, ROUNDED
from laes_gym.envs.observations import READ_AS_GIVEN, Observations
from laes_gym.scheduling.desk import Desk
from laes_gym.scheduling.taming import tame_idling, tame_serving
from laes_gym.simulator.age_cost import TabledCost
from laes_gym.simulator.settings import Settings, settings_of
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.wiring import Rule
from laes_gym.storage.archive import digest


class Weigher(Protocol):
    """A `Formula`, or a kernel written by hand for weights that depend on several links."""

    kernel: Kernel
    table: Floats
    remembers: bool


class HandWritten:
    """A kernel of (table, view, weight). A subclass names it, so that it pickles by name."""

    kernel: Kernel
    remembers = False

    def __init__(self, table: Floats) -> None:
        self.table = table

    def __deepcopy__(self, memo: Any) -> "HandWritten":
        return self


class Playing(NamedTuple):
    """The runs that `evaluate` is playing in Python, and the agent that was entered for them."""

    simulator: Simulator
    keys: Keys
    agent: Any


# Through this, a scheduler draws as its runs say, however deep inside an agent it is held.
PLAYING: contextvars.ContextVar[Playing | None] = contextvars.ContextVar("playing", default=None)


def _interface(settings: Settings) -> dict[str, Any]:
    """What an agent takes for granted about its env."""
    network = settings.network
    return {
        "links": network.links,
        "interference": network.interference,
        "channel_known": network.channel_known,
        "action": settings.action,
        "observation": settings.observation,
        "observed": {name: it.scale for name, it in Observations(settings).quantities.items()},
    }


class Scheduler:
    """Gives Stable-Baselines3's `predict`, in every mode, to a rule for weights.

    A subclass sets `weigher`, and `evaluate` plays it without leaving compiled code. Or it
    overrides `weigh_in_python`.

    Args:
        env: The env that the agent is to act in.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`: it then acts as in `evaluate(seed=seed)`, which seeds it by run.
    """

    batched = True
    oracle: ClassVar[bool] = False
    has_user_code: ClassVar[bool] = False
    weigher: Weigher | None = None

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        self.settings = settings_of(env)
        self.ties = checks.one_of("ties", ties, ("random", "first"))
        self.seed = checks.whole("seed", seed, 0)
        self._actions, self._observations = Actions(self.settings), Observations(self.settings)
        self._desk: Desk | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing to another process.
        return {name: value for name, value in vars(self).items() if name != "rule"}

    def arguments(self) -> dict[str, Any]:
        """The arguments, less `env` and `seed`, that build this agent again."""
        return {"ties": self.ties}

    def about(self) -> dict[str, Any]:
        """What results record of this agent.

        Tables show a `note`. A frontier joins the agents of one `family`, in order of the entry
        that their `knob` names.
        """
        return {"kind": type(self).__name__, "oracle": self.oracle, **self.arguments()}

    def fingerprint(self) -> str:
        """Changes with the numbers that the kernel is given, and with the cost that it is for."""
        table = self.weigher.table if self.weigher else None
        return digest({"table": table, "cost": self.settings.age_cost.document()})

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"

    def check_fits(self, settings: Settings) -> None:
        """Refuse an env that is not like the one this agent was built for."""
        own, other = _interface(self.settings), _interface(settings)
        if isinstance(self.settings.age_cost, TabledCost):
            own["age_cost"], other["age_cost"] = self.settings.age_cost, settings.age_cost
        for key in own:
            pair = own[key], other[key]
            if key in ("interference", "age_cost"):
                pair = digest({key: own[key].document()}), digest({key: other[key].document()})
            if pair[0] != pair[1]:
                raise LaesError(
                    f"it was built for another env, with {key}={own[key]!r} and not "
                    f"{other[key]!r}. Build it on the env that it is to act in."
                )

    @property
    def remembers(self) -> bool:
        """Whether it needs the summaries of the past."""
        return self.weigher is not None and self.weigher.remembers

    @functools.cached_property
    def rule(self) -> Rule:
        tame = None
        if self.has_user_code or isinstance(self.settings.age_cost, TabledCost):
            tame = tame_serving if self.settings.action == "priority" else tame_idling
        return Rule(
            weigh=address(self.weigher.kernel if self.weigher else None, "weigh"),
            table=self.weigher.table if self.weigher else np.zeros(0),
            tame=address(tame, "weigh"),
            oracle=self.oracle,
            random_ties=self.ties == "random",
        )

    def weigh_in_python(self, known: Floats, slots: Ints | int) -> Floats:
        """Weights, runs x links, from known fields [run, field, link]; in place of a kernel."""
        raise NotImplementedError

    def tell(self, desk: Desk) -> None:
        """An oracle writes the truth on the desk."""

    def schedule(self, desk: Desk) -> Bools:
        """The schedule of each run on a desk."""
        if desk.remembers:
            desk.remember()
        if self.oracle:
            self.tell(desk)
        if self.weigher is None:
            desk.state[:, WEIGHT] = self.weigh_in_python(desk.known, desk.slots)
        return desk.decide(self.rule)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """The action for one observation, or for each of a batch.

        `deterministic` changes nothing: random ties and samples are part of the algorithm. One
        that remembers must be shown every slot of an episode, in order.
        """
        rows = self._observations.rows(observation)
        desk = self._desk_for(1 if rows.ndim == 1 else len(rows))
        found, playing = desk.read(rows), PLAYING.get()
        if found == OUTSIDE or (found == ROUNDED and playing and playing.agent is self):
            raise LaesError(f"This observation is not one that the env gives. {READ_AS_GIVEN}")
        if playing and len(playing.keys) == desk.runs:
            desk.blocks.keys[:, 0] = playing.keys
        schedules = self.schedule(desk)
        return self._actions.naming(schedules[0] if rows.ndim == 1 else schedules), None

    def _desk_for(self, runs: int) -> Desk:
        """A batch of another size is of new episodes."""
        if self._desk is None or self._desk.runs != runs:
            episode = int(self._desk.episodes.max(initial=-1)) + 1 if self._desk else 0
            remembers = self.remembers and not self.settings.memory
            self._desk = Desk(self.settings, runs, remembers, self.seed, episode)
        return self._desk

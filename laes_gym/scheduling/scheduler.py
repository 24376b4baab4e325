"""The base of every agent that weighs the links and lets interference pick the heaviest set."""

from typing import Any, ClassVar

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.kernels import Kernel, address
from laes_gym.envs.actions import Actions
from laes_gym.envs.observations import Observations
from laes_gym.simulator.settings import Settings, settings_of
from laes_gym.simulator.simulator import wire
from laes_gym.simulator.slot import Rule, decide
from laes_gym.storage.archive import digest


def _interface(settings: Settings) -> dict[str, Any]:
    """What an agent takes for granted about its env."""
    network = settings.network
    return {
        "links": network.links,
        "interference": network.interference,
        "channel_known": network.channel_known,
        "action": settings.action,
        "observation": settings.observation,
    }


class Scheduler:
    """Gives Stable-Baselines3's `predict`, in every mode, to a rule for weights.

    A subclass sets `weigh`, a kernel of (table, known, truth, keys, slot, weight), and `evaluate`
    runs it without leaving compiled code. Or it overrides `weigh_in_python`.

    Args:
        env: The env that the agent is to act in.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`: it then acts as in `evaluate(seed=seed)`, which seeds it by run.
    """

    weigh: ClassVar[Kernel | None] = None
    oracle: ClassVar[bool] = False
    table: Floats = np.zeros(1)

    def __init__(self, env: Any, *, ties: str = "random", seed: int = 0) -> None:
        self.settings = settings_of(env)
        self.ties = checks.one_of("ties", ties, ("random", "first"))
        self.seed = checks.whole("seed", seed, 0)
        self._actions, self._observations = Actions(self.settings), Observations(self.settings)
        self._slots: Ints = np.zeros(0, np.int64)
        self._episodes: Ints = np.zeros(0, np.int64)

    def arguments(self) -> dict[str, Any]:
        """The arguments, less `env` and `seed`, that build this agent again."""
        return {"ties": self.ties}

    def about(self) -> dict[str, Any]:
        """What results record of this agent.

        Tables show a `note`. A frontier joins the agents of one `family`, in order of the argument
        that their `knob` names.
        """
        return {"kind": type(self).__name__, "oracle": self.oracle, **self.arguments()}

    def fingerprint(self) -> str:
        """Changes when the agent's behaviour does."""
        return digest({"table": self.table})

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"

    def check_fits(self, settings: Settings) -> None:
        """Refuse an env that is not like the one this agent was built for."""
        own, other = _interface(self.settings), _interface(settings)
        for key in own:
            pair = own[key], other[key]
            if key == "interference":
                pair = digest(own[key].document()), digest(other[key].document())
            if pair[0] != pair[1]:
                raise LaesError(
                    f"it was built for another env, with {key}={own[key]!r} and not "
                    f"{other[key]!r}. Build it on the env that it is to act in."
                )

    def rule(self) -> Rule:
        weigh = type(self).weigh
        where = address(weigh, "weigh") if weigh else 0
        return where, self.table, self.oracle, self.ties == "random"

    def weigh_in_python(self, state: Floats, slot: int) -> None:
        """Fill the WEIGHT field, where there is no kernel to do it."""

    def schedule(self, known: Floats, keys: Keys, slot: int, truth: Floats | None = None) -> Bools:
        """The schedule of each run, from its known fields [run, field, link]."""
        state = np.zeros((layout.FIELDS, known.shape[2], len(known)))
        state[: layout.KNOWN_FIELDS] = known.transpose(1, 2, 0)
        if truth is not None:
            state[layout.MEAN : layout.ORIGIN + 1] = truth.transpose(1, 2, 0)
        self.weigh_in_python(state, slot)
        decide(wire(self.settings), self.rule(), state, keys, slot)
        schedule: Bools = state[layout.SCHEDULE].T.astype(bool, order="C")
        return schedule

    def truth(self, runs: int) -> Floats | None:
        """For an oracle's `predict`: means, ON chances and origins, [run, field, link]."""
        return None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """The action for one observation, or for each of a batch.

        `deterministic` changes nothing: random ties and samples are part of the algorithm.
        """
        is_batch = self._observations.is_batch(observation)
        known, slots = self._observations.known(observation)
        keys, truth = self._keys(slots), self.truth(len(slots))
        schedules = np.empty((len(slots), self.settings.network.links), bool)
        for slot in set(slots.tolist()):
            rows = slots == slot
            told = None if truth is None else truth[rows]
            schedules[rows] = self.schedule(known[rows], keys[rows], slot, told)
        actions = self._actions.naming(schedules)
        return (actions if is_batch else actions[0]), None

    def _keys(self, slots: Ints) -> Keys:
        """Row i is a sub-env seeded with `seed + i`; a slot no later is a new episode."""
        if len(slots) != len(self._slots):
            self._episodes = np.full(len(slots), self._episodes.max(initial=-1) + 1)
        else:
            self._episodes += slots <= self._slots
        self._slots = slots
        return run_keys(self.seed + np.arange(len(slots)), self._episodes)

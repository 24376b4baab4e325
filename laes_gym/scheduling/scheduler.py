"""The base of every agent that weighs the links and lets interference pick the heaviest set."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours
from laes_gym.compiled.dispatch import Pipeline, Stage, with_numbers
from laes_gym.compiled.layout import DELIVERED, DELIVERIES, LINK_REWARD, SENT, VALUE, VALUE_SUM
from laes_gym.envs.actions import Actions
from laes_gym.envs.columns import OUTSIDE, ROUNDED
from laes_gym.envs.observations import READ_AS_GIVEN, Observations
from laes_gym.results.facts import AgentFacts
from laes_gym.scheduling.decision_state import DecisionState
from laes_gym.scheduling.sanitize_weights import refuse_nan, sanitize_weights
from laes_gym.scheduling.truth import ACTIVE_RUNS, tell_truth
from laes_gym.scheduling.weighers import Weigher
from laes_gym.simulator import slot, stages
from laes_gym.simulator.settings import EnvLike, Settings, settings_of
from laes_gym.storage.archive import digest

# For subclasses and for the rest of laes-gym. Completion on an agent leaves them out.
_NOT_FOR_USERS = frozenset(
    [
        "arguments",
        "batched",
        "check_fits",
        "check_order",
        "decision_stages",
        "episode_start",
        "extra_rows",
        "fingerprint",
        "has_user_code",
        "facts",
        "own_attributes",
        "reads_reward",
        "remembers",
        "runs_user_code",
        "schedule",
        "start_episodes",
        "decide_in_python",
        "weigher",
    ]
)


class Scheduler:
    """Gives Stable-Baselines3's `predict`, in every mode, to a rule for weights.

    A subclass sets `weigher`, and `evaluate` plays it without leaving compiled code. Or it
    overrides `decide_in_python`.

    Args:
        env: The env that the agent is to act in.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`: it then acts as in `evaluate(seed=seed)`, which seeds it by run.
    """

    batched = True
    oracle: ClassVar[bool] = False
    """Whether it is told the links' true parameters. Every table marks an oracle."""
    distributed: ClassVar[bool] = False
    """Whether every link of positive weight sends, whatever the others do."""
    has_user_code: ClassVar[bool] = False
    _knows_mechanisms = False  # Whether one of ours takes account of them.
    _kept_constraints: tuple[str, ...] = ()  # The names of those that one of ours keeps.
    _idles = False  # Whether one of ours gives negative weights.
    weigher: Weigher | None = None

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        self.settings = settings_of(env)
        self.ties = checks.one_of("ties", ties, ("random", "first"))
        self.seed = checks.whole("seed", seed, 0)
        if self.distributed and not self.settings.collisions:
            raise LaesError(
                f"{type(self).__name__} lets links send at the same time, and this env would "
                'repair that silently. Make it with collisions=True and action="binary", or use a '
                "central scheduler such as MaxAgeFirst."
            )
        self._actions = Actions(self.settings)
        self._observations = Observations(self.settings)
        self._runs: DecisionState | None = None
        inner = getattr(env, "unwrapped", env)
        self._simulator = getattr(inner, "simulator", None) if self.oracle else None

    def __dir__(self) -> Iterable[str]:
        return [name for name in super().__dir__() if name not in _NOT_FOR_USERS]

    def arguments(self) -> dict[str, Any]:
        """The arguments, less `env` and `seed`, that build this agent again."""
        return {"ties": self.ties}

    def facts(self, settings: Settings) -> AgentFacts:
        """What results record of it, and what a table must say, in an env of these settings."""
        facts = AgentFacts(type(self).__name__, self.oracle, self.arguments())
        network = settings.network
        if is_ours(type(self)) and not self.runs_user_code:
            limits = (constraint.name for constraint in network.all_constraints)
            ignored = [name for name in limits if name not in self._kept_constraints]
            return facts.changed(
                ignores_mechanisms=not (network.rules.only_measure or self._knows_mechanisms),
                ignores_constraints=", ".join(ignored),
            )
        definition = getattr(self.weigher, "definition", None)
        if settings.shuffle_links and definition and definition.reads_from_link("number"):
            return facts.noting("link.number follows places")
        return facts

    def own_attributes(self) -> dict[str, object]:
        """Those that a user's code may read. The rest follow from its settings and its weigher."""
        if not self.runs_user_code and is_ours(type(self)):
            return {}
        derived = ("_actions", "_observations", "_runs", "_simulator", "weigher")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def fingerprint(self) -> str:
        """Changes with the code and the numbers of its weights, and with its age cost."""
        weigher = self.weigher.fingerprint() if self.weigher else None
        return digest({"weigher": weigher, "cost": self.settings.age_cost.to_dict()})

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"

    def _assumptions(self, settings: Settings) -> dict[str, Any]:
        """What it takes for granted about an env."""
        network = settings.network
        weigher = self.weigher or Weigher()
        return {
            "links": network.links,
            "interference": network.interference,
            "channel_known": network.channel_known,
            "action": settings.action,
            "observation": settings.observation,
            "observed": {
                name: (quantity.scale, quantity.size) if quantity.size else quantity.scale
                for name, quantity in Observations(settings).quantities.items()
            },
            "choices": network.rules.choices,
            "collisions": settings.collisions and self.distributed,
            "parameters": {
                name: parameter.value
                for name, parameter in network.rules.shared.items()
                if weigher.reads(name)
            },
        }

    def check_fits(self, settings: Settings) -> None:
        """Refuse an env that is not like the one this agent was built for."""
        built_for = self._assumptions(self.settings)
        other = self._assumptions(settings)
        if self.settings.age_cost.kind == "function":
            built_for["age_cost"] = self.settings.age_cost
            other["age_cost"] = settings.age_cost
        for key in built_for:
            pair = built_for[key], other[key]
            if key == "interference":
                pair = digest({key: built_for[key].to_dict()}), digest({key: other[key].to_dict()})
            if pair[0] != pair[1] or (key == "age_cost" and pair[1].kind != "function"):
                raise LaesError(
                    f"it was built for another env, with {key}={built_for[key]!r} and not "
                    f"{other[key]!r}. Build it on the env that it is to act in."
                )

    def check_order(self, settings: Settings) -> None:
        """`predict` finds quantities and choices by their places, so those must be its env's."""
        built_for, other = (
            [
                *(Observations(env).quantities if env.is_scaled else ()),
                *env.network.rules.choices,
            ]
            for env in (self.settings, settings)
        )
        if built_for != other:
            raise LaesError(
                "it was built for an env whose mechanisms come in another order. Build it on the "
                "env that it is to act in."
            )

    @property
    def remembers(self) -> bool:
        """Whether it needs the summaries of the past."""
        return self.weigher is not None and self.weigher.remembers

    @property
    def runs_user_code(self) -> bool:
        return self.has_user_code or self.weigher is None or self.weigher.has_user_code

    def reads_reward(self, settings: Settings) -> bool:
        return self.weigher is not None and self.weigher.reads_reward(settings)

    def extra_rows(self, settings: Settings) -> int:
        return self.weigher.rows(settings) if self.weigher else 0

    def episode_start(self, settings: Settings, state: Floats, keys: Keys) -> dict[str, Floats]:
        """What its first rows hold as episodes start. `state` is [run, row, link]."""
        return self.weigher.start(keys, settings.network.links) if self.weigher else {}

    def start_episodes(self, settings: Settings, state: Floats, keys: Keys) -> list[str]:
        """Write `episode_start` into its rows of `state`, [run, row, link]. Gives their names."""
        start = self.episode_start(settings, state, keys)
        for row, values in enumerate(start.values(), settings.network.rules.rows):
            state[:, row] = values
        return list(start)

    def decision_stages(self, settings: Settings) -> list[Stage]:
        """From the state of an env with these settings to the links that send."""
        debug = settings.debug or self.settings.debug
        modes = settings.changed(observation=self.settings.observation, debug=debug)
        weighing = list(self.weigher.stages(modes, self.oracle)) if self.weigher else []
        if self.distributed:
            return [*weighing, Stage(refuse_nan), Stage(slot.send_if_positive)]
        cannot_idle = self._idles and self.settings.action == "priority"
        is_unchecked = self.runs_user_code or self.weigher is None
        if is_unchecked or cannot_idle or self.settings.age_cost.kind == "function":
            may_idle = self.settings.action != "priority"
            weighing.append(with_numbers(sanitize_weights, may_idle, is_unchecked))
        weighing.append(stages.choosing(settings.network, self.ties == "random"))
        return [*weighing, *(self.weigher.after_choosing(settings) if self.weigher else ())]

    def decide_in_python(
        self, settings: Settings, known: Floats, slots: Ints | int
    ) -> dict[int, Floats]:
        """In place of a `weigher`: from known rows [run, row, link] to the row of weights, and
        those of any choices. Each is runs x links, by its place in an env of these settings.
        """
        raise NotImplementedError

    def schedule(
        self, runs: DecisionState, starting: Bools | None = None, reward: ArrayLike | None = None
    ) -> Bools:
        """The schedule of each run. Those that are `starting` get their own state reset."""
        if self.reads_reward(runs.settings):
            runs.note_reward(reward)
        if runs.remembers:
            runs.remember()
        if self.oracle:
            tell_truth(self, self._simulator, runs)
        if starting is not None and starting.any():
            started = runs.state[starting]
            self.start_episodes(runs.settings, started, runs.blocks.keys[starting, 0])
            runs.state[starting] = started
        if self.weigher is None:
            for row, values in self.decide_in_python(runs.settings, runs.known, runs.slots).items():
                runs.state[:, row] = values
        if "decision" not in runs.pipelines:
            runs.pipelines["decision"] = Pipeline(self.decision_stages(runs.settings))
        runs.run(runs.pipelines["decision"])
        return runs.state[:, SENT] > 0

    def predict(
        self,
        observation: Any,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
        *,
        reward: ArrayLike | None = None,
    ) -> tuple[Any, None]:
        """Choose the action for one observation, or for each of a batch.

        A scheduler with state or memory must be shown every slot of an episode, in order.

        Args:
            observation: As the env gives it.
            state: Unused. It is there for Stable-Baselines3's signature.
            episode_start: Unused, since the observation tells the slot.
            deterministic: Unused, since random ties and samples are part of the algorithm.
            reward: The last step's `info["link_reward"]`. A scheduler that reads `link.reward`
                needs it where mechanisms have extra costs, which no observation shows.

        Returns:
            The action, and None.
        """
        rows = self._observations.rows(observation)
        runs = self._runs_for(1 if rows.ndim == 1 else len(rows))
        has_rows = runs.state.shape[1] > self.settings.network.rules.rows
        before = (runs.slots.copy(), runs.episodes.copy(), runs.state.copy()) if has_rows else None
        exactness = runs.read(rows)
        active = ACTIVE_RUNS.get()
        if exactness == OUTSIDE or (exactness == ROUNDED and active and active.agent is self):
            raise LaesError(f"This observation is not one that the env gives. {READ_AS_GIVEN}")
        if active and len(active.keys) == runs.runs:
            runs.blocks.keys[:, 0] = active.keys
            if active.agent is self and self.reads_reward(self.settings):
                reward = active.simulator.row(LINK_REWARD)
        schedules = (
            self._go_on(runs, reward, *before) if before else self.schedule(runs, None, reward)
        )
        return self._actions.encode(schedules, runs.state, rows.ndim == 1), None

    def _go_on(
        self,
        runs: DecisionState,
        reward: ArrayLike | None,
        slots: Ints,
        episodes: Ints,
        before: Floats,
    ) -> Bools:
        """For a scheduler with rows of its own: work out what happened since the last call."""
        assert self.weigher is not None
        starting = runs.slots != slots + 1
        state = runs.state
        if self.weigher.is_sequential and (starting & (runs.slots > 0)).any():
            is_repeat = np.array_equal(runs.slots, slots) and np.array_equal(state, before)
            runs.slots[:] = slots
            runs.episodes[:] = episodes
            state[:] = before
            if is_repeat:
                return state[:, SENT] > 0
            raise LaesError(
                f"{type(self).__name__} has state, so predict must see every slot of an episode "
                "once, in order, from the reset on. Use one agent for each env."
            )
        state[:, DELIVERED] = state[:, DELIVERIES] - before[:, DELIVERIES]
        state[:, VALUE] = (state[:, VALUE_SUM] - before[:, VALUE_SUM]).clip(0, 1)
        return self.schedule(runs, starting, reward)

    def _runs_for(self, count: int) -> DecisionState:
        """A batch of another size is of new episodes."""
        if self._runs is None or self._runs.runs != count:
            episode = int(self._runs.episodes.max(initial=-1)) + 1 if self._runs else 0
            remembers = self.remembers and not self.settings.memory
            rows = self.extra_rows(self.settings)
            self._runs = DecisionState(self.settings, count, remembers, rows, self.seed, episode)
        return self._runs


class Oracle(Scheduler):
    """A scheduler that is told the true means and ON probabilities. Every table marks it."""

    oracle = True

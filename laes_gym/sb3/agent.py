"""A model as an agent: its own `predict`, behind frozen copies of its own wrappers."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_library, is_ours, is_sb3, keywords_taken, parameters_of
from laes_gym.envs.batch import rows_of
from laes_gym.envs.layers import wrapper_names
from laes_gym.sb3.evidence import LastSeen
from laes_gym.sb3.wrappers import Frozen, put_around
from laes_gym.storage.archive import digest


def _is_stock_module(module: Any) -> bool:
    is_patched = "forward" in vars(module) or module._forward_hooks or module._forward_pre_hooks
    return (is_library(type(module)) or is_ours(type(module))) and not is_patched


def _has_nan(shown: Any) -> bool:
    parts = shown.values() if isinstance(shown, Mapping) else [shown]
    return any(np.isnan(part).any() for part in parts)


@dataclasses.dataclass(eq=False, repr=False)
class Sb3Agent:
    """Its spaces are those of the env that it trained on, beneath the `wrappers`.

    Behind a wrapper with a memory, show it every slot of an episode in order.
    """

    model: Any
    """An algorithm or a policy. It is never changed."""
    observation_space: Any
    action_space: Any
    wrappers: list[Frozen] = dataclasses.field(default_factory=list)
    """Its `VecEnv` wrappers, the innermost first."""
    gym_wrappers: list[str] = dataclasses.field(default_factory=list)
    """The names of the Gymnasium wrappers that an env must have."""
    last_seen: LastSeen | None = None
    """Where nobody recorded its wrappers, this must show that it had none."""
    seeds: range = range(0)
    """Those of the envs that it trained on."""
    training: dict[str, int | None] = dataclasses.field(default_factory=dict)
    """Its steps and its training seed."""

    def __post_init__(self) -> None:
        if not self.needs_the_env:
            self.wrappers = [layer for layer in self.wrappers if not layer.only_scales_rewards]
        self._stacks: list[tuple[Any, Any]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stacks": []}

    def __repr__(self) -> str:
        return f"Sb3Agent({self.kind})"

    @property
    def kind(self) -> str:
        return type(self.model).__name__

    @property
    def policy(self) -> Any:
        return getattr(self.model, "policy", self.model)

    @property
    def needs_the_env(self) -> bool:
        """Whether a wrapper might read rewards, change actions, or do anything else."""
        return not all(wrapper.is_stock for wrapper in self.wrappers)

    @property
    def batched(self) -> bool:
        return is_sb3(self.model.predict) and not self.needs_the_env

    @property
    def is_stock(self) -> bool:
        """Whether all the code that it runs is that of Stable-Baselines3, torch or ours."""
        return self.batched and all(map(_is_stock_module, self.policy.modules()))

    @property
    def keeps_noise_by_row(self) -> bool:
        """Under gSDE, a batch as large as that of training would get each training env's noise."""
        return any(getattr(module, "use_sde", False) for module in self.policy.modules())

    @property
    def is_epsilon_greedy(self) -> bool:
        """As DQN is, which tosses one coin for a whole batch."""
        return hasattr(self.model, "exploration_rate")

    @functools.cached_property
    def takes_masks(self) -> bool:
        predicts = (self.policy.predict, self.model.predict)
        return any("action_masks" in parameters_of(predict) for predict in predicts)

    @functools.cached_property
    def _keywords(self) -> list[str]:
        offered = ["state", "episode_start", "deterministic"]
        return keywords_taken(
            self.model.predict, [*offered, "action_masks"] if self.takes_masks else offered
        )

    def fitted_to(self, env: Any) -> "Sb3Agent":
        """The agent for this env's links, if its policy serves any number of them; else itself."""
        if self.wrappers or not hasattr(self.policy, "for_spaces"):
            return self
        policy = self.policy.for_spaces(env.observation_space, env.action_space)
        if policy is self.policy:
            return self
        model = policy
        if self.model is not self.policy:
            model = copy.copy(self.model)
            model.policy = policy
        spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
        return dataclasses.replace(self, model=model, **spaces)

    def check_gym_wrappers(self, env: Any) -> None:
        present = wrapper_names(env)
        # RL Zoo may name a function that wraps, and nothing tells which classes that uses.
        lacking = [
            name
            for name in self.gym_wrappers
            if name not in present and not (name.islower() and present)
        ]
        if lacking:
            raise LaesError(
                f"it was trained behind {', '.join(lacking)}, which this env lacks. Evaluate "
                "laes_gym.Wrapped(agent, wrap), where wrap(env) wraps an env as in its training; "
                "to load it, give laes_agents.load the env wrap(env)."
            )

    def _ask(self, shown: Any, **offered: Any) -> Any:
        if not offered["deterministic"] and self.is_epsilon_greedy:
            # DQN draws from its space. With a seed from NumPy's, a loaded one draws as a live one.
            self.model.action_space.seed(np.random.randint(2**31))
        return self.model.predict(shown, **{name: offered[name] for name in self._keywords})

    def steps(self, env: gym.Env[Any, Any], seed: int, deterministic: bool) -> Iterator[bool]:
        """Play an episode, as `evaluate_policy` does. Each step gives whether it has ended."""
        from laes_gym.sb3.inner_envs import OneEpisode

        rows = self._rows_of_wrappers() or 1
        envs = put_around(OneEpisode(env, rows, seed), self.wrappers)
        shown = envs.reset()
        state = None
        starting = np.ones(rows, bool)
        while True:
            masks = np.stack(envs.env_method("action_masks")) if self.takes_masks else None
            actions, state = self._ask(
                shown,
                state=state,
                episode_start=starting,
                deterministic=deterministic,
                action_masks=masks,
            )
            shown, _, starting, _ = envs.step(actions)
            yield bool(starting[0])

    def predict(
        self,
        observation: Any,
        state: object = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: object = None,
    ) -> Any:
        """As the model's own `predict`, for observations and actions as the env has them."""
        options = {"state": state, "deterministic": deterministic, "action_masks": action_masks}
        if not self.wrappers:
            return self._ask(observation, episode_start=episode_start, **options)
        is_single = self._is_single(observation)
        batch = rows_of(observation, None) if is_single else observation
        starting = self._starting(batch) if episode_start is None else np.ravel(episode_start) > 0
        shown = self._shown(batch, starting)
        actions, state = self._ask(shown, episode_start=episode_start, **options)
        actions = self._passed_down(actions)
        return (actions[0] if is_single else actions), state

    def _is_single(self, observation: Any) -> bool:
        space = self.observation_space
        if isinstance(observation, Mapping):
            name = next(iter(observation))
            return bool(np.shape(observation[name]) == space[name].shape)
        return bool(np.shape(observation) == space.shape)

    def _starting(self, batch: Any) -> Bools:
        """Which rows are the first of an episode."""
        if isinstance(batch, Mapping) and not self.gym_wrappers:
            return np.asarray(batch["slot"][:, 0] == 0)
        if hasattr(self.action_space, "laes_modes") and not self.gym_wrappers:
            return np.asarray(np.reshape(batch, (len(batch), -1))[:, -1] == 1)  # That is slot 0.
        if all(wrapper.normalises and wrapper.is_stock for wrapper in self.wrappers):
            return np.ones(len(batch), bool)  # These have no memory.
        raise LaesError("These observations do not show an episode's start. Pass episode_start.")

    def _rows_of_wrappers(self) -> int | None:
        """The number of envs that they are sized for, unless any will do."""
        sizes = (wrapper.state["num_envs"] for wrapper in self.wrappers if not wrapper.is_stock)
        return next(sizes, None)

    def _parts(self, rows: int) -> list[Any]:
        """The rows that each copy of the wrappers gets. The last is filled up with repeats."""
        size = self._rows_of_wrappers() or rows
        return [np.arange(first, first + size) % rows for first in range(0, rows, size)]

    def _shown(self, batch: Any, starting: Bools) -> Any:
        from laes_gym.sb3.inner_envs import NEEDS_THE_ENV, Relay

        parts = self._parts(len(starting))
        is_new = [relay.num_envs for relay, _ in self._stacks] != list(map(len, parts))
        if is_new:
            relays = [Relay(len(part), self.observation_space, self.action_space) for part in parts]
            self._stacks = [(relay, put_around(relay, self.wrappers)) for relay in relays]
        shown = []
        for part, (relay, envs) in zip(parts, self._stacks, strict=True):
            relay.observations = rows_of(batch, part)
            relay.starting = starting[part]
            shown.append(envs.reset() if is_new or starting.all() else envs.step_wait()[0])
        if self.needs_the_env and any(map(_has_nan, shown)):
            raise LaesError(NEEDS_THE_ENV)
        return rows_of(_joined(shown), slice(len(starting)))

    def _passed_down(self, actions: Any) -> Any:
        for part, (_, envs) in zip(self._parts(len(actions)), self._stacks, strict=True):
            envs.step_async(actions[part])
        return np.concatenate([relay.actions for relay, _ in self._stacks])[: len(actions)]

    def fingerprint(self) -> str:
        """Changes when the weights, the architecture or the statistics do."""
        numbers = {key: value.cpu().numpy() for key, value in self.policy.state_dict().items()}
        for place, wrapper in enumerate(self.wrappers):
            for key, moments in wrapper.moments.items():
                numbers[f"wrapper {place} {key}"] = [moments.mean, moments.var]
        kinds = [wrapper.kind.__name__ for wrapper in self.wrappers]
        return digest({"numbers": numbers, "parts": repr([self.policy, kinds])})


def _joined(batches: list[Any]) -> Any:
    if isinstance(batches[0], Mapping):
        return {name: _joined([batch[name] for batch in batches]) for name in batches[0]}
    return np.concatenate(batches)

"""The native vector env: many episodes in one simulator."""

import enum
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import new_future, run_keys
from laes_gym.envs.batch import Batch, row_of
from laes_gym.envs.common import RESET_NEEDED, OnSimulator, cannot_set, refuse_options
from laes_gym.envs.rendering import RENDER_METADATA, Renderer
from laes_gym.simulator.settings import Settings

_MODES = {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
# Gymnasium 1.0 has no such class.
AutoresetMode: Any = getattr(gym.vector, "AutoresetMode", None) or enum.Enum(
    "AutoresetMode", _MODES, module=__name__
)
_MISCOUNTS_SAME_STEP = tuple(map(int, gym.__version__.split(".")[:2])) < (1, 4)


def autoreset_mode_named(mode: enum.Enum | str) -> Any:
    if isinstance(mode, AutoresetMode):
        return mode
    return AutoresetMode(checks.one_of("autoreset mode", mode, _MODES.values()))


def with_masks(info: dict[str, Any], num_envs: int) -> dict[str, Any]:
    """Gymnasium marks, beside each key, the sub-envs that have it: here all of them."""
    marks = np.ones((len(info), num_envs), bool)
    return {"_" + key: marks[place] for place, key in enumerate(info)} | info


class EndedError(LaesError, gym.error.ResetNeeded, AssertionError):
    """A step after the end. Gymnasium's own vector envs fail an assertion there."""


class LaesVectorEnv(OnSimulator, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `LAES-v0`, whose episodes start and end together.

    It takes the single env's arguments, and any of Gymnasium's `autoreset_mode`s.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: enum.Enum | str = "NextStep",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        autoreset_mode = autoreset_mode_named(autoreset_mode)
        if autoreset_mode is AutoresetMode.SAME_STEP and _MISCOUNTS_SAME_STEP:
            warnings.warn(
                f"Under same-step autoreset, RecordEpisodeStatistics of "
                f"Gymnasium {gym.__version__} "
                "miscounts episodes. Upgrade to Gymnasium 1.4, or use the default mode.",
                stacklevel=2,
            )
        self._autoreset = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        self.simulator = Batch(Settings(**settings), self.num_envs)
        self.single_action_space = self.simulator.actions.space
        self.single_observation_space = self.simulator.observations.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._seeds = np.random.default_rng().integers(2**62, size=self.num_envs, dtype=np.uint64)
        self._episodes = np.full(self.num_envs, -1)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator gives the envs a new future."""
        generator: np.random.Generator = VectorEnv.np_random.fget(self)  # type: ignore[attr-defined]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        VectorEnv.np_random.fset(self, generator)  # type: ignore[attr-defined]
        self._seeds = new_future(generator, self.num_envs)
        if self._episodes[0] >= 0:
            self.simulator.rekey(new_future(generator, self.num_envs))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episodes. Sub-env i gets the seed `seed + i`, or `seed[i]`."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise LaesError(
                "These envs start and end their episodes together, so reset_mask must be all True. "
                'To reset some alone, pass vectorization_mode="sync" to gym.make_vec.'
            )
        refuse_options(options)
        seed = seed.tolist() if isinstance(seed, np.ndarray) else seed
        if seed is not None and not isinstance(seed, Sequence):
            first = checks.whole("seed", seed, 0, 2**64 - self.num_envs)
            super().reset(seed=first)
            seed = range(first, first + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise LaesError(f"There are {len(seed)} seeds for {self.num_envs} envs; give one each.")
        for index, env_seed in enumerate(seed or ()):
            if env_seed is not None:
                self._seeds[index] = checks.whole("seed", env_seed, 0, 2**64 - 1)
                self._episodes[index] = -1
        self._episodes += 1
        self.simulator.reset(run_keys(self._seeds, self._episodes))
        return self.simulator.observe(), self._outcome()[1]

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Bools, Bools, dict[str, Any]]:
        simulator = self._started()
        count = self.num_envs
        terminated = np.zeros(count, bool)
        truncated = np.zeros(count, bool)
        if simulator.slot >= self.settings.horizon:
            if self._autoreset is AutoresetMode.DISABLED:
                raise EndedError("These episodes have ended, and autoreset is off. Call reset().")
            observations, info = self.reset()
            return observations, np.zeros(count), terminated, truncated, info
        if self.render_mode:
            self._renderer.note_state(simulator)
        observations = simulator.step(actions, (count,))
        rewards, info = self._outcome()
        if self.render_mode == "human":
            self.render()
        if simulator.slot >= self.settings.horizon:
            truncated[:] = True
            if self._autoreset is AutoresetMode.SAME_STEP:
                final = np.fromiter((row_of(observations, i) for i in range(count)), object, count)
                ending = with_masks({"final_obs": final, "final_info": info}, count)
                observations, info = self.reset()
                info |= ending
        return observations, rewards, terminated, truncated, info

    def _outcome(self) -> tuple[Floats, dict[str, Any]]:
        rewards, info = self.simulator.outcome()
        if "costs" in info:
            info["costs"] = with_masks(info["costs"], self.num_envs)
        return rewards, with_masks(info, self.num_envs)

    def action_masks(self) -> Bools:
        """The single env's masks, a row for each sub-env."""
        return self._started().masks()

    def render(self) -> Any:
        """A frame for each sub-env; in `"human"` mode the first is shown."""
        if self.render_mode is None:
            return (None,) * self.num_envs
        if self.render_mode == "human":
            return self._renderer.render(self._started(), 0)
        return tuple(self._renderer.render(self._started(), run) for run in range(self.num_envs))

    def call(self, name: str, *arguments: object, **options: object) -> tuple[object, ...]:
        """Call a method of each sub-env, or read an attribute, as Gymnasium's vector envs do."""
        if name == "action_masks":
            return tuple(self.action_masks())
        if name == "render":
            return self.render() or (None,) * self.num_envs
        attribute = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if callable(attribute):
            raise LaesError(
                f"These envs share one simulator, so {name} cannot be called on each. Call it on "
                'the vector env, or pass vectorization_mode="sync" to gym.make_vec.'
            )
        return (attribute,) * self.num_envs

    def get_attr(self, name: str) -> tuple[object, ...]:
        """An attribute of each sub-env."""
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Refused: an env's settings are fixed."""
        raise cannot_set(name)

    def close_extras(self, **kwargs: object) -> None:
        self._renderer.close()

    def _started(self) -> Batch:
        if self._episodes[0] < 0:
            raise gym.error.ResetNeeded(RESET_NEEDED)
        return self.simulator

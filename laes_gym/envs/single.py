"""`LAES-v0`."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Never

import gymnasium as gym
import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Bools
from laes_gym.compiled.draws import new_future, run_keys
from laes_gym.envs.batch import Batch, row_of
from laes_gym.envs.common import RESET_NEEDED, OnSimulator, refuse_longer_time_limit, refuse_options
from laes_gym.envs.rendering import RENDER_METADATA, Renderer
from laes_gym.network.named import NetworkLike
from laes_gym.simulator.settings import Settings

AgeCostLike = Literal["linear", "quadratic"] | Callable[[Any], Any]


class LaesEnv(OnSimulator, gym.Env[Any, Any]):
    """Schedule wireless links to deliver valuable packets and keep the age of information low.

    The reward of a slot is the value delivered, minus `age_penalty` times the sum over links of
    age weight x `age_cost` of the age after the slot, minus any extra costs of mechanisms. An
    episode is truncated after `horizon` slots, and never terminated.

    Args:
        network: A `Network`, a `RandomNetwork`, the name of a built-in one, or a file's path.
        horizon: The number of slots in an episode.
        age_penalty: The cost of one unit of age. Default: 0.01, or 1 / links without values.
        action: "discrete" is an index into `schedules`. "binary" is a 0 or 1 for each link.
            "priority" is a number in [-1, 1] for each link, and the feasible set of greatest total
            (priority + 1) / 2 sends. "weight" is the weight itself, so a link at 0 or below idles.
            Where mechanisms have choices, one entry for each choice and link follows.
        observation: "dict" gives exact values by name. "flat" scales them into one vector,
            and "links" into a row for each link, whose columns are the `feature_names`.
        shuffle_links: Whether the links come in a new order in each episode.
        age_cost: "linear", "quadratic" or a non-decreasing NumPy function of ages; or a list with
            one of these for each link.
        memory: Whether the observation has summaries of each link's past.
        collisions: Whether an infeasible binary action is played, so that links collide. By
            default it is cut down to a feasible one at random.
        debug: Whether users' mechanisms and index schedulers run as plain Python, so that `print`
            and `breakpoint()` work in them. The trajectory is the same, only slower.
        render_mode: "ansi", "rgb_array", "human" or None.

    Example:
        >>> env = gym.make("LAES-v0", network="fading", action="priority")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (51,)
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        *,
        network: NetworkLike = "fading",
        horizon: int = 1000,
        age_penalty: float | None = None,
        action: Literal["discrete", "binary", "priority", "weight"] = "discrete",
        observation: Literal["flat", "dict", "links"] = "flat",
        shuffle_links: bool = False,
        age_cost: AgeCostLike | Sequence[AgeCostLike] = "linear",
        memory: bool = False,
        collisions: bool = False,
        debug: bool = False,
        render_mode: Literal["ansi", "rgb_array", "human"] | None = None,
        **unknown: Never,
    ) -> None:
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        modes = (action, observation, shuffle_links, age_cost, memory, collisions, debug)
        self.simulator = Batch(Settings(network, horizon, age_penalty, *modes, **unknown), 1)
        self.action_space = self.simulator.actions.space
        self.observation_space = self.simulator.observations.space
        self._seed: int | None = None
        self._episode = -1
        refuse_longer_time_limit(self.settings.horizon)

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator gives the env a new future, as a planner's copies need."""
        generator: np.random.Generator = gym.Env.np_random.fget(self)  # type: ignore[attr-defined]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        gym.Env.np_random.fset(self, generator)  # type: ignore[attr-defined]
        self._seed = None
        if self._episode >= 0:
            self.simulator.rekey(new_future(generator, 1))

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episode; after `seed=s`, episode k is run k of `evaluate(seed=s)`.

        The info has the keys of a step's info, with nothing delivered yet.
        """
        if seed is not None:
            seed = checks.whole("seed", seed, 0, 2**64 - 1)
        refuse_options(options)
        super().reset(seed=seed)
        if seed is not None or self._seed is None:
            self._seed = int(self.np_random.integers(2**62)) if seed is None else seed
            self._episode = -1
            self.first_seed = seed
        self._episode += 1
        self.simulator.reset(run_keys(self._seed, self._episode))
        if self.render_mode == "human":
            self.render()
        return row_of(self.simulator.observe(), 0), self.simulator.outcome(True)[1]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot. Gives the observation, the reward, False, `truncated` and the info.

        "A slot in plain Python" in docs/env.md has all that this does in the base model. Here it
        runs as compiled stages, which `laes_gym.simulator.stages` lists in order.
        """
        simulator = self._started()
        if self.render_mode:
            self._renderer.note_state(simulator)
        observations = simulator.step(action, ())
        reward, info = simulator.outcome(True)
        if self.render_mode == "human":
            self.render()
        truncated = simulator.slot >= simulator.settings.horizon
        return row_of(observations, 0), reward, False, truncated, info

    def action_masks(self) -> Bools:
        """sb3-contrib's masks: the actions with no link that is seen to be OFF or cannot send."""
        masks: Bools = self._started().masks()[0]
        return masks

    def render(self) -> Any:
        return self._renderer.render(self._started(), 0)

    def close(self) -> None:
        self._renderer.close()

    def _started(self) -> Batch:
        if self._episode < 0:
            raise gym.error.ResetNeeded(RESET_NEEDED)
        return self.simulator

"""`LAES-v0`."""

from typing import Any

import gymnasium as gym

from laes_gym.base import checks
from laes_gym.base.arrays import Bools
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.layout import SLOT_FIGURES
from laes_gym.envs.batch import Batch, row_of
from laes_gym.envs.common import RESET_NEEDED, OnSimulator, warn_of_time_limit
from laes_gym.envs.rendering import RENDER_METADATA, Renderer
from laes_gym.simulator.settings import Settings


class LaesEnv(OnSimulator, gym.Env[Any, Any]):
    """Schedule wireless links whose packets have unknown value and whose information goes stale.

    ## Actions
    `"discrete"`: an index into `schedules`. `"binary"`: a 0 or 1 for each link, cut down at random
    if infeasible. `"priority"`: a number in [-1, 1] for each link; the ON links of greatest total
    weight (priority + 1) / 2 are served.

    ## Observations
    For each link `channel`, `age`, `deliveries`, `mean_value` and `on_rate`; then `slot`. Hidden
    channels, age weights, arrivals and `memory` each add their own. `"dict"` gives them by name,
    `"flat"` scaled into [0, 1].

    ## Reward
    The values delivered, less `age_penalty` times the sum over links of the age weight times the
    `age_cost` of the age after the slot.

    ## Episode end
    Truncated after `horizon` slots; never terminated.

    ## Arguments
    `network="fading"`, `horizon=1000`, `age_penalty=0.01`, `action="discrete"`,
    `observation="flat"`, `shuffle_links=False`, `age_cost="linear"`, `memory=False`,
    `render_mode=None`.
    """

    metadata = RENDER_METADATA

    def __init__(self, *, render_mode: str | None = None, **settings: Any) -> None:
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        self.simulator = Batch(Settings(**settings), 1)
        self.action_space = self.simulator.actions.space
        self.observation_space = self.simulator.observations.space
        self._seed = 0
        self._episode = -1
        self._shows_cost = not self.settings.cost_is_age
        warn_of_time_limit(self.settings.horizon)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episode; after `seed=s`, episode k is run k of `evaluate(seed=s)`."""
        if seed is not None:
            seed = checks.whole("seed", seed, 0, 2**64 - 1)
        super().reset(seed=seed)
        if seed is not None or self._episode < 0:
            self._seed = int(self.np_random.integers(2**62)) if seed is None else seed
            self._episode = -1
        self._episode += 1
        self.simulator.reset(run_keys(self._seed, self._episode))
        if self.render_mode == "human":
            self.render()
        return row_of(self.simulator.observe(), 0), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulator = self._started()
        observations, delivered = simulator.step(action, ())
        value, total_age, cost, regret, repaired = simulator.figures.ravel().tolist()[:SLOT_FIGURES]
        info = {
            "value": value,
            "total_age": total_age,
            "regret": regret,
            "delivered": delivered[0],
            "repaired": repaired > 0,
        }
        if self._shows_cost:
            info["age_cost"] = cost
        if self.render_mode == "human":
            self.render()
        truncated = simulator.slot >= simulator.settings.horizon
        return row_of(observations, 0), simulator.reward(value, cost), False, truncated, info

    def action_masks(self) -> Bools:
        """sb3-contrib's masks: the actions with no link that is seen to be OFF or has no packet."""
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

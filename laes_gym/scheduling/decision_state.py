"""The state that `predict` rebuilds from observations, and that the live scheduler keeps."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import HoldsAddresses, Pipeline
from laes_gym.compiled.draws import run_key
from laes_gym.compiled.kernels import borrowed, for_types_of, kernel
from laes_gym.compiled.layout import AGE, AGE_WEIGHT, COST_WEIGHT, LINK_REWARD
from laes_gym.envs.columns import EXACT, OUTSIDE, read_row
from laes_gym.envs.observations import Observations
from laes_gym.simulator.memory.summaries import memory_stage
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import empty_blocks
from laes_gym.simulator.stages import splitting_reward

NO_SLOT = 2**62  # Later than any slot, so that the first observation starts an episode.
_PASS_REWARD = 'call predict(observation, reward=info["link_reward"]).'


@kernel
def _read(
    columns: Floats,
    is_scaled: bool,
    rows: Floats,
    seed: int,
    state: Floats,
    keys: Keys,
    slots: Ints,
    episodes: Ints,
) -> int:
    """Row i is a sub-env seeded with `seed + i`. A slot that is no later starts an episode."""
    columns, rows, state = borrowed((columns, rows, state))
    worst = EXACT
    for row in range(len(rows)):
        slot, exactness = read_row(columns, is_scaled, rows[row], state[row])
        if exactness == OUTSIDE:
            return OUTSIDE
        episodes[row] += slot <= slots[row]
        slots[row] = slot
        worst = max(worst, exactness)
        keys[row, 0] = run_key(np.uint64(seed + row), np.uint64(episodes[row]))
    return worst


class DecisionState(HoldsAddresses):
    """The state of some runs, each a block of one lane, since each may be at its own slot.

    With `remembers` it keeps the summaries of the past itself. `pipeline` is for its scheduler.
    """

    def __init__(
        self,
        settings: Settings,
        runs: int,
        remembers: bool,
        extra_rows: int,
        seed: int,
        episode: int,
    ) -> None:
        self.settings = settings
        self.runs = runs
        self.remembers = remembers
        self._seed = seed
        self.blocks = empty_blocks(settings, runs, 1, remembers, extra_rows)
        self.slots = self.blocks.slots
        self.episodes = np.full(runs, episode - 1)
        self.slots[:] = NO_SLOT
        self._observations = Observations(settings)
        self._rows = np.zeros((runs, self._observations.width))

    @functools.cached_property
    def state(self) -> Floats:
        """A view of the state as [run, row, link]."""
        return self.blocks.state[..., 0]

    @property
    def known(self) -> Floats:
        """A copy of the rows that a scheduler may see."""
        return self.state[:, self._observations.known_rows]

    @functools.cached_property
    def pipelines(self) -> dict[str, Pipeline]:
        """Compiled stages by name, kept for whoever works on this state."""
        return {}

    @functools.cached_property
    def _read(self) -> Callable[[], int]:
        shown = self._observations
        blocks = self.blocks
        arguments = (shown.columns, shown.is_scaled, self._rows, self._seed)
        arrays = (blocks.state, blocks.keys, self.slots, self.episodes)
        return functools.partial(for_types_of(_read, *arguments, *arrays), *arguments, *arrays)

    def read(self, rows: NDArray[Any]) -> int:
        """Take in observations. Gives `EXACT`, `ROUNDED` or `OUTSIDE`."""
        self._rows[:] = rows
        return self._read()

    def remember(self) -> None:
        if "memory" not in self.pipelines:
            self.pipelines["memory"] = Pipeline([memory_stage(self.settings.network.channel_known)])
        self.blocks.run(self.pipelines["memory"])

    def note_reward(self, given: ArrayLike | None) -> None:
        """Each link's part of the last slot's reward: as given, or from its value and its age."""
        settings = self.settings
        if given is not None:
            shape = self.state[:, LINK_REWARD].shape
            if np.size(given) != math.prod(shape):
                raise LaesError(f"reward needs a number for each link: {_PASS_REWARD}")
            self.state[:, LINK_REWARD] = np.reshape(given, shape)
            return
        if settings.network.rules.assign("extra_cost") and self.slots.any():
            raise LaesError(
                "This scheduler reads link.reward, and no observation shows the mechanisms' extra "
                f"costs: {_PASS_REWARD}"
            )
        if "reward" not in self.pipelines:
            costing = [] if settings.cost_is_age else [settings.age_cost.stage()]
            self.pipelines["reward"] = Pipeline([*costing, splitting_reward(settings)])
        self.state[:, COST_WEIGHT] = self.state[:, AGE_WEIGHT]
        self.run(self.pipelines["reward"])

    def run(self, pipeline: Pipeline) -> None:
        if (cost := self.settings.age_cost).kind == "function":
            self.blocks.use_costs(cost.cover(self.state[:, AGE].max()))
        self.blocks.run(pipeline)

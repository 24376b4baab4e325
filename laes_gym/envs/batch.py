"""Actions in, observations out: the simulator as the envs and `evaluate` step it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Singles
from laes_gym.compiled.kernels import borrowed, for_types_of, kernel
from laes_gym.compiled.layout import CHANNEL, DELIVERED, KNOWN_FIELDS, REPAIRED
from laes_gym.envs.actions import DISCRETE, Actions, all_in_space, schedule_actions
from laes_gym.envs.observations import Observations, write_flat
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.slot import Blocks, Parts, play_slot

_WHOLE = (int, np.int64)


@kernel
def _step(
    parts: Parts,
    blocks: Blocks,
    slot: int,
    mode: int,
    schedules: Bools,
    actions: Floats,
    flat: Singles,
    delivered: Bools,
) -> bool:
    """Play one slot of every run, or nothing at all if an action is outside the space."""
    if not all_in_space(mode, actions, len(schedules)):
        return False
    parts, blocks, actions, flat = borrowed((parts, blocks, actions, flat))
    count, _, links, lanes = blocks[0].shape
    for block in range(count):
        state, figures, keys = blocks[0][block], blocks[1][block], blocks[2][block]
        first, last = block * lanes, min((block + 1) * lanes, len(actions))
        schedule_actions(parts, mode, actions[first:last], schedules, state, figures, keys, slot)
        play_slot(parts, state, figures, keys, slot)
        if flat.size:
            write_flat(state, slot + 1, flat[first:last])
        for lane in range(last - first):
            for link in range(links):
                delivered[first + lane, link] = state[DELIVERED, link, lane] > 0
    return True


class Batch(Simulator):
    """A simulator with the env's action and observation spaces."""

    def __init__(self, settings: Settings, runs: int, with_regret: bool = True) -> None:
        self.actions, self.observations = Actions(settings), Observations(settings)
        super().__init__(settings, runs, with_regret)
        links, discrete = settings.network.links, self.actions.mode == DISCRETE
        self._schedules = self.actions.schedules.copy() if discrete else np.zeros((0, links), bool)
        self._flat_shape = (runs, self.observations.width if self.observations.is_flat else 0)
        self._links_shape = (runs, links)
        self.chosen = np.zeros((runs, 1 if discrete else links))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_step"}

    @functools.cached_property
    def _step(self) -> Callable[..., bool]:
        flat, delivered = np.empty((1, 1), np.float32), np.empty((1, 1), bool)
        return for_types_of(
            _step, self.parts, self.blocks, 0, 0, self._schedules, self.chosen, flat, delivered
        )

    def step(self, actions: Any, batch: tuple[int, ...]) -> tuple[Any, Bools]:
        """Play actions of the shape `batch + action's shape`; give observations and deliveries."""
        if type(actions) in _WHOLE and not batch and 0 <= actions < len(self._schedules):
            self.chosen[0, 0] = actions
        else:
            self._take(actions, batch)
        flat, delivered = np.empty(self._flat_shape, np.float32), np.empty(self._links_shape, bool)
        mode = self.actions.mode
        if not self._step(
            self.parts, self.blocks, self.slot, mode, self._schedules, self.chosen, flat, delivered
        ):
            raise self.actions.refusal(actions, batch)
        self.slot += 1
        return (flat if self.observations.is_flat else self.observe()), delivered

    def _take(self, actions: Any, batch: tuple[int, ...]) -> None:
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self.actions.refusal(actions, batch) from None
        if array.dtype.kind not in "biuf" or array.shape != batch + self.actions.shape:
            raise self.actions.refusal(actions, batch)
        self.chosen[:] = array.reshape(self.chosen.shape)

    def observe(self) -> Any:
        """The observation of every run, in new memory."""
        if not self.observations.is_flat:
            return self.observations.named(self.by_run(self.state[:, :KNOWN_FIELDS]), self.slot)
        flat = np.empty(self._flat_shape, np.float32)
        for block, state in enumerate(self.state):
            write_flat(state, self.slot, flat[block * self.lanes : (block + 1) * self.lanes])
        return flat

    def masks(self) -> Bools:
        return self.actions.masks(self.field(CHANNEL))

    def slot_figures(self) -> Floats:
        """Value, total age, regret and repair of the last slot: [figure, run], in new memory."""
        by_figure = self.figures[:, : REPAIRED + 1].swapaxes(0, 1).copy()
        return by_figure.reshape(REPAIRED + 1, -1)[:, : self.runs]


def row_of(observations: Any, row: int) -> Any:
    """One run's observation from a batch of them."""
    if type(observations) is dict:
        return {name: values[row] for name, values in observations.items()}
    return observations[row]

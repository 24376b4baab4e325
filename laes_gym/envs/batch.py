"""Actions in, observations out: the simulator as the envs and `evaluate` step it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Singles
from laes_gym.compiled.kernels import borrowed, for_types_of, kernel
from laes_gym.compiled.layout import CHANNEL, DELIVERED, KNOWN_FIELDS, SLOT_FIGURES, WAITING
from laes_gym.envs.actions import DISCRETE, Actions, all_in_space, schedule_actions
from laes_gym.envs.columns import write_flat
from laes_gym.envs.observations import Observations, named
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator
from laes_gym.simulator.slot import play_slot
from laes_gym.simulator.wiring import Blocks, Parts

_WHOLE = (int, np.int64)


class SlotFigures(NamedTuple):
    """The last slot's figures in the order of `layout`: numbers, or arrays by run."""

    value: Any
    total_age: Any
    age_cost: Any
    regret: Any
    repaired: Any


class _Modes(NamedTuple):
    """The action and observation modes, as `_step` takes them."""

    action: int
    schedules: Bools
    chosen: Floats
    columns: NDArray[Any]


@kernel
def _step(
    parts: Parts, blocks: Blocks, modes: _Modes, slot: int, flat: Singles, delivered: Bools
) -> bool:
    """Play one slot of every run, or nothing at all if an action is outside the space."""
    parts, blocks, modes, flat = borrowed((parts, blocks, modes, flat))
    if not all_in_space(modes.action, modes.chosen, len(modes.schedules)):
        return False
    count, _, links, lanes = blocks.state.shape
    for block in range(count):
        state, figures, keys = blocks.state[block], blocks.figures[block], blocks.keys[block]
        first, last = block * lanes, min((block + 1) * lanes, len(modes.chosen))
        chosen = modes.chosen[first:last]
        schedule_actions(parts, modes.action, chosen, modes.schedules, state, figures, keys, slot)
        play_slot(parts, blocks, block, slot)
        if flat.size:
            write_flat(modes.columns, state, slot + 1, flat[first:last])
        for lane in range(last - first):
            for link in range(links):
                delivered[first + lane, link] = state[DELIVERED, link, lane] > 0
    return True


class Batch(Simulator):
    """A simulator with the env's action and observation spaces."""

    def __init__(self, settings: Settings, runs: int, *, regret: bool = True) -> None:
        self.actions, self.observations = Actions(settings), Observations(settings)
        super().__init__(settings, runs, regret=regret)
        links, discrete = settings.network.links, self.actions.mode == DISCRETE
        schedules = self.actions.schedules.copy() if discrete else np.zeros((0, links), bool)
        self._chosen, self._listed = np.zeros((runs, 1 if discrete else links)), len(schedules)
        self._modes = _Modes(self.actions.mode, schedules, self._chosen, self.observations.columns)
        self._flat_shape = (runs, self.observations.width if self.observations.is_flat else 0)
        self._links_shape = (runs, links)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_step"}

    @functools.cached_property
    def _step(self) -> Callable[..., bool]:
        flat, delivered = np.empty((1, 1), np.float32), np.empty((1, 1), bool)
        return for_types_of(_step, self.parts, self.blocks, self._modes, 0, flat, delivered)

    def step(self, actions: Any, batch: tuple[int, ...]) -> tuple[Any, Bools]:
        """Play actions of the shape `batch + action's shape`; give observations and deliveries."""
        if type(actions) in _WHOLE and not batch and 0 <= actions < self._listed:
            self._chosen[0, 0] = actions
        else:
            self._take(actions, batch)
        if self.slot >= self.supplied:
            self.supply()
        flat, delivered = np.empty(self._flat_shape, np.float32), np.empty(self._links_shape, bool)
        if not self._step(self.parts, self.blocks, self._modes, self.slot, flat, delivered):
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
        self._chosen[:] = array.reshape(self._chosen.shape)

    def observe(self) -> Any:
        """The observation of every run, in new memory."""
        if not self.observations.is_flat:
            known = self.by_run(self.state[:, :KNOWN_FIELDS])
            return named(self.observations.quantities, known, self.slot)
        flat = np.empty(self._flat_shape, np.float32)
        for block, state in enumerate(self.state):
            rows = flat[block * self.lanes : (block + 1) * self.lanes]
            write_flat(self.observations.columns, state, self.slot, rows)
        return flat

    def masks(self) -> Bools:
        return self.actions.masks(self.by_run(self.state[:, CHANNEL] * self.state[:, WAITING] > 0))

    def slot_figures(self) -> SlotFigures:
        """Each figure by run, in new memory."""
        by_figure = self.figures[:, :SLOT_FIGURES].swapaxes(0, 1).copy()
        return SlotFigures(*by_figure.reshape(SLOT_FIGURES, -1)[:, : self.runs])


def row_of(observations: Any, row: int) -> Any:
    """One run's observation from a batch of them."""
    if type(observations) is dict:
        return {name: values[row] for name, values in observations.items()}
    return observations[row]

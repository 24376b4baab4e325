"""The figures of runs, taken from the simulator as they are played."""

from collections.abc import Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.compiled import layout
from laes_gym.simulator.simulator import Simulator

# By name, arrays whose first axis is the run.
Figures = dict[str, Floats]


def checkpoints(horizon: int) -> Ints:
    """The numbers of slots after which curves are recorded: evenly spaced, and denser at first."""
    even = np.linspace(0, horizon, 91)[1:]
    early = np.geomspace(1, max(1, even[0]), 11)[:-1]
    return np.unique(np.ceil(np.append(early, even))).astype(int)


class Recorder:
    """Whoever steps the simulator never passes the slot `due`, and calls `note` on the way."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._slots = checkpoints(simulator.settings.horizon)
        self._seen = np.empty((len(self._slots), *simulator.figures.shape))
        self._taken, self.due = 0, int(self._slots[0])

    @property
    def is_done(self) -> bool:
        return self._taken == len(self._slots)

    def note(self) -> None:
        if self._simulator.slot == self.due and not self.is_done:
            self._seen[self._taken] = self._simulator.figures
            self._taken += 1
            self.due = int(self._slots[min(self._taken, len(self._slots) - 1)])

    def figures(self) -> Figures:
        simulator, horizon = self._simulator, self._simulator.settings.horizon
        curves = simulator.by_run(self._seen.transpose(1, 2, 0, 3))
        value, cost = curves[:, layout.TOTAL_VALUE, -1], curves[:, layout.TOTAL_COST, -1]
        own_order = np.argsort(simulator.field(layout.ORIGIN), axis=1)
        deliveries = np.take_along_axis(simulator.field(layout.DELIVERIES), own_order, axis=1)
        # Mean age counts the ages before each slot: 0 in slot 0, and the last are left out.
        ages = curves[:, layout.TOTAL_AGE] - curves[:, layout.SLOT_AGE]
        return {
            "reward": simulator.reward(value, cost) / horizon,
            "age_cost": cost / horizon,
            "delivery_ratio": deliveries / horizon,
            "regret_curve": curves[:, layout.TOTAL_REGRET].copy(),
            "mean_age_curve": ages / self._slots,
        }


def joined(blocks: Sequence[Figures]) -> Figures:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def agree(block: Figures, row: int, alone: Figures) -> bool:
    """Whether a run that was played alone has the figures of that row of a block."""
    return all(np.array_equal(block[name][row], alone[name][0]) for name in alone)

"""Every slot of one run, kept as the simulator plays it."""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.machine import require_memory
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.tables import floats, pack, section_of
from laes_gym.simulator.settings import Settings

_RUN, _ROWS, _KEPT = range(3)  # The sections of the stage's table.
# The stage's table, the copy that is handed out, and the arrays that are made from that.
_COPIES = 4
BASE_ROWS = (layout.AGE, layout.ON, layout.SENT, layout.DELIVERED, layout.LINK_REWARD, layout.MEAN)


def kept_rows(settings: Settings) -> list[int]:
    """The rows of the state that a history has: `BASE_ROWS`, then each state and choice."""
    rules = settings.network.rules
    names = [*rules.states, *rules.choices]
    return [*BASE_ROWS, *(row for name in names for row in rules.quantities[name].rows)]


def require_memory_for_history(settings: Settings) -> None:
    numbers = settings.horizon * len(kept_rows(settings)) * settings.network.links
    require_memory(8 * _COPIES * numbers, "Make the env with a shorter horizon, or fewer links.")


@stage
def _keep_slot(table: Floats, block: Block) -> None:
    run, horizon = floats(table, _RUN)
    rows = floats(table, _ROWS)
    kept = floats(table, _KEPT)
    _, links, lanes = block.state.shape
    lane = int(run) - block.first_run
    if not (0 <= lane < lanes and block.slot < horizon):
        return
    for position in range(len(rows)):
        first = (block.slot * len(rows) + position) * links
        for link in range(links):
            kept[first + link] = block.state[int(rows[position]), link, lane]


class History:
    """The `kept_rows` of one of a simulator's runs, as they are at the end of each slot."""

    def __init__(self, settings: Settings, run: int) -> None:
        rows = np.array(kept_rows(settings), float)
        self._shape = (settings.horizon, len(rows), settings.network.links)
        self._table = pack(np.array([run, settings.horizon], float), rows, np.zeros(self._shape))
        self.run = run

    def stage(self) -> Stage:
        return Stage(_keep_slot, self._table)

    def slots(self) -> Floats:
        """A view, as [slot, row, link]."""
        return section_of(self._table, _KEPT, self._shape)

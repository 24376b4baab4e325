"""Replay of a recording, shared by recorded channels and recorded values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import START_DRAW, counter, uniform
from laes_gym.compiled.kernels import inlined
from laes_gym.compiled.layout import ORIGIN
from laes_gym.compiled.tables import ints, pack

_ANYWHERE = -1  # In place of a first slot: each run draws its own.
_SLOTS_AND_START, RECORDED = range(2)


def recording_table(recorded: NDArray[Any], start: int | str) -> Floats:
    """The table of a recording (slots x links) whose runs begin at `start`, or at "random"."""
    if isinstance(start, str):
        checks.one_of("start (a slot's number will do too)", start, ["random"])
        first = _ANYWHERE
    else:
        first = checks.whole("start", start, 0, len(recorded) - 1)
    return pack(np.array([len(recorded), first], np.int64), recorded)


@inlined
def replay(table: Floats, recorded: NDArray[Any], block: Block, field: int) -> None:
    """Copy each run's slot of the recording into a row of the state, wrapping round at its end."""
    state = block.state
    keys = block.keys
    slot = block.slot
    slots, start = ints(table, _SLOTS_AND_START)
    links = state.shape[1]
    for lane in range(len(keys)):
        anywhere = int(uniform(keys[lane] + counter(0, 0, START_DRAW)) * slots)
        row = ((anywhere if start == _ANYWHERE else start) + slot) % slots
        for link in range(links):
            state[field, link, lane] = recorded[row * links + int(state[ORIGIN, link, lane])]

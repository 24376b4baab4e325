"""Packets that arrive at random: the two stages that they add to a slot."""

from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.draws import PACKET_DRAW, counter, uniform
from laes_gym.compiled.kernels import kernel
from laes_gym.compiled.layout import ARRIVAL_CHANCE, DELIVERED, SLOT_AGE, WAITING
from laes_gym.simulator.knowledge import dequeue, queue


@kernel
def draw_packets(table: Floats, state: Floats, keys: Keys, slot: int) -> None:
    _, links, lanes = state.shape
    flat = state.reshape(len(state), -1)
    for cell in range(0 if slot else links * lanes):
        flat[WAITING, cell] = 0.0
    for link in range(links):
        draw = counter(slot, link, PACKET_DRAW)
        for lane in range(lanes):
            at: Any = np.uint64(link * lanes + lane)  # Unsigned, so that the loop vectorises.
            queue(flat, at, 1.0 if uniform(keys[lane] + draw) < flat[ARRIVAL_CHANCE, at] else 0.0)


@kernel
def settle_packets(table: Floats, state: Floats, figures: Floats) -> None:
    _, links, lanes = state.shape
    flat = state.reshape(len(state), -1)
    for link in range(links):
        for lane in range(lanes):
            cell: Any = np.uint64(link * lanes + lane)
            figures[SLOT_AGE, lane] += dequeue(flat, cell, flat[DELIVERED, cell])

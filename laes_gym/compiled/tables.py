"""A part's arrays as one table of float64, so that every kernel of a role has one signature."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Ints
from laes_gym.compiled.kernels import inlined


def pack(*arrays: NDArray[Any]) -> Floats:
    """The arrays as sections 0, 1, ..., to be read back by `floats`, `ints` and `octets`."""
    raw = [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in arrays]
    lengths = [math.ceil(len(part) / 8) for part in raw]  # In floats.
    bounds = np.cumsum([len(raw) + 1, *lengths])  # The table begins with these.
    table = np.zeros(bounds[-1])
    table[: len(bounds)] = bounds
    for start, part in zip(bounds, raw, strict=False):
        table[start:].view(np.uint8)[: len(part)] = part
    return table


def section_of(
    table: Floats, section: int, shape: tuple[int, ...], dtype: Any = np.float64
) -> NDArray[Any]:
    """For Python, a view of a section that a stage reads or writes."""
    return np.reshape(table[int(table[section]) :].view(dtype)[: int(np.prod(shape))], shape)


@inlined
def floats(table: Floats, section: int) -> Floats:
    return table[int(table[section]) : int(table[section + 1])]


@inlined
def ints(table: Floats, section: int) -> Ints:
    return floats(table, section).view(np.int64)


@inlined
def octets(table: Floats, section: int) -> NDArray[np.uint8]:
    return floats(table, section).view(np.uint8)

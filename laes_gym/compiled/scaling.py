"""How the flat observation holds a quantity as a float32 in [0, 1], and how it is read back.

A NUMBER is divided by its scale. A COUNT c is scale / (scale + c): that stays in (0, 1] at any
horizon, and float32 keeps its relative precision as it nears 0, so it decodes exactly. A SIGNED
quantity is half of that, mirrored about 0.5 where it is negative.
"""

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import inlined, kernel


def scale_for(largest: float) -> float:
    """The least power of two that is `largest` or more. Dividing by it rounds nothing."""
    return float(2 ** np.ceil(np.log2(largest))) if 0 < largest < np.inf else 1.0


@inlined
def ratio(part: float, whole: float) -> float:
    """A sample mean or an ON rate: 1 before the first sample."""
    return part / whole if whole else 1.0


@inlined
def option_at(number: float, options: float) -> float:
    """The option that a number stands for, where [-1, 1] is cut into equal parts."""
    option: float = min(max(np.floor((number + 1) / 2 * options), 0.0), options - 1)
    return option


@inlined
def encode_signed(number: float, scale: float) -> np.float32:
    half = 0.5 * scale / (scale + abs(number))
    return np.float32(half if number >= 0 else 1 - half)


@inlined
def decode_signed(shown: float, scale: float) -> float:
    """A result within float32's error of a whole number, or of a short decimal, is that number."""
    size = 0.5 * scale / min(shown, 1 - shown) - scale
    error = 2.0**-23 * (scale + size) * (1.0 if shown <= 0.5 else 1 + size * (1 / scale))
    whole = np.rint(size)
    decimal = np.rint(size * 1e4) / 1e4
    if abs(size - whole) <= error:
        size = whole
    elif abs(size - decimal) <= error:
        size = decimal
    return size if shown <= 0.5 else -size


@inlined
def as_observed(number: float, scale: float) -> float:
    """A SIGNED quantity as a scheduler reads it from the flat observation."""
    return decode_signed(np.float64(encode_signed(number, scale)), scale)


@kernel
def all_as_observed(numbers: Floats, scale: float) -> Floats:
    observed = np.empty(numbers.shape)
    for index, number in np.ndenumerate(numbers):
        observed[index] = as_observed(number, scale)
    return observed

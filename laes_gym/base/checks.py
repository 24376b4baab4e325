"""Checks of arguments, made before any work starts."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from laes_gym.base.arrays import Bools, Floats
from laes_gym.base.errors import LaesError


def whole(name: str, value: object, least: int = 1, most: int = 2**62) -> int:
    """`value` as an int within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise LaesError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    if int(value) > most:
        raise LaesError(f"{name} must be at most {most:,}; got {int(value):,}.")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """`value` as a finite float, 0 or more."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= float(value) < math.inf:
        raise LaesError(f"{name} must be a finite number, 0 or more; got {value!r}.")
    return float(value)


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise LaesError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool; a string such as "false" is refused, since it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise LaesError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence with the nearest choice, if one is near, and a list of the choices."""
    known = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from {listed([repr(choice) for choice in known], 16)}."


def one_of(kind: str, name: object, choices: Iterable[str]) -> str:
    """`name`, if it is among the choices."""
    known = list(choices)
    if not isinstance(name, str) or name not in known:
        raise LaesError(f"Unknown {kind} {name!r}. {suggestion(name, known)}")
    return name


def number_array(name: str, values: object, dimensions: int = 1) -> Floats:
    """A read-only copy of a non-empty list (or table) of finite numbers."""
    shape = "a list with a number for each link" if dimensions == 1 else "a table of numbers"
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise LaesError(f"{name} must be {shape} ({error}).") from None
    if array.ndim != dimensions or array.size == 0:
        raise LaesError(f"{name} must be {shape}; got shape {array.shape}.")
    every(name, array, np.isfinite(array), "a finite number")
    array.flags.writeable = False
    return array


def unit_array(name: str, values: object, dimensions: int = 1) -> Floats:
    """As `number_array`, with each number in [0, 1]."""
    array = number_array(name, values, dimensions)
    every(name, array, (array >= 0) & (array <= 1), "in [0, 1]")
    return array


def positive_array(name: str, values: object) -> Floats:
    """As `number_array`, with each number above 0."""
    array = number_array(name, values)
    every(name, array, array > 0, "above 0")
    return array


def chance(name: str, value: Any) -> float:
    """`value` as a float in [0, 1]."""
    if non_negative(name, value) > 1:
        raise LaesError(f"{name} must be a probability, in [0, 1]; got {value!r}.")
    return float(value)


def listed(names: Sequence[object], most: int = 10) -> str:
    """The first few names, for a message."""
    return ", ".join(map(str, names[:most])) + (", ..." if len(names) > most else "")


def every(name: str, array: Floats, good: Bools, rule: str) -> None:
    """Refuse the first entry of `array` that is not `good`."""
    if not good.all():
        place = np.unravel_index(np.argmin(good), good.shape)
        value = "NaN" if array[place] != array[place] else array[place]
        raise LaesError(f"{name}{[int(i) for i in place]} is {value}; each must be {rule}.")

"""The values of a sweep: as labels, as names of folders, and as they are stored."""

import fractions
import inspect
import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.base.text import for_file_name, for_terminal
from laes_gym.storage.archive import digest

_USUAL_DIGITS = 6
_ALL_DIGITS = 17  # These tell any two floats apart.


def _without_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(_without_numpy, value)) if type(value) is tuple else value


def checked_values(values: object) -> list[Hashable]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(map(_without_numpy, values)) if is_list else []  # type: ignore[call-overload]
    try:
        distinct = len(set(listed))
    except TypeError:  # Such as a list inside a tuple.
        distinct = 0
    if not distinct or any(value != value for value in listed):
        raise LaesError(
            f"values must be a list of numbers, names or tuples of those; got {values!r}."
        )
    if distinct < len(listed):
        raise LaesError(f"The values {listed!r} are not all different. Give each once.")
    return listed


def _text(value: object) -> str:
    """The same in every process, so without a memory address."""
    if isinstance(value, str):
        return value
    if isinstance(value, tuple) and any(
        isinstance(part, np.generic) or callable(part) for part in value
    ):
        return f"({', '.join(map(_text, value))})"
    if inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, np.ufunc):
        return name_of(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def labels_of(values: Sequence[Hashable]) -> list[str]:
    """Floats get the digits that tell them apart. Other labels that are equal get a number."""
    floats = [value for value in values if isinstance(value, float)]
    digits = next(
        digits
        for digits in range(_USUAL_DIGITS, _ALL_DIGITS + 1)
        if len({f"{number:.{digits}g}" for number in floats}) == len(floats)
    )
    labels = [
        f"{value:.{digits}g}" if isinstance(value, float) else for_terminal(_text(value))
        for value in values
    ]
    numbers = {label: itertools.count(1) for label, count in Counter(labels).items() if count > 1}
    return [f"{label} #{next(numbers[label])}" if label in numbers else label for label in labels]


def folders_of(values: Iterable[Hashable]) -> list[str]:
    """Each stays the same if more values follow."""
    folders: list[str] = []
    for place, value in enumerate(values):
        folder = f"at-{for_file_name(_text(value))}"
        if folder in folders:
            folder += "~" + digest({"text": _text(value)})[:8]
        folders.append(f"{folder}~{place}" if folder in folders else folder)
    return folders


def to_stored(value: object, label: str) -> object:
    """As JSON. A value that is no number, text or tuple of those is stored as its label."""

    def converted(part: object) -> object:
        part = _without_numpy(part)
        if isinstance(part, fractions.Fraction):
            return {"fraction": [part.numerator, part.denominator]}
        if isinstance(part, tuple):
            return list(map(converted, part))
        if not isinstance(part, str | int | float | None):
            raise TypeError
        return part

    try:
        return converted(value)
    except TypeError:
        return label


def from_stored(stored: object) -> Hashable:
    if isinstance(stored, dict):
        return fractions.Fraction(*stored["fraction"])
    value: Hashable = tuple(map(from_stored, stored)) if isinstance(stored, list) else stored
    return value

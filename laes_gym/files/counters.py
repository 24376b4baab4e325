"""From one link's sequence numbers, in the order received, to the slots of its packets."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from laes_gym.base.arrays import Bools, Ints

# The count at which a counter comes round; False if it never does; None to find out.
Wrap = int | Literal[False] | None

_USUAL_WRAPS = (2**8, 2**12, 2**16, 2**24, 2**32)
_NEAR = 16  # Numbers this close may be packets out of order, or with a few lost between.


class Counted(NamedTuple):
    numbers: Ints  # Each row's sequence number, going on past any wrap.
    lives: Ints  # The restarts before each row.
    events: Counter[str]
    wrap: int | None


class UnclearStepError(Exception):
    """The number in the row `args[0]` steps back, for no reason that can be told."""


def _usual_wrap(numbers: Ints) -> int | None:
    """That which makes some step back a step forward, of about the size of the others."""
    size = next((size for size in _USUAL_WRAPS if numbers.max() < size), 0)
    steps = np.diff(numbers)
    usual = max(_NEAR, 2 * steps[steps < size // 2].max(initial=0))
    return size if ((steps < -size // 2) & (size + steps <= usual)).any() else None


def is_corrupt(numbers: Ints, arrived: Bools) -> Bools:
    """The number of a packet that failed is trusted only if it is near that of a neighbour."""
    is_far = np.pad(np.abs(np.diff(numbers)) > _NEAR, 1, constant_values=True)
    return np.asarray(~arrived & is_far[:-1] & is_far[1:] & arrived.any())


def count(numbers: Ints, wrap: Wrap) -> Counted:
    """A step back is a wrap, a late or repeated packet, or a restart."""
    events = Counter[str]()
    lives = np.zeros(len(numbers), np.int64)
    if (np.diff(numbers) > 0).all():
        return Counted(numbers, lives, events, None)
    steps_back = int((np.diff(numbers) < 0).sum())
    if not wrap and steps_back > max(1, len(numbers) // 4) and len(set(numbers)) == len(numbers):
        return Counted(numbers, lives, Counter({"rows out of order": steps_back}), None)
    size = (_usual_wrap(numbers) if wrap is None else wrap) or None
    counted = numbers.copy()
    readings = numbers.tolist()
    seen = {readings[0]}
    start = readings[0]  # Of this life of the counter.
    high = readings[0]  # The highest number so far, counted on past any wraps.
    lap = 0  # What the wraps so far add to a reading.
    for row, reading in enumerate(readings[1:], 1):
        number = reading + lap
        step_back = high - number
        if size and _has_wrapped(step_back, size, is_sure=bool(wrap)):
            lap += size
            number += size
            events[f"wraps at {size:,}"] += 1
        elif size and lap and 0 <= step_back + size <= min(_NEAR, size // 4):
            number -= size  # A late packet from before the wrap.
        elif step_back > 0 and _restarts(readings[row : row + _NEAR], high - lap, number in seen):
            is_near_zero = reading <= max(_NEAR, (high - lap) // 2)
            if is_near_zero:
                seen = set()
                lap = 0
                start = high = number = reading
                lives[row] = 1
                events["restarts"] += 1
            elif number < start:
                raise UnclearStepError(row)
        if number in seen:
            events["repeated packets"] += 1
        elif number < high:
            events["late packets"] += 1
        seen.add(number)
        counted[row] = number
        high = max(high, number)
    return Counted(counted, np.cumsum(lives), events, size)


def _has_wrapped(step_back: int, size: int, is_sure: bool) -> bool:
    """Unless the user gave the size, the step forward that a wrap implies must be a small one."""
    return step_back > size // 2 and (is_sure or size - step_back <= size // 4)


def _restarts(coming: list[int], high: int, is_seen: bool) -> bool:
    """Whether the count goes on from a low number, and not from where it was.

    `coming` are the next numbers, the low one first. `high` is the highest so far, and `is_seen`
    says whether the low one has come before.
    """
    low = coming[0]
    after = next((number for number in coming if number != low), None)
    is_near = high - low <= _NEAR
    goes_on = after is not None and after >= high
    if goes_on and (after != high or not is_near or low > 1):
        return False
    if not is_near:
        return True
    # So small a step back is usually a late packet, unless it repeats one of the first numbers.
    return is_seen and low <= 2 and (after is not None or low == 0)

"""What a scheduler learns of one cell: one link in one run. `known` is indexed [field, cell].

The live scheduler keeps its books with these too.
"""

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import inlined
from laes_gym.compiled.layout import (
    AGE,
    AGE_WEIGHT,
    CHANNEL,
    DELIVERIES,
    OBSERVED,
    ON_COUNT,
    PACKET_AGE,
    VALUE_SUM,
    WAITING,
)

# The known fields that start at 1, and stay so where a network does not use them.
START_AT_ONE = [CHANNEL, AGE_WEIGHT, WAITING]


@inlined
def observe(known: Floats, cell: int, seen: float, on: float) -> None:
    """Count a channel, if it was `seen`: by probing, or where it is hidden, by trying it."""
    known[ON_COUNT, cell] += seen * on
    known[OBSERVED, cell] += seen


@inlined
def probe(known: Floats, cell: int, on: float) -> None:
    """See a channel as a slot begins. Where channels are hidden, CHANNEL stays 1."""
    known[CHANNEL, cell] = on
    observe(known, cell, 1.0, on)


@inlined
def receive(known: Floats, cell: int, delivered: float, value: float) -> float:
    """A link that delivers shows its value and gets age 1; any other ages. Gives the new age."""
    age: float = known[AGE, cell] * (1 - delivered) + 1
    known[AGE, cell] = age
    known[DELIVERIES, cell] += delivered
    known[VALUE_SUM, cell] += delivered * value
    return age


@inlined
def queue(known: Floats, cell: int, arrived: float) -> None:
    """As a slot begins, a new packet replaces any that waits; else that one grows older."""
    waiting = known[WAITING, cell]
    known[PACKET_AGE, cell] = (known[PACKET_AGE, cell] + 1) * waiting * (1 - arrived)
    known[WAITING, cell] = max(waiting, arrived)


@inlined
def dequeue(known: Floats, cell: int, delivered: float) -> float:
    """After `receive`: a delivered packet leaves, and its wait adds to the age. Gives that wait."""
    wait: float = delivered * known[PACKET_AGE, cell]
    known[AGE, cell] += wait
    known[PACKET_AGE, cell] -= wait
    known[WAITING, cell] *= 1 - delivered
    return wait

"""What a scheduler learns of one link in one run. The live scheduler keeps its books with these."""

from laes_gym.arrays import Floats
from laes_gym.compiled import inlined
from laes_gym.layout import AGE, CHANNEL, DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM


@inlined
def observe(known: Floats, link: int, lane: int, seen: float, on: float) -> None:
    """Count a channel, if it was `seen`: by probing, or where it is hidden, by trying it."""
    known[ON_COUNT, link, lane] += seen * on
    known[OBSERVED, link, lane] += seen


@inlined
def probe(known: Floats, link: int, lane: int, on: float) -> None:
    """See a channel as a slot begins. Where channels are hidden, CHANNEL stays 1."""
    known[CHANNEL, link, lane] = on
    observe(known, link, lane, 1.0, on)


@inlined
def receive(known: Floats, link: int, lane: int, delivered: float, value: float) -> float:
    """A link that delivers shows its value and gets age 1; any other ages. Gives the new age."""
    age: float = known[AGE, link, lane] * (1 - delivered) + 1
    known[AGE, link, lane] = age
    known[DELIVERIES, link, lane] += delivered
    known[VALUE_SUM, link, lane] += delivered * value
    return age

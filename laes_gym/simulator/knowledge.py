"""What a scheduler learns in a slot. The live scheduler keeps its books with these too."""

from laes_gym.arrays import Floats
from laes_gym.compiled import kernel
from laes_gym.layout import AGE, CHANNEL, DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM, cells


@kernel
def probe(known: Floats, on: Floats) -> None:
    """See every channel, as a slot begins. Where channels are hidden, CHANNEL stays 1."""
    channel, on_count, observed = (
        cells(known, CHANNEL),
        cells(known, ON_COUNT),
        cells(known, OBSERVED),
    )
    for cell in range(len(on)):
        channel[cell] = on[cell]
        on_count[cell] += on[cell]
    for cell in range(len(on)):
        observed[cell] += 1


@kernel
def note_attempts(known: Floats, tried: Floats, delivered: Floats) -> None:
    """See the hidden channels of the links that were tried."""
    on_count, observed = cells(known, ON_COUNT), cells(known, OBSERVED)
    for cell in range(len(tried)):
        on_count[cell] += delivered[cell]
        observed[cell] += tried[cell]


@kernel
def receive(known: Floats, delivered: Floats, value: Floats) -> None:
    """A link that delivers shows its packet's value and gets age 1; every other age grows."""
    age, deliveries, value_sum = (
        cells(known, AGE),
        cells(known, DELIVERIES),
        cells(known, VALUE_SUM),
    )
    for cell in range(len(delivered)):
        age[cell] = 1.0 if delivered[cell] else age[cell] + 1
        deliveries[cell] += delivered[cell]
    for cell in range(len(delivered)):
        value_sum[cell] += delivered[cell] * value[cell]

"""One link's numbers, as a formula gets them."""

from typing import Any, NamedTuple

from laes_gym.compiled import layout
from laes_gym.compiled.draws import AGENT_DRAW, counter
from laes_gym.compiled.kernels import inlined, pointer_to
from laes_gym.compiled.plugs import View
from laes_gym.envs.columns import share


class Link(NamedTuple):
    """The observation's quantities by their names. What a formula does not read costs nothing."""

    channel: float
    age: float  # The paper's Z.
    deliveries: float  # H.
    mean_value: float
    on_rate: float
    attempts: float  # The slots in which its channel was seen.
    slot: float  # t.
    age_weight: float
    waiting: float
    packet_age: float
    # The summaries of its past.
    last_channel: float
    since_seen: float
    on_chance: float
    correlation: float
    on_belief: float
    recent_value: float
    value_spread: float
    # The sums behind `mean_value` and `on_rate`.
    value_sum: float
    on_count: float
    number: int  # Its place among the links, from 0.
    draw: Any  # Names a random draw of this run, slot and link, for `uniform` and `beta`.
    costs: Any  # For `tabled_expectation` and `tabled_sum`, where the cost is a function.


class Truth(NamedTuple):
    """What an oracle's formula is told of a link."""

    mean: float
    chance: float


@inlined
def link_at(view: View, link: int, lane: int) -> Link:
    known = view.known
    deliveries, value_sum = (
        known[layout.DELIVERIES, link, lane],
        known[layout.VALUE_SUM, link, lane],
    )
    attempts, on_count = known[layout.OBSERVED, link, lane], known[layout.ON_COUNT, link, lane]
    return Link(
        channel=known[layout.CHANNEL, link, lane],
        age=known[layout.AGE, link, lane],
        deliveries=deliveries,
        mean_value=share(value_sum, deliveries),
        on_rate=share(on_count, attempts),
        attempts=attempts,
        slot=float(view.slot),
        age_weight=known[layout.AGE_WEIGHT, link, lane],
        waiting=known[layout.WAITING, link, lane],
        packet_age=known[layout.PACKET_AGE, link, lane],
        last_channel=known[layout.LAST_CHANNEL, link, lane],
        since_seen=known[layout.SINCE_SEEN, link, lane],
        on_chance=known[layout.ON_CHANCE, link, lane],
        correlation=known[layout.CORRELATION, link, lane],
        on_belief=known[layout.ON_BELIEF, link, lane],
        recent_value=known[layout.RECENT_VALUE, link, lane],
        value_spread=known[layout.VALUE_SPREAD, link, lane],
        value_sum=value_sum,
        on_count=on_count,
        number=link,
        draw=view.keys[lane] + counter(view.slot, link, AGENT_DRAW),
        costs=pointer_to(view.costs),
    )


@inlined
def truth_at(view: View, link: int, lane: int) -> Truth:
    return Truth(view.truth[layout.MEAN, link, lane], view.truth[layout.CHANCE, link, lane])

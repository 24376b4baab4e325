"""The types of what a scheduler's formula is given. In compiled code, each is a view."""

import types
from typing import Any


class Link(types.SimpleNamespace):
    """One link's numbers, by their names in the observation. What is not read costs nothing.

    The observed states and the parameters of the env's mechanisms are attributes too.
    """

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
    can_send: float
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
    # In `after_slot` only.
    sent: float
    delivered: float
    value: float
    # For oracles only.
    true_mean: float
    true_on_probability: float
    true_arrival_probability: float
    true_success_probability: float

    def __init__(self, *in_order: object, **named: object) -> None:
        order = [name for name in Link.__annotations__ if name != "can_send"]
        super().__init__(**dict(zip(order, in_order, strict=False)), **named)


class Truth(types.SimpleNamespace):
    """What an oracle's `Formula` is told of a link: its mean value and its ON probability."""

    def __init__(self, mean: float, chance: float) -> None:
        super().__init__(mean=mean, chance=chance)

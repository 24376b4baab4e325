"""The type of `link` in a user's class. It is for editors and type checkers, and holds no code."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, SupportsIndex, overload

import numpy as np

from laes_gym.base.arrays import Floats

if TYPE_CHECKING:

    class NumberOrArray(float):
        """A model's own state or parameter, of which a type checker cannot know the size.

        It is a number, which may stand for an int where it is whole, or an array of numbers.
        """

        def __index__(self) -> int: ...

        def __eq__(self, other: object) -> bool: ...

        def __hash__(self) -> int: ...

        def __pow__(self, exponent: float, modulus: None = None) -> float: ...

        def __rpow__(self, base: float, modulus: None = None) -> float: ...

        def __len__(self) -> int: ...

        def __iter__(self) -> Iterator[float]: ...

        @overload
        def __getitem__(self, index: float | SupportsIndex) -> float: ...

        @overload
        def __getitem__(self, index: slice) -> list[float]: ...

        def __getitem__(self, index: object) -> object: ...

        def __setitem__(self, index: float | SupportsIndex | slice, value: float) -> None: ...


class LinkView(Protocol):
    """One link in one slot, as the methods of a `Mechanism` or an `IndexScheduler` see it.

    It lists the names that every model has. A model's own states, choices and parameters are
    attributes too. Which of them a method may read depends on when it runs, and on whose it is.

    Example:
        >>> class Fee(laes_gym.Mechanism):
        ...     def after_slot(self, link: laes_gym.LinkView) -> None:
        ...         link.extra_cost += 0.1 * link.sent
        >>> laes_gym.Network([0.5], mechanisms=[Fee()])
        Network(1 link, AtMost(1), Fee)
    """

    slot: float
    """The slots played so far: the paper's t."""
    number: int
    """The link's place among the links, from 0."""
    age: float
    """The paper's Z. A mechanism's `after_slot` may assign a whole number."""
    age_weight: float
    channel: float
    """0 if the channel is seen to be OFF, and else 1."""
    deliveries: float
    """The packets delivered so far: the paper's H."""
    mean_value: float
    """The mean value of those packets; 1 before the first."""
    value_sum: float
    attempts: float
    """The slots in which the channel was seen."""
    on_rate: float
    """The share of those in which it was ON."""
    on_count: float
    waiting: float
    """1 if the link has a packet."""
    packet_age: float
    can_send: float
    """1 if it has a packet, and every mechanism lets it send."""

    # The outcome of the slot, in `after_slot`.
    sent: float
    delivered: float
    value: float
    """The value of the packet that was delivered, or 0."""
    reward: float
    """For schedulers: the link's part of the slot's reward, as in `info["link_reward"]`."""

    # For schedulers: summaries of the link's past.
    last_channel: float
    since_seen: float
    on_chance: float
    correlation: float
    on_belief: float
    recent_value: float
    value_spread: float

    # For mechanisms.
    on: float
    """The true channel, even where it is hidden."""
    collided: float
    extra_cost: float
    """What `after_slot` adds to it is subtracted from the reward."""

    # For mechanisms and oracles.
    true_mean: float
    true_on_probability: float
    true_arrival_probability: float

    # For the built-in schedulers.
    draw: np.uint64
    """Names a random draw of this run, slot and link, for `uniform` and `beta`."""
    costs: Floats
    """For `tabled_expectation` and `tabled_sum`, where the age cost is a function."""

    def random(self) -> float:
        """A draw from [0, 1). Like every draw, it repeats with the run."""

    def shared_random(self) -> float:
        """A draw from [0, 1) that is the same for all links."""

    def random_normal(self) -> float:
        """A draw from the standard normal distribution."""

    def random_beta(self, a: float, b: float) -> float:
        """A draw from Beta(a, b), for positive a and b."""

    def __getattr__(self, name: str) -> "NumberOrArray": ...

    def __setattr__(self, name: str, value: float) -> None: ...

"""The type of `link` in a user's class. It is for editors and type checkers, and holds no code."""

from typing import Any, Protocol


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

    def random(self) -> float:
        """A draw from [0, 1). Like every draw, it repeats with the run."""

    def shared_random(self) -> float:
        """A draw from [0, 1) that is the same for all links."""

    def random_normal(self) -> float:
        """A draw from the standard normal distribution."""

    def random_beta(self, a: float, b: float) -> float:
        """A draw from Beta(a, b), for positive a and b."""

    def __getattr__(self, name: str) -> Any: ...

    def __setattr__(self, name: str, value: float) -> None: ...

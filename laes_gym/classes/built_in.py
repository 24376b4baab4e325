"""The built-in mechanisms, written exactly as a user would write them."""

from typing import Any

from laes_gym.classes.declarations import State
from laes_gym.classes.mechanism import Mechanism


class Battery(Mechanism):
    """Energy arrives at random, and each transmission uses one unit.

    Args:
        capacity: The most units that a link can store. It starts with none.
        harvest: The probability that a unit arrives as a slot begins.

    Example:
        >>> battery = laes_gym.Battery(capacity=4, harvest=0.1)
        >>> network = laes_gym.Network([0.9, 0.5], mechanisms=[battery])
        >>> "charge" in gym.make("LAES-v0", network=network, observation="dict").reset()[0]
        True
    """

    capacity: int
    harvest: float
    charge = State(0)

    def before_slot(self, link: Any) -> None:
        self.charge = min(self.charge + (link.random() < self.harvest), self.capacity)

    def can_send(self, link: Any) -> Any:
        return self.charge >= 1

    def after_slot(self, link: Any) -> None:
        self.charge -= link.sent


class WakeUp(Mechanism):
    """Sending has a cost, unless the link also sent in the previous slot.

    Args:
        cost: What waking up subtracts from the reward.
    """

    cost: float
    awake = State(0, high=1)

    def after_slot(self, link: Any) -> None:
        link.extra_cost += self.cost * link.sent * (1 - self.awake)
        self.awake = link.sent


class Erasures(Mechanism):
    """A packet that is sent on an ON channel may still be lost.

    Args:
        probability: The probability that it is lost.
    """

    probability: float

    def success_probability(self, link: Any) -> Any:
        return 1 - self.probability

"""The built-in mechanisms, written exactly as a user would write them."""

import math
from types import MappingProxyType

from laes_gym.classes.declarations import State
from laes_gym.classes.link_view import LinkView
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
    _ranges = MappingProxyType({"capacity": (0, math.inf), "harvest": (0, 1)})

    def before_slot(self, link: LinkView) -> None:
        self.charge = min(self.charge + (link.random() < self.harvest), self.capacity)

    def can_send(self, link: LinkView) -> float:
        has_energy: bool = self.charge >= 1
        return has_energy

    def after_slot(self, link: LinkView) -> None:
        self.charge -= link.sent


class WakeUp(Mechanism):
    """Sending has a cost, unless the link also sent in the previous slot.

    Args:
        cost: What waking up subtracts from the reward.

    Example:
        >>> network = laes_gym.Network([0.9], mechanisms=[laes_gym.WakeUp(cost=0.3)])
        >>> env = gym.make("LAES-v0", network=network)
        >>> _ = env.reset(seed=0)
        >>> [float(env.step(1)[4]["extra_cost"]) for _ in range(2)]
        [0.3, 0.0]
    """

    cost: float
    awake = State(0, high=1)

    def after_slot(self, link: LinkView) -> None:
        link.extra_cost += self.cost * link.sent * (1 - self.awake)
        self.awake = link.sent


class Erasures(Mechanism):
    """A packet that is sent on an ON channel may still be lost.

    Args:
        probability: The probability that it is lost.

    Example:
        >>> network = laes_gym.Network([0.9], mechanisms=[laes_gym.Erasures(0.25)])
        >>> env = gym.make("LAES-v0", network=network)
        >>> results = laes_gym.evaluate(env, {"always": laes_agents.MaxAgeFirst(env)})
        >>> round(float(results["always"].delivery_ratio.mean()), 2)
        0.75
    """

    probability: float
    _ranges = MappingProxyType({"probability": (0, 1)})

    def success_probability(self, link: LinkView) -> float:
        return 1 - self.probability


BUILT_IN = {kind.__name__: kind for kind in (Battery, WakeUp, Erasures)}

"""Models from the literature, for which other solvers and simulators have given figures."""

import math

import laes_gym
from laes_gym import AtMost, Choice, Mechanism, Network, State

FADING = laes_gym.get_network("fading")


def ten_links(*mechanisms, at_once=1, values=False, **more):
    """The arguments of an env with the fading network's channels, which only values make seen."""
    given = {"channels": FADING.on_chances, "channel_known": values, **more}
    means = FADING.means if values else None
    network = Network(means, interference=AtMost(at_once), mechanisms=mechanisms, **given)
    return {"network": network, "age_penalty": 0.01 if values else 0.1, "action": "weight"}


def hidden_links(chances, *mechanisms, penalty):
    network = Network(channels=chances, channel_known=False, mechanisms=mechanisms)
    return {"network": network, "age_penalty": penalty, "action": "weight"}


class Power(Mechanism):
    level = Choice(3)

    def success_probability(self, link):
        return (0.3, 0.6, 0.95)[self.level]

    def after_slot(self, link):
        link.extra_cost += link.sent * (0.1, 1.0, 4.0)[self.level]


class DutyCycle(Mechanism):
    pause: int
    silent_for = State(0)

    def can_send(self, link):
        return self.silent_for == 0

    def after_slot(self, link):
        self.silent_for = self.pause if link.sent else max(self.silent_for - 1, 0)


class HybridARQ(Mechanism):
    loss: float
    decay: float
    retries = State(0)
    waited = State(0)

    def success_probability(self, link):
        return 1 - self.loss * self.decay**self.retries

    def after_slot(self, link):
        if link.delivered:
            link.age += self.waited
            self.retries = self.waited = 0
        else:
            self.retries += link.sent
            self.waited += self.retries > 0


class IncorrectInformation(Mechanism):
    flip: float
    wrong = State(0, high=1)

    def after_slot(self, link):
        if link.delivered:
            self.wrong = 0
        if link.random() < self.flip:
            self.wrong = 1 - self.wrong
        if not self.wrong:
            link.age = 0


class Retransmission(Mechanism):
    again = Choice(2)
    copies = State(0)

    def success_probability(self, link):
        return 1 - 0.7 * 0.5 ** (self.copies * self.again)

    def after_slot(self, link):
        failed = self.copies * self.again
        link.extra_cost += 5 * link.sent
        link.age += link.delivered * failed
        self.copies = min(failed + 1, 3) if link.sent and not link.delivered else 0


class Queries(Mechanism):
    period: int = 10
    price: float = 1
    phase = State(0)

    def after_slot(self, link):
        self.phase = (self.phase + 1) % self.period
        link.extra_cost += self.price * link.age * (self.phase == 0)


class Capture(Mechanism):
    gain = State(0, observed=False)

    def before_slot(self, link):
        self.gain = -math.log(1 - link.random())

    @laes_gym.total
    def received(self, link):
        return link.sent * self.gain

    def success_probability(self, link):
        return self.gain > self.received - self.gain + 0.1

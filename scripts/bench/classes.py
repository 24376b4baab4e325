"""What users' classes cost: with choices, totals and arrays."""

import math
from typing import Any

import gymnasium as gym

from laes_agents import LAES, IndexScheduler
from laes_gym import Choice, LinkView, Mechanism, State, total

from .agents import evaluating, fading
from .timing import Rows, quickest


class _Power(Mechanism):
    level = Choice(3)

    def success_probability(self, link: LinkView) -> float:
        return (0.3, 0.6, 0.95)[self.level]

    def after_slot(self, link: LinkView) -> None:
        link.extra_cost += link.sent * (0.1, 1.0, 4.0)[self.level]


class _LouderWhenOld(IndexScheduler):
    def weight(self, link: LinkView) -> float:
        link.level = min(link.age // 5, 2)
        return link.age


class _Fading(Mechanism):
    gain = State(0, observed=False)

    def before_slot(self, link: LinkView) -> None:
        self.gain = -math.log(1 - link.random())

    def success_probability(self, link: LinkView) -> float:
        return self.gain > 0.1


class _Capture(_Fading):
    @total
    def received(self, link: LinkView) -> float:
        return link.sent * self.gain

    def success_probability(self, link: LinkView) -> float:
        return self.gain > self.received - self.gain + 0.1


class _Ring(Mechanism):
    born = State(0, size=64, observed=False)
    head = State(0, observed=False)
    length = State(0)

    def before_slot(self, link: LinkView) -> None:
        if link.random() < 0.1 and self.length < len(self.born):
            self.born[(self.head + self.length) % len(self.born)] = link.slot
            self.length += 1

    def can_send(self, link: LinkView) -> bool:
        return self.length > 0

    def after_slot(self, link: LinkView) -> None:
        if link.delivered:
            link.age = link.slot - self.born[self.head] + 1
            self.head = (self.head + 1) % len(self.born)
            self.length -= 1


def _laes_with(*mechanisms: Mechanism) -> Any:
    env: gym.Env[Any, Any] = fading(mechanisms=mechanisms)
    return evaluating(env, LAES(env, 100))


def declarations() -> Rows:
    power = fading(mechanisms=[_Power()])
    for label, works, target in (
        (
            "Power and a scheduler that chooses / LAES's",
            (evaluating(power, _LouderWhenOld(power)), _laes_with()),
            "1.6",
        ),
        ("Capture / without its total", (_laes_with(_Capture()), _laes_with(_Fading())), "1.3"),
        ("a FIFO queue of 64 places / LAES's", (_laes_with(_Ring()), _laes_with()), "3"),
    ):
        ours, theirs = quickest(*works)
        yield f"a slot with {label}", f"{ours / theirs:.2f}", target

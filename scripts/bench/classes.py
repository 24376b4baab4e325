"""What users' classes cost: against an earlier release, and with choices, totals and arrays."""

import math
from typing import Any

import gymnasium as gym

from laes_agents import LAES, IndexScheduler
from laes_gym import Choice, LinkView, Mechanism, State, total

from .agents import evaluating, fading
from .releases import ratios_to
from .timing import Rows, quickest

_RELEASE = "f6ca7c8"
_TIMED = """
import gymnasium as gym, laes_agents, laes_gym
from scripts.bench.agents import UsersBattery, evaluating, fading
from scripts.bench.timing import quickest, seconds

def first_step(links):
    class Own(UsersBattery):
        def can_send(self, link):
            return self.charge >= 1 - links / 1e9

    network = laes_gym.Network([0.5] * links, [0.8] * links, mechanisms=[Own(4, 0.1)])
    env = gym.make("LAES-v0", network=network, action="weight")
    env.reset(seed=0)
    env.step(env.action_space.sample())

print(seconds(lambda: first_step(LINKS)))
envs = fading(), fading(mechanisms=[UsersBattery(4, 0.1)])
print(*quickest(*(evaluating(it, laes_agents.LAES(it, 100)) for it in envs)))
"""


def release() -> Rows:
    few, many = (ratios_to(_RELEASE, _TIMED.replace("LINKS", str(links))) for links in (10, 10_000))
    for work, ratio, target in (
        ("a user's class, to the first step, 10 links", few[0], "1.5"),
        ("a user's class, to the first step, 10,000 links", many[0], "1.5"),
        ("a slot of LAES", few[1], "1.05"),
        ("a slot with a user's Battery", few[2], "1.05"),
    ):
        yield f"{work} / at {_RELEASE}", f"{ratio:.2f}", target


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

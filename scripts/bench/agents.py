"""What agents and the additions to the model cost, against LAES on the default env."""

import functools
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import laes_agents
from laes_agents import LAES, IndexAgent, Lookahead, pretrained
from laes_gym import Drifting, LinkView, Mechanism, Network, State, evaluate, get_network
from laes_gym.base.arrays import Singles
from laes_gym.simulator.settings import EnvLike

from .simulation import stepping
from .timing import Rows, quickest

_RUNS = 704
_SLOTS = 5000


def _compiled_laes(link: LinkView) -> float:
    bonus = math.sqrt(1.5 * math.log(max(link.slot, 1)) / max(link.deliveries, 1))
    return link.age + 100 * min(link.mean_value + bonus, 1)


def _numpy_laes(link: LinkView) -> Any:
    bonus = np.sqrt(1.5 * np.log(np.maximum(link.slot, 1)) / np.maximum(link.deliveries, 1))
    return link.age + 100 * np.minimum(link.mean_value + bonus, 1)


class UsersBattery(Mechanism):
    capacity: int
    harvest: float
    charge = State(0)

    def before_slot(self, link: LinkView) -> None:
        self.charge = min(self.charge + (link.random() < self.harvest), self.capacity)

    def can_send(self, link: LinkView) -> bool:
        return self.charge >= 1

    def after_slot(self, link: LinkView) -> None:
        self.charge -= link.sent


class _Fair(laes_agents.IndexScheduler):
    share: float
    eta: float
    debt = State(0)

    def weight(self, link: LinkView) -> float:
        return self.debt + self.eta * link.mean_value

    def after_slot(self, link: LinkView) -> None:
        self.debt = max(self.debt + self.share - link.delivered, 0)


def fading(**additions: Any) -> Any:
    named = get_network("fading")
    network = Network(named.values, named.channels, named.interference, **additions)
    return gym.make("LAES-v0", network=network, horizon=_SLOTS)


def evaluating(env: EnvLike, agent: object, runs: int = _RUNS) -> Callable[[], object]:
    return functools.partial(evaluate, env, {"it": agent}, runs, progress=False)


def _with_all_additions() -> EnvLike:
    named = get_network("fading")
    network = Network(
        Drifting(named.values.means, 0.004),
        named.channels,
        named.interference,
        age_weights=np.linspace(0.25, 4, named.links),
        arrivals=np.linspace(0.1, 0.6, named.links),
    )
    return gym.make("LAES-v0", network=network, age_cost="quadratic", horizon=_SLOTS)


def slots() -> Rows:
    env = gym.make("LAES-v0", horizon=_SLOTS)
    wider = _with_all_additions()
    battery = fading(mechanisms=[UsersBattery(4, 0.1)])
    constrained = fading(min_delivery=0.1)
    colliding = gym.make("LAES-v0", horizon=_SLOTS, action="binary", collisions=True)
    works = {
        ("a user's Battery", "1.5"): (battery, LAES(battery, 100)),
        ("a user's stateful IndexScheduler", "1.4"): (env, _Fair(env, share=0.1, eta=10)),
        ("MaxAgeFirst", "2"): (env, laes_agents.MaxAgeFirst(env)),
        ("StationaryRandomized", "2"): (env, laes_agents.StationaryRandomized(env)),
        ("MaxWeight and min_delivery", "2"): (constrained, laes_agents.MaxWeight(constrained)),
        ("LFG and min_delivery", "2"): (constrained, laes_agents.LFG(constrained)),
        ("Aloha and collisions", ""): (colliding, laes_agents.Aloha(colliding)),
        ("a user's compiled formula", "1.3"): (env, IndexAgent(env, _compiled_laes, compiled=True)),
        ("a user's NumPy formula", ""): (env, IndexAgent(env, _numpy_laes)),
        ("weights, a cost, arrivals and drift", "2.5"): (wider, LAES(wider, 100)),
        ("Lookahead", "20"): (env, Lookahead(env)),
        ("the shipped policy", ""): (env, pretrained(env)),
    }
    for (label, target), work in works.items():
        theirs, ours = quickest(evaluating(env, LAES(env, 100)), evaluating(*work))
        yield f"a slot with {label} / LAES's", f"{ours / theirs:.2f}", target


def loop() -> Rows:
    env = gym.make("LAES-v0")
    agent = LAES(env, 30)
    episodes = 10

    def work() -> None:
        for _ in range(episodes):
            (observation, _) = env.reset()
            is_over = False
            while not is_over:
                observation, _, _, is_over, _ = env.step(agent.predict(observation)[0])

    cart_pole = stepping(gym.make("CartPole-v1"), 1000 * episodes)
    ours, theirs = (1e3 * total / episodes for total in quickest(work, cart_pole, repeats=9))
    measured = f"{ours / theirs:.2f} ({ours:.1f} / {theirs:.1f} µs)"
    yield "LAES's predict and step / CartPole's step", measured, "3"


class _OldestFirst:
    def __init__(self, batched: bool) -> None:
        self.batched = batched

    def predict(self, observation: Singles) -> tuple[Any, None]:
        return 1 - observation[..., 10:20], None


def batches() -> Rows:
    env = gym.make("LAES-v0", action="priority")
    works = (evaluating(env, _OldestFirst(batched), 528) for batched in (False, True))
    alone, together = quickest(*works, repeats=2)
    yield "a NumPy agent, one run at a time / batched", f"{alone / together:.0f}", ""

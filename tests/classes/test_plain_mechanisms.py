"""Mechanisms, compiled into the slot, against the same classes run as plain Python."""

import copy
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import plain_model
from helpers import make, mostly_slow, random_edges
from laes_gym import (
    AtMost,
    Battery,
    Choice,
    ConflictGraph,
    Erasures,
    Mechanism,
    Network,
    ScheduleList,
    State,
    Uniform,
    WakeUp,
    total,
)
from plain_model import STRIDE, mix

HOOKS = ("before_slot", "can_send", "success_probability", "after_slot")
MECHANISM, PARAMETER, NEXT_DRAW, SLOTS = 14, 15, 0xD1B54A32D192ED03, 40


class Heat(Mechanism):
    cooling: float
    heat = State(0.5)
    stress = State(0, observed=False)

    def before_slot(self, link):
        self.heat *= self.cooling
        self.stress += link.random() - link.random()

    def can_send(self, link):
        return self.heat < 1.2 or link.age > 8

    def success_probability(self, link):
        return self.cool_share()

    def cool_share(self):
        return math.exp(-self.heat / 4)

    def after_slot(self, link):
        self.heat += link.sent * (1 - link.value / 2)
        link.extra_cost += 0.01 * abs(self.stress)


class Source(Mechanism):
    flip: float
    delay: int
    wrong = State(0, high=1)

    def after_slot(self, link):
        if link.delivered:
            link.age += self.delay
            self.wrong = 0
        if link.random() < self.flip:
            self.wrong = 1 - self.wrong
        if not self.wrong and link.slot % 3 == 0:
            link.age = 0


class Shared(Mechanism):
    """A choice, an array and a total, each read by two hooks."""

    level = Choice(3)
    window = State(0, size=3)

    @total
    def load(self, link):
        return link.sent * (1 + self.level) + self.window[-1]

    def can_send(self, link):
        return sum(self.window) < 5

    def success_probability(self, link):
        return (0.7, 0.9, 1)[self.level] ** (self.load / 3)

    def after_slot(self, link):
        self.window[int(link.slot) % len(self.window)] = link.sent * self.level
        link.extra_cost += 0.01 * self.load


def add_up(links):
    """Give each link's `Shared` the total, as it is now."""
    pairs = [(it, link) for link in links for it in link.own if isinstance(it, Shared)]
    load = sum(link.sent * (1 + it.level) + it.window[-1] for it, link in pairs)
    for it, _ in pairs:
        it.load = load


def with_levels(rng, mode, action, links):
    """The action, followed by a random level for each link."""
    own = [it for link in links for it in link.own if isinstance(it, Shared)]
    entries = rng.uniform(-1, 1, len(own))
    for it, entry in zip(own, entries, strict=True):
        it.level = int(entry > -1 / 3) + int(entry > 1 / 3)
    is_box = mode in ("priority", "weight")
    return np.append(action, entries if is_box else [it.level for it in own]) if own else action


def unit(name):
    return (mix(name) >> 12) / 2**52


def named(key, slot, place, purpose):
    return key + (slot << 24 | place << 4 | purpose) * STRIDE


def one_for_each_link(mechanisms, key, origin):
    """Copies of the mechanisms with this link's own parameters."""
    own = list(map(copy.copy, mechanisms))
    for index, mechanism in enumerate(own, 1):
        per_link = [
            name
            for name in type(mechanism).__annotations__
            if not np.isscalar(getattr(mechanism, name))
        ]
        for place, name in enumerate(per_link):
            given, drawn = (
                getattr(mechanism, name),
                unit(named(key, index << 10 | place, origin, PARAMETER)),
            )
            is_drawn = isinstance(given, Uniform)
            setattr(
                mechanism,
                name,
                given.low + (given.high - given.low) * drawn if is_drawn else given[origin],
            )
    return own


def call(mechanisms, hook, link, draw):
    """Each mechanism's answer, and the draw that decides whether it lets a packet through."""
    for index, mechanism in enumerate(mechanisms):
        name = draw + mix(1 + len(HOOKS) * index + HOOKS.index(hook))
        link.random = (unit(name + n * NEXT_DRAW) for n in itertools.count()).__next__
        yield getattr(mechanism, hook)(link), unit(name - 1)


def random_case(rng):
    links = int(rng.integers(2, 6))

    def parameter(low, high):
        return [rng.uniform(low, high), rng.uniform(low, high, links), Uniform(low, high)][
            rng.integers(3)
        ]

    every = [
        Battery(capacity=2, harvest=parameter(0.2, 0.8)),
        WakeUp(cost=0.3),
        Erasures(probability=parameter(0, 0.5)),
        Heat(cooling=0.8),
        Source(flip=rng.uniform(0, 0.5, links), delay=2),
        Shared(),
    ]
    mechanisms = [every[i] for i in rng.permutation(len(every))[: rng.integers(1, 7)]]
    edges = random_edges(rng, links, 0.5)
    interference, collides = [
        (AtMost(2), lambda sent, n: len(sent) > 2),
        (
            ConflictGraph(links, edges),
            lambda sent, n: any(n in it and set(it) <= sent for it in edges),
        ),
        (
            ScheduleList(links, [[0, 1], *([n] for n in range(links))]),
            lambda sent, n: len(sent) > 1 and sent != {0, 1},
        ),
    ][rng.integers(3)]
    means, on, weights = rng.uniform(0.3, 1, (3, links))
    arrivals = rng.uniform(0.3, 1, links) if rng.random() < 0.5 else None
    network = Network(
        means, on, interference, channel_known=bool(rng.integers(2)), age_weights=weights,
        arrivals=arrivals, mechanisms=mechanisms, initial_ages=rng.integers(5, size=links),
    )  # fmt: skip
    return network, collides


def choose(rng, mode, env, links, collides):
    """A random action, and the links that it makes send."""
    places = range(len(links))
    if mode == "collisions":
        action = rng.integers(2, size=len(links))
        return action, {n for n in places if action[n] and links[n].can_send}
    every = (
        set(it) for size in range(len(links) + 1) for it in itertools.combinations(places, size)
    )
    feasible = [it for it in every if not any(collides(it, n) for n in it)]
    if mode in ("discrete", "binary"):
        flags = np.isin(places, list(picked := feasible[rng.integers(len(feasible))]))
        action = flags if mode == "binary" else env.schedules.tolist().index(flags.tolist())
        return action, {n for n in picked if links[n].can_send}
    action = rng.uniform(-1, 1, len(links))
    weights = action if mode == "weight" else action + 1
    possible = [it for it in feasible if all(links[n].can_send and links[n].channel for n in it)]
    return action, max(possible, key=lambda it: sum(weights[n] for n in it))


@pytest.mark.parametrize("mode", ["discrete", "binary", "priority", "weight", "collisions"])
@pytest.mark.parametrize("seed", mostly_slow(range(8), 2))
def test_random_mixes_play_as_plain_python_does(seed, mode):
    rng = np.random.default_rng([seed, len(mode), ord(mode[0])])
    (network, collides), shuffle, key = (
        random_case(rng),
        bool(seed % 2),
        plain_model.key_of(seed, 0),
    )
    costs = [[np.square, np.sqrt][n % 2] if seed > 4 else np.positive for n in range(network.links)]
    env = make(
        network, action=mode.replace("collisions", "binary"), collisions=mode == "collisions",
        observation="dict", shuffle_links=shuffle, age_cost=costs if seed > 4 else "linear",
    )  # fmt: skip
    arrivals = np.ones(network.links) if network.arrivals is None else network.arrivals
    truth = zip(network.means, network.on_chances, network.weights, arrivals, strict=True)
    run = plain_model.Run(
        [plain_model.Link(*it) for it in truth], None, 0.01, key, network.channel_known
    )
    order = sorted(
        range(network.links), key=lambda n: run.draw(0, n, plain_model.SHUFFLE) if shuffle else n
    )
    links = [
        SimpleNamespace(
            age=network.initial_ages[n], own=one_for_each_link(network.mechanisms, key, n)
        )
        for n in order
    ]
    seen, _ = env.reset(seed=seed)
    for slot in range(SLOTS):
        for place, link in enumerate(links):
            run.begin(slot, place, order[place])
            link.base, link.slot, link.draw = (
                run.links[order[place]],
                slot,
                named(key, slot, place, MECHANISM),
            )
            list(call(link.own, "before_slot", link, link.draw))
            allowed = [answer for answer, _ in call(link.own, "can_send", link, link.draw)]
            link.can_send = all(allowed) and link.base.packet_age is not None
            link.channel = link.base.on or not network.channel_known
            assert seen["age"][place] == link.age
            for name in {"charge", "awake", "heat", "wrong", "harvest", "flip"} & set(seen):
                assert [seen[name][place]] == pytest.approx(
                    [float(getattr(it, name)) for it in link.own if hasattr(it, name)]
                )
            for it in (it for it in link.own if isinstance(it, Shared)):
                assert seen["window"][place].tolist() == it.window
        assert "stress" not in seen
        if mode == "weight":
            assert env.action_masks().tolist() == [bool(it.can_send and it.channel) for it in links]
        action, sent = choose(rng, mode, env, links, collides)
        action, wanted = with_levels(rng, mode, action, links), 0
        for place, link in enumerate(links):
            link.sent, link.extra_cost = place in sent, 0
        add_up(links)  # Nothing that it reads changes before after_slot.
        for place, link in enumerate(links):
            base = link.base
            tries = call(link.own, "success_probability", link, link.draw)
            link.delivered = (
                link.sent and base.on and not collides(sent, place) and all(u < p for p, u in tries)
            )
            link.value = link.delivered and run.draw(slot, place, plain_model.VALUE) < base.mean
            link.age = base.packet_age + 1 if link.delivered else link.age + 1
            base.packet_age = None if link.delivered else base.packet_age
            list(call(link.own, "after_slot", link, link.draw))
            wanted += (
                link.value - 0.01 * base.weight * costs[order[place]](link.age) - link.extra_cost
            )
        seen, reward, _, _, info = env.step(action)
        assert info["delivered"].tolist() == [bool(it.delivered) for it in links]
        assert reward == pytest.approx(wanted)

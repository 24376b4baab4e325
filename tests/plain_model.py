"""The model and LAES in slow plain Python, written from the definitions and sharing no code."""

import dataclasses
import itertools
import math
from collections.abc import Callable

MASK, STRIDE = 2**64 - 1, 0x9E3779B97F4A7C15
CHANNEL, VALUE, TIE, SHUFFLE, PACKET, DRIFT = 0, 1, 2, 7, 9, 10


def mix(bits):
    bits &= MASK
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & MASK
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & MASK
    return bits ^ bits >> 31


def key_of(seed, run):
    return mix(mix(seed + STRIDE) + run * STRIDE)


@dataclasses.dataclass
class Link:
    mean: float
    chance: float
    weight: float = 1
    arrival: float = 1
    correlation: float = 0
    on: bool = False
    packet_age: int | None = None
    age: int = 0
    count: int = 0
    total: int = 0
    seen: int = 0
    seen_on: int = 0

    def see(self):
        self.seen, self.seen_on = self.seen + 1, self.seen_on + self.on

    @property
    def sample_mean(self):
        return self.total / self.count if self.count else 1

    def ucb(self, slot):
        bonus = math.sqrt(3 * math.log(slot) / (2 * self.count)) if self.count else 0
        return min(self.sample_mean + bonus, 1)


@dataclasses.dataclass
class Run:
    """`channels` and `means`, if given, have each slot's, in the order of `links`."""

    links: list[Link]
    feasible: Callable
    penalty: float
    key: int
    known: bool = True
    cost: Callable = lambda age: age
    drift: float = 0
    shuffle: bool = False
    channels: list | None = None
    means: list | None = None

    def draw(self, slot, place, purpose):
        return (mix(self.key + (slot << 24 | place << 4 | purpose) * STRIDE) >> 12) / 2**52

    def begin(self, slot, place, origin):
        link = self.links[origin]
        pull = link.correlation * (link.on - link.chance) if slot else 0
        link.on = self.draw(slot, place, CHANNEL) < link.chance + pull
        if self.channels:
            link.on = self.channels[slot][origin]
        if self.means:
            link.mean = self.means[slot][origin]
        if slot and (drawn := self.draw(slot, place, DRIFT)) < self.drift:
            link.mean = 0.1 + 0.9 * drawn / self.drift
        if self.draw(slot, place, PACKET) < link.arrival:
            link.packet_age = 0
        elif link.packet_age is not None:
            link.packet_age += 1
        if self.known:
            link.see()

    def choose(self, slot, links, schedules, weigh):
        weights = []
        for place, link in enumerate(links):
            own = weigh(link.age, link.ucb(slot))
            own *= 1 if self.known else (link.seen_on + 1) / (link.seen + 2)
            weights.append((own + 1e-150) * (1 + self.draw(slot, place, TIE) / 2**32))
        ready = [it.packet_age is not None and (it.on or not self.known) for it in links]
        possible = [schedule for schedule in schedules if all(ready[n] for n in schedule)]
        return max(possible, key=lambda s: (sum(weights[n] for n in s), len(s)))

    def play(self, weigh, horizon):
        """Each slot's state before it, reward and figures. `weigh(age, ucb)` is a link's weight."""
        places = range(len(self.links))
        order = sorted(places, key=lambda n: self.draw(0, n, SHUFFLE) if self.shuffle else n)
        links = [self.links[origin] for origin in order]
        every = (s for size in range(len(links) + 1) for s in itertools.combinations(places, size))
        schedules = list(filter(self.feasible, every))
        for slot in range(horizon):
            for place, origin in enumerate(order):
                self.begin(slot, place, origin)
            before = {
                "channel": [link.on or not self.known for link in links],
                "age": [link.age for link in links],
                "deliveries": [link.count for link in links],
                "mean_value": [link.sample_mean for link in links],
                "on_rate": [link.seen_on / link.seen if link.seen else 1 for link in links],
                "attempts": [link.seen for link in links],
                "age_weight": [link.weight for link in links],
                "waiting": [link.packet_age is not None for link in links],
                "packet_age": [link.packet_age or 0 for link in links],
                "slot": [slot],
            }
            chosen = self.choose(slot, links, schedules, weigh)
            gain = [
                it.mean * (it.on if self.known else it.chance) * (it.packet_age is not None)
                for it in links
            ]
            regret = max(sum(gain[n] for n in s) for s in schedules) - sum(gain[n] for n in chosen)
            value = 0
            for place, link in enumerate(links):
                link.age += 1
                if place in chosen and not self.known:
                    link.see()
                if place in chosen and link.on:
                    packet = self.draw(slot, place, VALUE) < link.mean
                    link.age, link.packet_age = link.packet_age + 1, None
                    link.count, link.total = link.count + 1, link.total + packet
                    value += packet
            figures = {
                "value": value,
                "total_age": sum(link.age for link in links),
                "age_cost": sum(link.weight * self.cost(link.age) for link in links),
                "regret": regret,
                "delivered": [place in chosen and link.on for place, link in enumerate(links)],
            }
            yield before, value - self.penalty * figures["age_cost"], figures

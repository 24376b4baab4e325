"""Models drawn across the solver's features, and their optima by plain dynamic programming.

Nothing here shares code with the solver. `python tests/theory/drawn_models.py FIRST LAST` counts
how those seeds end.
"""

import collections
import dataclasses
import itertools
import math
import sys
import warnings

import gymnasium as gym
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import laes_agents
import laes_gym
from laes_gym import Mechanism, State

COSTS = {
    "linear": lambda knee: "linear",
    "quadratic": lambda knee: "quadratic",
    "step": lambda knee: lambda age: 20.0 * (age > knee),
    "level": lambda knee: lambda age: np.minimum(age, knee),
    "steep": lambda knee: lambda age: 1.05**age,
}


class Bonus(Mechanism):
    """Sending after `wait` idle slots earns a bonus, or pays a fine. `form` spells that test."""

    amount: float
    wait: float
    form: int
    idle = State(0)
    goal = State(0)

    def before_episode(self, link):
        self.goal = self.wait

    def has_waited(self):
        if self.form == 0:
            return self.idle * 0.25 >= self.wait / 4
        if self.form == 1:
            return self.wait / (self.idle + 0.5) < 1
        if self.form == 2:
            return self.idle >= self.goal
        return self.idle // self.wait >= 1

    def after_slot(self, link):
        link.extra_cost -= self.amount * link.sent * self.has_waited()
        self.idle = 0 if link.sent else self.idle + 1


class Energy(Mechanism):
    unit: float
    capacity: float
    first: float
    harvest: float
    charge = State(0)

    def before_episode(self, link):
        self.charge = self.first * self.unit

    def before_slot(self, link):
        gained = self.unit * (link.random() < self.harvest)
        self.charge = min(self.charge + gained, self.capacity * self.unit)

    def can_send(self, link):
        return self.charge >= self.unit

    def after_slot(self, link):
        self.charge -= self.unit * link.sent


class Luck(Mechanism):
    """Each form gets through with probability 0.75, and sending costs `fee` on average."""

    fee: float
    form: int

    def success_probability(self, link):
        if self.form == 0:
            return link.random() < 0.5 or link.random() > 0.5
        if self.form == 1:
            return int(4 * link.random()) > 0
        if self.form == 2:
            return 2 * link.random() - 1 > -0.5
        return max(link.random(), link.random()) > 0.5

    def after_slot(self, link):
        link.extra_cost += link.sent * self.fee * 2 * link.random()


@dataclasses.dataclass
class Model:
    """Rewards are in units of `scale`."""

    chances: list
    means: list
    is_seen: bool
    cost: str
    knee: int
    penalty: float
    scale: float
    first_age: int
    correlation: float = 0
    arrival: float = 1
    bonus: Bonus | None = None
    energy: Energy | None = None
    luck: Luck | None = None

    def env(self, horizon):
        on, links = np.array(self.chances), len(self.chances)
        if self.correlation:
            on = laes_gym.GilbertElliott(*(1 - self.correlation) * np.array([1 - on, on]))
        network = laes_gym.Network(
            self.means if any(self.means) else None,
            on,
            channel_known=self.is_seen,
            arrivals=[self.arrival] if self.arrival < 1 else None,
            initial_ages=[self.first_age] * links,
            mechanisms=[part for part in (self.energy, self.bonus, self.luck) if part],
        )
        cost = COSTS[self.cost](self.knee)
        options = {"age_penalty": self.penalty * self.scale, "action": "weight", "horizon": horizon}
        return gym.make("LAES-v0", network=network, age_cost=cost, **options)

    def age_cost(self, age):
        named = {"linear": age, "quadratic": age * age}
        return named[self.cost] if self.cost in named else COSTS[self.cost](self.knee)(age)


def draw(seed):
    rng = np.random.default_rng(seed)
    links = 2 if rng.random() < 0.25 else 1
    has_values = rng.random() < 0.4
    scale = 1.0 if has_values else 10.0 ** rng.integers(-9, 10)
    model = Model(
        chances=rng.uniform(0.55, 0.95, links).tolist(),
        means=(rng.random(links) * has_values).tolist(),
        is_seen=bool(rng.random() < 0.5),
        cost=str(rng.choice(list(COSTS))),
        knee=int(rng.integers(2, 12)),
        penalty=rng.uniform(0.02, 0.5),
        scale=scale,
        first_age=int(rng.choice([0, 0, 150])),
    )
    if links == 2:
        return model
    for feature in rng.choice(["bonus", "far", "energy", "luck", "bursts", "arrivals"], 2, False):
        if feature in ("bonus", "far") and model.bonus is None:
            wait = int(rng.integers(2, 30))
            model.bonus = Bonus(scale * rng.uniform(-5, 60), wait, int(rng.integers(4)))
        elif feature == "energy":
            capacity = int(rng.integers(1, 5) if rng.random() < 0.7 else rng.integers(17, 25))
            unit = float(rng.choice([2.0**-8, 1, 1000]))
            model.energy = Energy(unit, capacity, capacity, rng.uniform(0.45, 0.9))
        elif feature == "luck":
            model.luck = Luck(scale * rng.uniform(0, 3), int(rng.integers(4)))
        elif feature == "bursts":
            model.correlation = rng.uniform(0.1, 0.6) * (1 if rng.random() < 0.8 else -0.05)
        elif feature == "arrivals":
            model.arrival = rng.uniform(0.5, 0.9)
    is_alone = not (model.energy or model.luck or model.correlation or model.arrival < 1)
    if model.bonus and is_alone:  # A threshold in the hundreds or thousands.
        model.chances, model.cost, model.penalty = [1.0], "linear", rng.uniform(1e-4, 1e-3)
        model.bonus.wait = int(10 ** rng.uniform(2, 3.6))
        model.bonus.amount = scale * model.bonus.wait * rng.uniform(0, 3)
    return model


def split(chance):
    return [(event, share) for event, share in ((1, chance), (0, 1 - chance)) if share > 0]


def one_link_moves(model, oldest, state, sends):
    """(probability, reward, next state) for each outcome. `belief` is that the channel is ON."""
    age, waiting, belief, idle, charge = state
    (steady,), (mean,) = model.chances, model.means
    sends = sends and waiting >= 0 and (charge > 0 or not model.energy)
    sends = sends and (belief > 0 or not model.is_seen)
    reward = -model.luck.fee / model.scale if sends and model.luck else 0
    if model.bonus:
        reward += model.bonus.amount / model.scale * (sends and idle >= model.bonus.wait)
        idle = 0 if sends else min(idle + 1, model.bonus.wait)
    for on, on_share in split(belief) if sends else [(belief, 1)]:
        later = round(steady + (on - steady) * model.correlation, 7)
        later = steady if abs(later - steady) < 1e-6 else later
        outcomes = itertools.product(
            split(sends * on * (0.75 if model.luck else 1)),
            split(model.arrival),
            split(model.energy.harvest if model.energy else 0),
            split(later) if model.is_seen else [(later, 1)],
        )
        for outcome in outcomes:
            (delivered, arrived, harvested, next_belief), shares = zip(*outcome, strict=True)
            next_age = (waiting if delivered else age) + 1
            next_waiting = 0 if arrived else -1 if delivered or waiting < 0 else waiting + 1
            left = min(charge - sends + harvested, model.energy.capacity) if model.energy else 0
            earned = reward + mean * delivered - model.penalty * model.age_cost(next_age)
            following = min(next_age, oldest), min(next_waiting, 22), next_belief, idle, left
            yield on_share * math.prod(shares), earned, following


def two_link_moves(model, oldest, state, link):
    ages, channels = state
    success = channels[link] if model.is_seen else model.chances[link]
    draws = (split(chance if model.is_seen else 1) for chance in model.chances)
    for (delivered, share), *drawn in itertools.product(split(success), *draws):
        after = [1 if delivered and other == link else age + 1 for other, age in enumerate(ages)]
        reward = model.means[link] * delivered - model.penalty * sum(map(model.age_cost, after))
        next_channels, shares = zip(*drawn, strict=True)
        yield (
            share * math.prod(shares),
            reward,
            (tuple(min(age, oldest) for age in after), next_channels),
        )


def best_cycle(model):
    """For a link that always delivers: it sends once in every so many slots."""
    lengths = np.arange(1, 10_000)
    earned = model.means[0] + model.bonus.amount / model.scale * (lengths > model.bonus.wait)
    return model.scale * (earned / lengths - model.penalty * (lengths + 1) / 2).max()


def plain_optimum(model):
    """By policy iteration with a discount near 1, and ages that no good policy reaches."""
    if model.chances == [1]:
        return best_cycle(model)
    if len(model.chances) == 2:
        moves, oldest, first = two_link_moves, 50, ((1, 1), (1, 1))
    else:
        moves, oldest, first = (
            one_link_moves,
            90 + (model.bonus.wait if model.bonus else 0),
            (1, 0, 1, 0, 0),
        )
    numbers, states, entries, rewards = {first: 0}, [first], [], collections.defaultdict(float)
    for number, state in enumerate(states):
        for action in (0, 1):
            for share, reward, following in moves(model, oldest, state, action):
                if numbers.setdefault(following, len(states)) == len(states):
                    states.append(following)
                entries.append((share, 2 * number + action, numbers[following]))
                rewards[2 * number + action] += share * reward
    shares, rows, columns = zip(*entries, strict=True)
    size, discount = len(states), 1 - 1e-9
    matrix = sparse.csr_array((shares, (rows, columns)), shape=(2 * size, size))
    earned, policy = np.array([rewards[row] for row in range(2 * size)]), np.ones(size, int)
    for _ in range(300):
        played = 2 * np.arange(size) + policy
        equations = (sparse.eye_array(size) - discount * matrix[played]).tocsc()
        values = spsolve(
            sparse.hstack([np.ones((size, 1)), equations[:, 1:]], "csc"), earned[played]
        )
        gain, values[0] = values[0], 0
        worth = (earned + discount * matrix @ values).reshape(size, 2)
        is_better = worth.max(axis=1) > worth.ravel()[played] + 1e-10 * (1 + np.abs(values))
        if not is_better.any():
            return gain * model.scale
        policy = np.where(is_better, worth.argmax(axis=1), policy)
    raise AssertionError("policy iteration did not settle")


def verdict(seed):
    """How the solver ends on that seed's model. It asserts that a proved number is right."""
    model = draw(seed)
    wait = model.bonus.wait + 1 if model.bonus else 1
    env = model.env(horizon=10_000 + 20 * wait)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            optimum = laes_gym.theory.optimal_reward(env)
        except laes_gym.LaesError:
            return "refused"
    if caught:
        return "marked"
    size = max(abs(optimum), 0.01 * model.scale * (model.penalty + sum(model.means)))
    assert abs(optimum - plain_optimum(model)) <= 2e-4 * size, "the optimum is wrong"
    assert optimum <= laes_gym.theory.reward_bound(env) + 1e-4 * size, "the bound is wrong"

    optimal = laes_agents.Optimal(env)
    earned = laes_gym.evaluate(env, {"optimal": optimal}, 56, warmup=1000)["optimal"].reward
    slots = env.unwrapped.horizon - 1000
    # The counted slots cut a cycle, and an event may be too rare to show in the runs' spread.
    cut = (abs(model.bonus.amount) if model.bonus else 0) + 20 * model.scale * wait * model.penalty
    noise = (
        5 * earned.std() / np.sqrt(len(earned)) + 2e-4 * size + 2 * (cut + sum(model.means)) / slots
    )
    assert abs(earned.mean() - optimum) <= noise, "Optimal does not earn it"

    short = model.env(horizon=int(np.random.default_rng(seed).choice([3, 40, 300])))
    agents = {"optimal": laes_agents.Optimal(short), "greedy": laes_agents.MaxAgeFirst(short)}

    def is_beaten(runs):
        results = laes_gym.evaluate(short, agents, runs)
        if not results.ceiling.is_proved:
            return False
        most = results.ceiling.value + 1e-3 * (size + abs(results.ceiling.value))
        rewards = [agent.reward for agent in results.values()]
        return any(reward.mean() > most + 5 * reward.std() / np.sqrt(runs) for reward in rewards)

    # A cost that is paid once in a thousand runs shows only in many more.
    assert not (is_beaten(352) and is_beaten(100_000)), "the table's bound is beaten"
    return "proved"


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            ending = verdict(seed)
        except AssertionError as error:
            ending = f"wrong: {error}"
        counts[ending] += 1
        print(seed, ending, flush=True)
    print(dict(counts))

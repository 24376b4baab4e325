"""Drawn feasible limits. `python tests/theory/drawn_limits.py 200` counts the outcomes."""

import collections
import sys

import gymnasium as gym
import numpy as np
from scipy import stats

import laes_gym
from laes_agents import IndexAgent, SolvedIndex
from laes_gym import AtMost, Constraint, LaesError, Mechanism, Network, State


class Deadline(Mechanism):
    deadline: int
    late = State(0, observed=False)

    def after_slot(self, link):
        self.late = link.age > self.deadline


def _env(network):
    return gym.make("LAES-v0", network=network, action="weight")


def _limit(quantity, averages, rng):
    """One that a scheduler with these averages keeps, with a tenth to spare."""
    side, factor = ("at_least", 0.9) if quantity == "delivered" else ("at_most", 1.1)
    limits = [float(factor * average) for average in averages]
    if quantity == "late":  # A sample does not show that a rarer event never happens.
        limits = [max(limit + 3 * np.sqrt(limit / 1e6), 1e-4) for limit in limits]
    scope = rng.choice(["shared", "each", "first"])
    if scope == "shared":
        return Constraint(quantity, shared=True, **{side: sum(limits)})
    return Constraint(
        quantity, **{side: limits if scope == "each" else [limits[0], *[None] * (len(limits) - 1)]}
    )


def drawn_env(seed):
    """The limits are feasible, since they are what a drawn threshold scheduler reaches."""
    rng = np.random.default_rng(seed)
    links = int(rng.integers(2, 5))
    is_certain = rng.random() < 0.15
    network = Network(
        rng.uniform(0.1, 1, links) if rng.random() < 0.4 else None,
        np.ones(links) if is_certain else rng.uniform(0.5, 0.95, links),
        AtMost(int(rng.integers(1, 3))),
        channel_known=bool(rng.random() < 0.3),
        mechanisms=[Deadline(int(rng.integers(3, 12)))],
    )
    weights = np.append(rng.uniform(2, 20), rng.uniform(0.5, 2, links - 1))
    thresholds = rng.integers(0, 4, links)
    witness = IndexAgent(_env(network), lambda link: weights * (link.age + 0.5 - thresholds))
    reached = laes_gym.evaluate(_env(network), {"it": witness}, 352, seed=1)["it"]
    averages = {
        "sent": reached.attempt_ratio,
        "delivered": reached.delivery_ratio,
        "age": reached.link_age,
        "late": reached.state_means["late"],
    }
    quantities = rng.choice([*averages, "late"], rng.integers(1, 3), replace=False)
    limits = {str(name): _limit(str(name), averages[name].mean(axis=0), rng) for name in quantities}
    if is_certain and "late" in limits and not averages["late"][:, 0].any():
        limits["late"] = Constraint("late", [0] + [None] * (links - 1))
    return _env(network.replace(constraints=limits.values()))


def outcome(seed):
    """ "kept", "refused" or "missed"."""
    env = drawn_env(seed)
    try:
        agent = SolvedIndex(env)
    except LaesError:
        return "refused"
    averages = laes_gym.evaluate(env, {"it": agent}, 1056)["it"].averages
    for constraint in env.unwrapped.network.constraints:
        excess = constraint.excess(averages[constraint.name])
        limits = np.nan_to_num(constraint.limits(excess.shape[1]))
        if (excess.mean(axis=0) - 3 * stats.sem(excess) > 0.02 * limits + 1e-12).any():
            return "missed"
    return "kept"


if __name__ == "__main__":
    counts = collections.Counter()
    for number in range(100, 100 + int(sys.argv[1])):
        counts[found := outcome(number)] += 1
        if found != "kept":
            print(number, found, drawn_env(number).unwrapped.network.constraints, flush=True)
    print(dict(counts))

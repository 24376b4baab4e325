"""The stationary randomized policy, and Max-Weight, which is built on its probabilities."""

from typing import Any

import numpy as np

from laes_agents.schedulers.estimates import zero
from laes_gym.toolkit import (
    AtMost,
    EnvLike,
    Floats,
    IndexScheduler,
    Keys,
    LaesError,
    LinkView,
    Oracle,
    Settings,
    State,
    TrueParameters,
    checks,
    true_parameters,
)


def _least_probabilities(links: TrueParameters) -> Floats:
    """How often each link must be picked for its min_delivery: q / p, if it always has a packet.

    With arrivals, a delivery takes 1 / a - 1 + 1 / (p m) slots on average.
    """
    p = links.true_on_probability
    a = links.true_arrival_probability
    q = links.min_delivery
    with np.errstate(divide="ignore", invalid="ignore"):
        least = 1 / (p * np.maximum(1 / q - 1 / a + 1, 1))
    return np.where((q > 0) & (p * a > 0), np.minimum(least, 1), 0.0)


def best_probabilities(links: Any, at_once: int) -> Floats:
    """m = max(least, c sqrt(w / p)), at most 1, with the c that makes each run's sum `at_once`."""
    p = links.true_on_probability
    least = _least_probabilities(links)
    least /= np.maximum(least.sum(axis=1, keepdims=True) / at_once, 1)
    shares = np.sqrt(np.divide(links.age_weight, p, out=np.zeros(p.shape), where=p > 0))
    low, high = np.full((2, len(p), 1), [[[-100.0]], [[100.0]]])  # Of log c, for bisection.
    for _ in range(64):
        middle = (low + high) / 2
        is_over = np.clip(np.exp(middle) * shares, least, 1).sum(axis=1, keepdims=True) > at_once
        low = np.where(is_over, low, middle)
        high = np.where(is_over, middle, high)
    return np.asarray(np.clip(np.exp(low) * shares, least, 1))


class StationaryRandomized(IndexScheduler, Oracle):
    """An oracle that picks each link with a fixed probability, whatever the ages.

    The probabilities are those with the least weighted age that meet `min_delivery`. If a picked
    link is OFF or has no packet, its turn is wasted. It needs `AtMost` interference.

    Args:
        env: The env that the agent is to act in.
        seed: Seeds `predict`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.StationaryRandomized(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        5
    """

    _kept_constraints = ("min_delivery",)

    _idles = True
    probability = State(0)
    offset = State(0)  # The sum of the probabilities of the links before this one.

    def __init__(self, env: EnvLike, *, seed: int = 0) -> None:
        super().__init__(env, seed=seed)
        network = self.settings.network
        if not isinstance(network.interference, AtMost):
            raise LaesError(
                "StationaryRandomized has its probabilities in closed form only under AtMost(k), "
                f"and this network has {network.interference!r}. Use MaxWeight or MaxAgeFirst."
            )
        sees_off = network.channel_known and not network.is_always_on
        may_waste = sees_off or network.arrivals is not None or network.rules.have("can_send")
        if may_waste and self.settings.action == "priority":
            raise LaesError(
                "StationaryRandomized wastes the turn of a link that cannot deliver, and "
                'action="priority" would give that turn to another. Use action="weight".'
            )

    def weight(self, link: LinkView) -> float:
        """Systematic sampling: one draw for all links picks exactly k of them."""
        place = link.shared_random() - self.offset
        return 1.0 if place - np.floor(place) < self.probability else -1.0

    def episode_start(self, settings: Settings, state: Floats, keys: Keys) -> dict[str, Floats]:
        at_once = settings.network.interference.most_at_once(settings.network.links)
        picked = best_probabilities(true_parameters(settings, state), at_once)
        return {"probability": picked, "offset": picked.cumsum(axis=1) - picked}

    def arguments(self) -> dict[str, object]:
        return {}


def _debt(link: LinkView) -> float:
    return max(float(link.debt), 0.0)


class MaxWeight(IndexScheduler, Oracle):
    """An oracle that serves the links of greatest (w / m)(age - packet age) + v p max(debt, 0).

    Here w is the age weight, p the ON probability, and m the probability with which
    `StationaryRandomized` picks the link. With `min_delivery` this is drift-plus-penalty. On a
    conflict graph, m is that under `AtMost` with as many links as the largest schedule.

    Args:
        env: The env that the agent is to act in.
        v: The weight of the debt. A larger one meets `min_delivery` sooner, at a higher age.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.MaxWeight(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        3
    """

    _kept_constraints = ("min_delivery",)

    v: float
    w_over_m = State(0)

    def __init__(self, env: EnvLike, v: float = 10, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed, v=checks.non_negative("v", v))
        self._owed = zero if self.settings.network.min_delivery is None else _debt

    def weight(self, link: LinkView) -> float:
        age_saved = max(link.age - link.packet_age, 0)
        return self.w_over_m * age_saved + self.v * link.true_on_probability * self._owed(link)

    def episode_start(self, settings: Settings, state: Floats, keys: Keys) -> dict[str, Floats]:
        links = true_parameters(settings, state)
        m = best_probabilities(links, settings.network.interference.most_at_once(state.shape[2]))
        return {"w_over_m": np.divide(links.age_weight, m, out=np.zeros(m.shape), where=m > 0)}

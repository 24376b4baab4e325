"""Schedulers that learn nothing, as baselines."""

from typing import Any

import numpy as np

from laes_gym.toolkit import AtMost, EnvLike, IndexScheduler, LinkView, checks, settings_of


class Random(IndexScheduler):
    """Serve ON links by weights drawn anew in each slot. The arguments are `IndexScheduler`'s.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.Random(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        5
    """

    def weight(self, link: LinkView) -> float:
        return link.random()


class MaxAgeFirst(IndexScheduler):
    """The greedy policy: serve the oldest links that have a packet and are not seen to be OFF.

    Unlike `AgeBased`, it ignores how often a hidden channel is ON. The arguments are as for
    `IndexScheduler`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.MaxAgeFirst(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        3
    """

    def weight(self, link: LinkView) -> float:
        return link.age


def _falling_evenly(turns: int, links: int) -> float:
    return float(links - turns)


def _falling_steeply(turns: int, links: int) -> float:
    """Each link outweighs all that come after it together."""
    weight: float = 0.4 ** float(turns)
    return weight


class RoundRobin(IndexScheduler):
    """Serve the links in a fixed cycle. A link that is OFF gives its turn to the next that fits.

    The cycle moves on by K links per slot under `AtMost(K)`, and by one under other interference.
    The arguments are as for `IndexScheduler`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 5)
        >>> env = gym.make("LAES-v0", network=network, action="weight")
        >>> results = laes_gym.evaluate(env, {"it": laes_agents.RoundRobin(env)})
        >>> round(results.interval("it", "weighted_age").mean)
        3
    """

    def __init__(self, env: EnvLike, *, ties: str = "random", seed: int = 0) -> None:
        super().__init__(env, ties=ties, seed=seed)
        network = self.settings.network
        self._links = network.links
        self._step = 1
        self._by_turn = _falling_steeply
        if isinstance(network.interference, AtMost):
            self._step = network.interference.count
            self._by_turn = _falling_evenly

    def weight(self, link: LinkView) -> float:
        turns_to_wait = (link.number - int(link.slot) * self._step) % self._links
        return self._by_turn(turns_to_wait, self._links)


class Aloha(IndexScheduler):
    """Slotted ALOHA, or threshold ALOHA: each link decides alone whether to send.

    Args:
        env: An env with `collisions=True`, or one from `laes_gym.parallel_env`.
        probability: The probability that a link sends, if it is old enough. Default: 1 / links.
        threshold: The least age at which a link sends. Either may be given for each link.
        seed: Seeds `predict`.

    Example:
        >>> network = laes_gym.Network(channels=[1] * 10)
        >>> env = gym.make("LAES-v0", network=network, action="binary", collisions=True)
        >>> results = laes_gym.evaluate(env, {"ALOHA": laes_agents.Aloha(env, 0.1)})
        >>> round(results.interval("ALOHA", "collision_ratio").mean, 1)
        0.6
    """

    distributed = True
    probability: float
    threshold: float

    def __init__(
        self, env: EnvLike, probability: object = None, threshold: object = 0, *, seed: int = 0
    ) -> None:
        chances: Any = probability
        if probability is None:
            chances = 1 / settings_of(env).network.links
        super().__init__(env, seed=seed, probability=chances, threshold=threshold)
        ends = [chances.low, chances.high] if hasattr(chances, "low") else np.ravel(chances)
        checks.unit_array("Aloha's probability", ends)

    def weight(self, link: LinkView) -> float:
        return (link.age >= self.threshold) & (link.random() < self.probability)

    def arguments(self) -> dict[str, object]:
        return {"probability": self.probability, "threshold": self.threshold}

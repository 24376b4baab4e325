"""The envs that the shipped policy trains on.

They are of every kind in the suite, with sizes, graphs and parameters drawn around the suite's. The
suite's two graphs are not among them.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym import AtMost, ConflictGraph, Network, RandomNetwork
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.settings import Settings

# Links, and links at a time.
SMALL = ((10, 2), (5, 1), (10, 2), (16, 4), (8, 1), (12, 2), (9, 3), (20, 3))
LARGE = ((100, 10), (50, 5), (120, 10), (80, 10), (200, 10), (100, 12), (60, 12), (40, 2))
HIDDEN: dict[str, Any] = {"channel_known": False}
BURSTY: dict[str, Any] = {"correlation": (0.5, 0.95)}


def _graph_with_hubs(rng: np.random.Generator, links: int) -> ConflictGraph:
    """Each new link joins two earlier ones, by preference those with many conflicts."""
    edges = [(0, 1), (1, 2)]
    for link in range(3, links):
        edges += [(link, other) for other in rng.choice(np.ravel(edges), rng.choice([1, 2, 2, 3]))]
    return ConflictGraph(links, edges)


def _graphs(rng: np.random.Generator) -> Iterator[ConflictGraph]:
    for links in (20, 26, 30, 30, 32, 36):
        yield _graph_with_hubs(rng, links)
        yield ConflictGraph.from_positions(rng.random((links, 2)), rng.uniform(0.3, 0.5))
    for links, density in ((12, 0.3), (24, 0.2), (30, 0.35), (28, 0.45)):
        yield ConflictGraph(links, np.argwhere(np.triu(rng.random((links, links)) < density, 1)))


def _networks(rng: np.random.Generator) -> Iterator[tuple[BaseNetwork, str]]:
    """Each with its age cost."""
    changes: list[tuple[int, dict[str, Any]]] = [
        (6, {}),
        (5, HIDDEN),
        (3, BURSTY),
        (14, HIDDEN | BURSTY),
        (2, HIDDEN | {"correlation": (0.2, 0.98)}),
        (2, {"drift": 0.004}),
        (2, {"drift": 0.01}),
        (4, {"arrivals": (0.1, 0.6)}),
        (1, HIDDEN | {"arrivals": (0.2, 0.9)}),
        (1, BURSTY | {"arrivals": (0.1, 0.9), "drift": 0.002}),
        (2, {"age_weights": (0.25, 4)}),
        (1, HIDDEN | BURSTY | {"age_weights": (0.5, 2), "drift": 0.004}),
    ]
    for count, change in changes:
        for links, at_once in itertools.islice(itertools.cycle(SMALL), count):
            yield RandomNetwork(links, AtMost(at_once), **change), "linear"
    weighted: dict[str, Any] = {"age_weights": (0.25, 4)}
    for (links, at_once), change in zip(SMALL, [{}] * 5 + [HIDDEN], strict=False):
        yield RandomNetwork(links, AtMost(at_once), **weighted | change), "quadratic"
    for links, at_once in LARGE:
        yield RandomNetwork(links, AtMost(at_once)), "linear"
    yield RandomNetwork(30, AtMost(3), **HIDDEN | BURSTY), "linear"
    for graph in _graphs(rng):
        yield RandomNetwork(graph.links or 0, graph), "linear"
    for change in (HIDDEN, BURSTY, HIDDEN | BURSTY):
        yield RandomNetwork(20, _graph_with_hubs(rng, 20), **change), "linear"
    # Real networks have links that are always ON, and links that hardly ever are.
    for known in (True, False):
        chances = np.append(rng.uniform(0.3, 1.3, 22).clip(max=1), [0.04, 0.1])
        yield Network(rng.uniform(0, 1, 24), chances, AtMost(4), channel_known=known), "linear"


def kinds() -> list[Settings]:
    rng = np.random.default_rng(0)
    networks = []
    for network, cost in _networks(rng):
        usual = 0.01 if cost == "linear" else 0.001
        penalty = usual * rng.choice([1, 1, 1, 1, 1, 0.7, 1.5, 0.3, 3])
        horizon = int(rng.integers(600, 1400))
        networks.append(Settings(network, horizon, round(penalty, 6), "priority", age_cost=cost))
    return networks

"""The random generators that a user's agent may draw from, so that runs can seed them."""

import contextlib
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from laes_gym.evaluation.object_graph import reachable_objects


class _Generator(NamedTuple):
    get: Callable[[], Any]
    put: Callable[[Any], Any]
    seed: Callable[[int], Any]


def _as_generator(thing: Any) -> _Generator | None:
    if isinstance(thing, np.random.Generator):
        bits: Any = thing.bit_generator

        def put(state: Any) -> None:
            bits.state = state

        return _Generator(lambda: bits.state, put, lambda seed: put(type(bits)(seed).state))
    if isinstance(thing, np.random.RandomState):
        return _Generator(thing.get_state, thing.set_state, lambda seed: thing.seed(seed % 2**32))
    if type(thing) is random.Random:
        return _Generator(thing.getstate, thing.setstate, thing.seed)
    torch = sys.modules.get("torch")
    if torch and type(thing) is torch.Generator:
        return _Generator(
            lambda: thing.get_state().numpy(),
            lambda state: thing.set_state(torch.from_numpy(state)),
            thing.manual_seed,
        )
    return None


class Randomness:
    """The global generators of Python, NumPy and torch, and those within reach of an agent."""

    def __init__(self, agent: Any) -> None:
        # A module's functions are the methods of its global generator.
        met = reachable_objects([random.seed, np.random.shuffle, agent], by_name=True)
        # Torch's comes last, so that whether torch is loaded changes no other generator's seed.
        shared = getattr(sys.modules.get("torch"), "default_generator", None)
        own = [thing for thing in met if thing is not shared]
        self._generators = list(filter(None, map(_as_generator, [*own, shared])))
        self._noted = b""

    def _states(self) -> list[Any]:
        return [generator.get() for generator in self._generators]

    def seed(self, key: int) -> None:
        seeds = np.random.SeedSequence(key).generate_state(len(self._generators), np.uint64)
        for generator, seed in zip(self._generators, seeds.tolist(), strict=True):
            generator.seed(seed)

    def note(self) -> None:
        self._noted = pickle.dumps(self._states())

    def was_used(self) -> bool:
        """Whether anything was drawn since `note`."""
        return pickle.dumps(self._states()) != self._noted

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[None]:
        """Leave every generator as it was found."""
        states = self._states()
        try:
            yield
        finally:
            for generator, state in zip(self._generators, states, strict=True):
                generator.put(state)

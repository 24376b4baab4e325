"""The random generators that a user's agent may draw from, so that runs can seed them."""

import contextlib
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from laes_gym.compiled.draws import mix
from laes_gym.evaluation.object_graph import reachable_objects

GLOBAL_GENERATORS = threading.RLock()
"""Whoever seeds them holds this, so that threads take turns and each gets what it would alone."""


class _Generator(NamedTuple):
    get: Callable[[], object]
    put: Callable[[Any], object]
    seed: Callable[[int], object]


def _as_generator(value: Any) -> _Generator | None:
    if isinstance(value, np.random.Generator):
        bits: Any = value.bit_generator

        def put(state: Any) -> None:
            bits.state = state

        return _Generator(lambda: bits.state, put, lambda seed: put(type(bits)(seed).state))
    if isinstance(value, np.random.RandomState):
        return _Generator(value.get_state, value.set_state, lambda seed: value.seed(seed % 2**32))
    if type(value) is random.Random:
        return _Generator(value.getstate, value.setstate, value.seed)
    torch = sys.modules.get("torch")
    if torch and type(value) is torch.Generator:
        return _Generator(
            lambda: value.get_state().numpy(),
            lambda state: value.set_state(torch.from_numpy(state)),
            value.manual_seed,
        )
    return None


class Randomness:
    """The global generators of Python, NumPy and torch, and those within reach of an agent."""

    def __init__(self, agent: object) -> None:
        # A module's functions are the methods of its global generator.
        met = reachable_objects([random.seed, np.random.shuffle, agent], by_name=True)
        of_torch = getattr(sys.modules.get("torch"), "default_generator", None)
        others = [generator for generator in met if generator is not of_torch]
        self._others = list(filter(None, map(_as_generator, others)))
        self._of_torch = _as_generator(of_torch)
        self._generators = list(filter(None, [*self._others, self._of_torch]))
        self._noted = b""

    def _states(self) -> list[object]:
        return [generator.get() for generator in self._generators]

    def seed(self, key: int) -> None:
        seeds = np.random.SeedSequence(key).generate_state(len(self._others), np.uint64)
        for generator, seed in zip(self._others, seeds.tolist(), strict=True):
            generator.seed(seed)
        if self._of_torch:  # A model then samples alike, whatever else an agent holds beside it.
            self._of_torch.seed(int(mix(np.array([key], np.uint64))[0]))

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

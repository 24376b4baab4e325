"""The random generators that a user's agent may draw from, so that runs can seed them."""

import contextlib
import inspect
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

_DEPTH, _MOST_ITEMS = 4, 200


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
    if thing is np.random or isinstance(thing, np.random.RandomState):
        return _Generator(thing.get_state, thing.set_state, lambda seed: thing.seed(seed % 2**32))
    if thing is random or type(thing) is random.Random:
        return _Generator(thing.getstate, thing.setstate, thing.seed)
    torch = sys.modules.get("torch")
    if torch and type(thing) is torch.Generator:
        return _Generator(
            lambda: thing.get_state().numpy(),
            lambda state: thing.set_state(torch.from_numpy(state)),
            thing.manual_seed,
        )
    return None


def _held_by(thing: Any) -> list[Any]:
    """What an object or function can reach in one step."""
    if isinstance(thing, gym.Space):
        return [thing.np_random]
    if isinstance(thing, gym.Env | gym.vector.VectorEnv):
        return [thing.action_space]
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        with contextlib.suppress(TypeError, ValueError):
            variables = inspect.getclosurevars(thing)
            owner = getattr(thing, "__self__", None)
            return [*variables.nonlocals.values(), *variables.globals.values(), owner]
    if isinstance(thing, dict | list | tuple):
        items = thing.values() if isinstance(thing, dict) else thing
        return list(items) if len(thing) <= _MOST_ITEMS else []
    if inspect.ismodule(thing) or inspect.isclass(thing):
        return []
    return [*getattr(thing, "__dict__", {}).values(), getattr(type(thing), "predict", None)]


class Randomness:
    """The global generators of Python, NumPy and torch, and those within reach of an agent."""

    def __init__(self, agent: Any) -> None:
        level = [random, np.random, agent]
        met: dict[int, Any] = {}
        for _ in range(_DEPTH + 1):
            new = {id(thing): thing for thing in level if id(thing) not in met}
            met |= new
            level = [held for thing in new.values() for held in _held_by(thing)]
        # Torch's comes last, so that whether torch is loaded changes no other generator's seed.
        shared = getattr(sys.modules.get("torch"), "default_generator", None)
        own = [thing for thing in met.values() if thing is not shared]
        self._generators = list(filter(None, map(_as_generator, [*own, shared])))
        self._seeded = b""

    def _states(self) -> list[Any]:
        return [generator.get() for generator in self._generators]

    def seed(self, key: int) -> None:
        seeds = np.random.SeedSequence(key).generate_state(len(self._generators), np.uint64)
        for generator, seed in zip(self._generators, seeds.tolist(), strict=True):
            generator.seed(seed)
        self._seeded = pickle.dumps(self._states())

    def was_used(self) -> bool:
        """Whether anything was drawn since `seed`."""
        return pickle.dumps(self._states()) != self._seeded

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[None]:
        """Leave every generator as it was found."""
        states = self._states()
        try:
            yield
        finally:
            for generator, state in zip(self._generators, states, strict=True):
                generator.put(state)

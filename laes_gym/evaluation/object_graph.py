"""What an agent can reach: the objects that it holds, and the globals that its code names."""

import collections
import contextlib
import functools
import inspect
import types
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from laes_gym.base.functions import is_sb3, is_users, names_in, package_of
from laes_gym.classes.definition import Definition
from laes_gym.classes.rules import Rules
from laes_gym.compiled.dispatch import Pipeline

_MOST_OBJECTS = 50_000
_MOST_ITEMS = 1000
_CONTAINERS = (list, tuple, collections.deque)


def is_shared(thing: Any) -> bool:
    """What playing leaves as it is, and every copy of an agent may therefore hold."""
    if is_sb3(type(thing)):
        return any(
            hasattr(type(thing), name) for name in ("predict", "record", "step_wait", "sample")
        )
    is_fixed = isinstance(thing, Definition | Rules | Pipeline)
    return is_fixed or inspect.ismodule(thing) or package_of(type(thing)) in ("logging", "numba")


def _held(thing: Any) -> Iterator[Any]:
    if isinstance(thing, gym.Space | gym.Env | gym.vector.VectorEnv):
        # These make their generator on first use. What is found must not depend on such use.
        yield thing.np_random
    if is_shared(thing):
        yield None if inspect.ismodule(thing) else getattr(thing, "action_space", None)
    elif isinstance(thing, (dict, *_CONTAINERS)) and len(thing) <= _MOST_ITEMS:
        yield from thing.values() if isinstance(thing, dict) else thing
    elif isinstance(thing, functools.partial):
        yield from (thing.func, thing.args, thing.keywords)
    elif isinstance(thing, types.MethodType | types.BuiltinMethodType):
        yield from (thing.__self__, getattr(thing, "__func__", None))
    elif isinstance(thing, types.FunctionType):
        yield from (thing.__defaults__, thing.__kwdefaults__, vars(thing))
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # An empty cell.
                yield cell.cell_contents
    elif not inspect.isclass(thing):
        own = getattr(thing, "__dict__", None)
        yield from list(own.values()) if isinstance(own, dict) else ()
        for kind in filter(is_users, type(thing).__mro__):
            for slot in vars(kind).values():
                if isinstance(slot, types.MemberDescriptorType):
                    yield getattr(thing, slot.__name__, None)


def _named(thing: Any) -> Iterator[Any]:
    """What a user's code reaches by name: class attributes, globals, and those of its modules."""
    if isinstance(thing, types.FunctionType) and is_users(thing):
        names = names_in(thing.__code__)
        for found in (thing.__globals__[name] for name in names if name in thing.__globals__):
            scope = vars(found) if inspect.ismodule(found) else {}
            yield from (found, *(scope[name] for name in names if name in scope))
    elif isinstance(thing, staticmethod | classmethod | property):
        yield thing.fget if isinstance(thing, property) else thing.__func__
    for kind in filter(is_users, (thing if inspect.isclass(thing) else type(thing)).__mro__):
        # In the order of their names, since a class that travels by value is put together anew.
        yield from (
            vars(kind)[name]
            for name in sorted(vars(kind))
            if not name.startswith("__") or name == "__call__"
        )


def reachable_objects(start: Any, *, by_name: bool) -> list[Any]:
    """The objects that `start` holds, at any depth; `by_name`, those that its code names too."""
    met = {id(start): start}
    waiting = collections.deque([start])
    while waiting and len(met) < _MOST_OBJECTS:
        thing = waiting.popleft()
        for found in (*_held(thing), *(_named(thing) if by_name else ())):
            if id(found) not in met and not isinstance(found, str | int | float | None):
                met[id(found)] = found
                waiting.append(found)
    return list(met.values())

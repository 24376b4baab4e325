"""What an agent can reach: the objects that it holds, and the globals that its code names."""

import collections
import contextlib
import functools
import inspect
import types
from collections.abc import Iterator

import gymnasium as gym

from laes_gym.base.functions import is_sb3, is_users, names_in, package_of
from laes_gym.classes.definition import Definition
from laes_gym.classes.rules import Rules
from laes_gym.compiled.dispatch import Pipeline

_MOST_OBJECTS = 50_000  # The search stops there, so that it stays quick.
_MOST_ITEMS = 1000  # A longer container is taken for data, and is not searched.
_CONTAINERS = (list, tuple, collections.deque)


def is_shared(value: object) -> bool:
    """What playing leaves as it is, and every copy of an agent may therefore hold."""
    if is_sb3(type(value)):
        return any(
            hasattr(type(value), name) for name in ("predict", "record", "step_wait", "sample")
        )
    is_fixed = isinstance(value, Definition | Rules | Pipeline)
    return is_fixed or inspect.ismodule(value) or package_of(type(value)) in ("logging", "numba")


def _held(value: object) -> Iterator[object]:
    if isinstance(value, gym.Space | gym.Env | gym.vector.VectorEnv):
        # These make their generator on first use. What is found must not depend on such use.
        yield value.np_random
    if is_shared(value):
        yield None if inspect.ismodule(value) else getattr(value, "action_space", None)
    elif isinstance(value, (dict, *_CONTAINERS)) and len(value) <= _MOST_ITEMS:
        yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType | types.BuiltinMethodType):
        yield from (value.__self__, getattr(value, "__func__", None))
    elif isinstance(value, types.FunctionType):
        yield from (value.__defaults__, value.__kwdefaults__, vars(value))
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # An empty cell.
                yield cell.cell_contents
    elif not inspect.isclass(value):
        attributes = getattr(value, "__dict__", None)
        yield from list(attributes.values()) if isinstance(attributes, dict) else ()
        for kind in filter(is_users, type(value).__mro__):
            for slot in vars(kind).values():
                if isinstance(slot, types.MemberDescriptorType):
                    yield getattr(value, slot.__name__, None)


def _named(value: object) -> Iterator[object]:
    """What a user's code reaches by name: class attributes, globals, and those of its modules."""
    if isinstance(value, types.FunctionType) and is_users(value):
        names = names_in(value.__code__)
        for named in (value.__globals__[name] for name in names if name in value.__globals__):
            scope = vars(named) if inspect.ismodule(named) else {}
            yield from (named, *(scope[name] for name in names if name in scope))
    elif isinstance(value, staticmethod | classmethod | property):
        yield value.fget if isinstance(value, property) else value.__func__
    for kind in filter(is_users, (value if inspect.isclass(value) else type(value)).__mro__):
        # In the order of their names, since a class that travels by value is put together anew.
        yield from (
            vars(kind)[name]
            for name in sorted(vars(kind))
            if not name.startswith("__") or name == "__call__"
        )


def reachable_objects(start: object, *, by_name: bool) -> list[object]:
    """The objects that `start` holds, at any depth; `by_name`, those that its code names too."""
    met = {id(start): start}
    waiting = collections.deque([start])
    while waiting and len(met) < _MOST_OBJECTS:
        holder = waiting.popleft()
        for reached in (*_held(holder), *(_named(holder) if by_name else ())):
            if id(reached) not in met and not isinstance(reached, str | int | float | None):
                met[id(reached)] = reached
                waiting.append(reached)
    return list(met.values())

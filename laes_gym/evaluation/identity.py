"""The identity of a user's agent, wrapper or function, which says whether stored work is its own.

It covers code, constants, closures, attributes and the globals that the code names. It leaves out
where the code stands, and what changes by itself.
"""

import datetime
import functools
import hashlib
import importlib
import inspect
import io
import logging
import re
import sys
import threading
import time
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from laes_gym.base.bytecode import code_parts, globals_used, modules_imported
from laes_gym.base.functions import is_editable, is_library, is_ours, names_in, package_of
from laes_gym.envs.layers import is_unseen
from laes_gym.envs.single import LaesEnv
from laes_gym.sb3.models import is_model, lasting_attributes
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings

# Through these, code reads what no digest of it covers: built-in names, and then attributes.
_READING_BUILTINS = {"open", "input", "eval", "exec", "globals", "__import__"}
_READING_ATTRIBUTES = {"environ", "getenv", "read_text", "read_bytes", "import_module"}
_READING_FUNCTIONS = {"load", "loadtxt", "genfromtxt", "fromfile", "read_csv"}  # Of a module.
# Of these only the type counts: they hold nothing that a result depends on.
_WITHOUT_CONTENT = (io.IOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)
# What Python itself keeps in a class.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(doc|module|firstlineno|static_attributes|slotnames|annotat\w*|dataclass_\w*|"
    r"orig_bases|parameters|abstractmethods)__"
)


@functools.cache
def _process_start() -> float:
    import psutil

    return float(psutil.Process().create_time()) - 1  # The system rounds it.


def _is_recent_time(value: object) -> bool:
    """Whether it was read off the clock by this process, as a start time is."""
    seconds = value.timestamp() if isinstance(value, datetime.datetime) else value
    return isinstance(seconds, float) and _process_start() <= seconds <= time.time()


@functools.cache
def _release_of(package: str) -> object:
    """What stands for an installed package's code. A user's may change and keep its version."""
    module = sys.modules.get(package)
    if module is None or is_library(module) or is_ours(module):
        return getattr(module, "__version__", None)
    home = Path(module.__file__ or "")
    files = sorted(home.parent.rglob("*.py")) if home.stem == "__init__" else [home]
    return [(file.name, file.stat().st_size, file.stat().st_mtime) for file in files]


class Identity:
    """`digest` covers all that was added. With a `doubt`, an equal digest proves nothing."""

    def __init__(self, *values: object) -> None:
        self._hash = hashlib.sha256()
        self._met: dict[int, tuple[int, object]] = {}  # It keeps them alive, and so their ids.
        self.opaque = ""
        """The first object whose content could not be read."""
        self.reads_outside = ""
        """The first name through which the code may read a file or the environment."""
        try:
            self._add_all(values)
        except RecursionError:
            self.opaque = "objects that are nested too deeply"

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()[:16]

    @property
    def doubt(self) -> str:
        return self.opaque or self.reads_outside

    def _note(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def _add_all(self, values: Iterable[object]) -> None:
        for value in values:
            self._add(value)
        self._note("end")

    def _add(self, value: Any) -> None:
        if _is_recent_time(value):
            self._note("a time")
        elif isinstance(value, int | float | complex | str | bytes | range | np.generic | None):
            self._note(type(value).__name__, value)
        elif type(value) is tuple:  # Equal constants may or may not be one object.
            self._add_all(value)
        elif id(value) in self._met:
            self._note("as before", self._met[id(value)][0])
        else:
            self._met[id(value)] = (len(self._met), value)
            self._add_new(value)

    def _add_new(self, value: Any) -> None:
        if isinstance(value, types.FunctionType):
            self._add_function(value)
        elif inspect.isclass(value):
            self._add_class(value)
        elif inspect.ismodule(value):
            self._note(value.__name__ if is_editable(value) else _release_of(package_of(value)))
        else:
            self._add(type(value))
            self._add_all(self._content(value))

    def _add_named(self, definition: Any) -> None:
        self._note(definition.__module__, definition.__qualname__)
        self._note(_release_of(package_of(definition)))

    def _add_class(self, kind: type) -> None:
        if not is_editable(kind):
            self._add_named(kind)
            return
        self._note(kind.__name__)
        self._add_all(kind.__bases__)
        for name, member in sorted(vars(kind).items()):
            if not _BOOKKEEPING.fullmatch(name) and not isinstance(member, _DESCRIPTORS):
                self._add((name, member))

    def _add_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        # A decorator gives its wrapper the module of what it wraps, so the globals are asked.
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        if home is not None and not is_editable(home):
            self._add_named(function)
            self._add_all(cells if "<locals>" in code.co_qualname else ())
            return
        self._note(code_parts(code), code.co_exceptiontable)
        self._add_all([function.__defaults__, function.__kwdefaults__, vars(function)])
        names = names_in(code)
        loaded = globals_used(code)
        named = [function.__globals__[name] for name in loaded if name in function.__globals__]
        reached = [*cells, *named, *self._imported(function)]
        self._add_all(reached)
        modules = list(filter(inspect.ismodule, reached))
        for module in modules:
            self._add_members(module, names, set())
        if function.__name__ != "__init__":  # What that has read is in the attributes.
            readers = _READING_BUILTINS & set(loaded) - set(function.__globals__)
            readers |= _READING_ATTRIBUTES & set(names)
            readers |= {name for name in _READING_FUNCTIONS & set(names) if _any_has(modules, name)}
            self.reads_outside = self.reads_outside or min(readers, default="")

    def _imported(self, function: types.FunctionType) -> list[types.ModuleType]:
        modules = []
        for name in modules_imported(function.__code__):
            try:
                modules.append(importlib.import_module(name))
            except (ImportError, ValueError):
                self.opaque = self.opaque or f"an import of {name or 'a neighbour'}"
        return modules

    def _add_members(self, module: types.ModuleType, names: list[str], seen: set[int]) -> None:
        """Of a user's module, only what the code names counts."""
        if id(module) in seen or not is_editable(module):
            return
        for member in (vars(module)[name] for name in names if name in vars(module)):
            self._add(member)
            if inspect.ismodule(member):
                self._add_members(member, names, seen | {id(module)})

    def _content(self, value: Any) -> Iterable[object]:
        """The values that, with its type, make up an object."""
        if isinstance(value, _WITHOUT_CONTENT) or _is_left_by_a_net(value):
            return ()
        if isinstance(value, set | frozenset):
            return sorted(Identity(member).digest for member in value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if (array := _as_array(value)) is not None:
            self._hash.update(np.ascontiguousarray(array).tobytes())
            return array.shape, str(array.dtype)
        if isinstance(value, types.MethodType | staticmethod | classmethod):
            return value.__func__, getattr(value, "__self__", None)
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return [value.func]
        if callable(value) and (inner := _wrapped_function(value)):
            return [inner]
        if (parts := _parts_of_ours(value)) is not None:
            return parts
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            if isinstance(value, np.ufunc):
                return [value.__name__]
            self.opaque = self.opaque or f"a {type(value).__name__}"
            return ()
        if isinstance(reduced, str):  # It is known by its name.
            return [reduced]
        # How to build it, with which arguments and state; and then any items that it holds.
        return [*reduced[:3], *(tuple(items or ()) for items in reduced[3:5])]


def _is_filled(cell: types.CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return False
    return True


def _any_has(modules: Iterable[types.ModuleType], name: str) -> bool:
    return any(name in vars(module) for module in modules)


def _wrapped_function(value: object) -> object:
    """That of a cache, or of a function that Numba compiles."""
    attributes = getattr(value, "__dict__", {})
    return attributes.get("py_func") or attributes.get("__wrapped__")


def _is_left_by_a_net(value: object) -> bool:
    """The distribution of a policy's last action."""
    return type(value).__module__.startswith("torch.distributions")


def _as_array(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value
    if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
        return value.detach().cpu().double().numpy()
    return None


def _without(attributes: Mapping[str, object], *names: str) -> list[object]:
    return [item for item in attributes.items() if item[0] not in names]


def _parts_of_ours(value: Any) -> list[object] | None:
    """For envs, schedulers, models and generators, whose state changes as they are used."""
    if isinstance(value, Settings):
        sources = (value.network.values.generator, value.network.channels.generator)
        return [value.identity(), *(source.generate for source in sources if source)]
    if isinstance(value, LaesEnv):
        of_any_env = vars(LaesEnv(horizon=1)).keys() if type(value) is not LaesEnv else vars(value)
        changing = ("first_seed", "_spec", "_np_random", "_np_random_seed")
        return [value.settings, *_without(vars(value), *of_any_env, *changing)]
    if isinstance(value, gym.Wrapper):
        return [value.env] if is_unseen(value) else _without(vars(value), "_cached_spec")
    if isinstance(value, gym.Space):
        return _without(vars(value), "_np_random")
    if isinstance(value, Scheduler):
        return [value.fingerprint(), value.facts(value.settings), value.own_attributes()]
    if is_model(value):
        return _without(lasting_attributes(value))
    if isinstance(value, np.random.Generator):
        # A seed that nobody gave has 128 random bits.
        seed = getattr(value.bit_generator.seed_seq, "entropy", None)
        return [None if isinstance(seed, int) and seed.bit_length() > 64 else seed]
    return None

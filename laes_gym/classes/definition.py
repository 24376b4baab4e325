"""A mechanism or an index scheduler as it was when its env or agent was made."""

import dataclasses
import difflib
import inspect
import numbers
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours, parameters_of
from laes_gym.base.snapshots import Snapshot
from laes_gym.classes.declarations import (
    State,
    Uniform,
    Value,
    checked_value,
    parameter_types,
    states_of,
)
from laes_gym.compiled.draws import PARAMETER_DRAW, uniforms
from laes_gym.compiled.views import Attribute

_READS = ("LOAD_ATTR", "LOAD_METHOD")


class Parameter(NamedTuple):
    value: Value
    number: str  # "float", "int" or "bool".

    @property
    def is_per_link(self) -> bool:
        return not isinstance(self.value, float)

    def to_plain(self) -> Any:
        """As plain data, for `from_plain`."""
        if isinstance(self.value, Uniform):
            return {"low": float(self.value.low), "high": float(self.value.high)}
        return np.asarray(self.value, float if self.number == "float" else int).tolist()

    def draw(self, keys: Keys, links: int, stream: int) -> Floats:
        """Its value for each run and link."""
        if not isinstance(self.value, Uniform):
            return np.broadcast_to(self.value, (len(keys), links))
        low, high, drawn = (
            self.value.low,
            self.value.high,
            uniforms(keys, stream, links, PARAMETER_DRAW),
        )
        if self.number == "float":
            return low + (high - low) * drawn
        return low + np.floor((high - low + 1) * drawn)


def from_plain(value: Any) -> Any:
    """A parameter's value from a stored file or from TOML, where {low, high} is a `Uniform`."""
    is_range = isinstance(value, Mapping) and set(value) == {"low", "high"}
    return Uniform(**value) if is_range else value


class Hook(NamedTuple):
    """The attributes that a method reads and assigns, with the functions that it calls."""

    reads: frozenset[str]
    writes: frozenset[str]


@dataclasses.dataclass(frozen=True, eq=False)
class Definition:
    """Its numbers, and copies of its code. `scalars` are other numbers that the code reads."""

    name: str
    parameters: dict[str, Parameter]
    states: dict[str, State]
    scalars: dict[str, Parameter]
    code: dict[str, Attribute]
    hooks: dict[str, Hook]
    code_digest: str
    is_ours: bool

    def __deepcopy__(self, memo: Any) -> "Definition":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (
            cloudpickle.dumps(vars(self)),
        )  # Plain pickle takes no copied function.

    @property
    def rows(self) -> list[str]:
        """The names that take a row of the state, in their order."""
        return [*(name for name, it in self.parameters.items() if it.is_per_link), *self.states]

    def label(self, hook: str) -> str:
        """How messages name a method. A formula has only one."""
        return f"{self.name}.{hook}" if self.name.isidentifier() else self.name

    def reads(self, name: str) -> bool:
        return any(name in hook.reads for hook in self.hooks.values())

    def writes(self, name: str) -> bool:
        return any(name in hook.writes for hook in self.hooks.values())

    def check_links(self, links: int) -> None:
        for name, (value, _) in self.parameters.items():
            if isinstance(value, np.ndarray) and len(value) != links:
                raise LaesError(
                    f"{self.name}'s {name} has {len(value)} numbers for {links} links. "
                    "Give one number, or one for each link."
                )

    def start(self, keys: Keys, links: int, stream: int) -> list[Floats]:
        """What each of its rows holds as an episode starts, runs x links."""
        per_link = [it for it in self.parameters.values() if it.is_per_link]
        drawn = [it.draw(keys, links, stream << 10 | index) for index, it in enumerate(per_link)]
        return drawn + [np.full((len(keys), links), float(it.start)) for it in self.states.values()]


def _unpickled(fields: bytes) -> Definition:
    return Definition(**cloudpickle.loads(fields))


def _at(function: types.FunctionType, line: int | None = None) -> str:
    code = function.__code__
    return f"line {line or code.co_firstlineno} of {Path(code.co_filename).name}"


class _Collector:
    """Gathers the attributes of an instance that some method needs."""

    def __init__(self, instance: Any, base: type, declared: Iterable[str]) -> None:
        self._instance, self._base, self._declared = instance, base, set(declared)
        self.snapshot = Snapshot()
        self.code: dict[str, Attribute] = {}
        self.scalars: dict[str, Parameter] = {}

    def collect(self, hook: str) -> None:
        met: set[str] = set()
        while new := sorted(({hook} | self.snapshot.attributes(*_READS)) - met):
            met.update(new)
            for name in new:
                is_inherited = name != hook and hasattr(self._base, name)
                if name not in self._declared and not is_inherited:
                    self._add(name, inspect.getattr_static(self._instance, name, None))

    def _add(self, name: str, found: Any) -> None:
        if isinstance(found, numbers.Real | np.bool_):
            is_bool, is_whole = (
                isinstance(found, bool | np.bool_),
                isinstance(found, numbers.Integral),
            )
            self.scalars[name] = Parameter(
                float(found), "bool" if is_bool else "int" if is_whole else "float"
            )
            return
        if isinstance(found, property | staticmethod):
            kind, found = (
                ("property", found.fget)
                if isinstance(found, property)
                else ("function", found.__func__)
            )
        elif callable(found):
            is_method = inspect.isfunction(found) and name not in vars(self._instance)
            kind = "method" if is_method else "function"
        elif isinstance(found, list | tuple | np.ndarray | str):
            kind, found = "constant", np.array(found) if isinstance(found, list) else found
        else:
            return
        self.snapshot((name, kind))
        self.code[name] = Attribute(kind, self.snapshot(found))


def _check_method(label: str, method: Any) -> None:
    if not inspect.isfunction(method):
        raise LaesError(
            f"{label} must be a method, as in `def {label.split('.')[-1]}(self, link)`."
        )
    required = [it for it in parameters_of(method).values() if it.default is it.empty]
    if len(required) != 2:
        raise LaesError(f"{label}, {_at(method)}: it must take (self, link).")


def _refuse_misspelled_hooks(kind: type, hooks: Iterable[str], used: Iterable[str]) -> None:
    for name, method in inspect.getmembers_static(kind, inspect.isfunction):
        near = difflib.get_close_matches(name, hooks, n=1, cutoff=0.8)
        if near and name not in (*used, *hooks) and not is_ours(method):
            raise LaesError(
                f"{kind.__name__}.{name}, {_at(method)}: nothing calls it. "
                f"Did you mean {near[0]!r}?"
            )


def define(
    instance: Any, base: type, hooks: Iterable[str], global_draws: bool = False
) -> Definition:
    """The definition of an instance of a subclass of `base`, with the hooks that it overrides."""
    kind, label = type(instance), type(instance).__name__
    parameters = {
        name: Parameter(checked_value(f"{label}'s {name}", getattr(instance, name, None), it), it)
        for name, it in parameter_types(kind, base).items()
    }
    states, digests = states_of(kind), []
    code, scalars = dict[str, Attribute](), dict[str, Parameter]()
    found, ours = {}, is_ours(kind)
    for hook in hooks:
        method = inspect.getattr_static(instance, hook, None)
        if method is getattr(base, hook, None):
            continue
        _check_method(f"{label}.{hook}", method)
        collector = _Collector(instance, base, [*parameters, *states])
        collector.collect(hook)
        snapshot = collector.snapshot
        if not global_draws and (drawing := snapshot.global_random_draw()):
            raise LaesError(
                f"{label}.{hook}, {_at(*drawing)}: a global generator does not repeat with the "
                "run, so agents would not meet the same draws. Use link.random()."
            )
        reads, writes = snapshot.attributes(*_READS), snapshot.attributes("STORE_ATTR")
        found[hook] = Hook(frozenset(reads), frozenset(writes))
        code, scalars = code | collector.code, scalars | collector.scalars
        digests.append(snapshot.digest)
        ours = ours and snapshot.is_ours
    _refuse_misspelled_hooks(kind, hooks, code)
    return Definition(label, parameters, states, scalars, code, found, "".join(digests), ours)

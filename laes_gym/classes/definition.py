"""A mechanism or an index scheduler as it was when its env or agent was made."""

import dataclasses
import functools
import itertools
import types
from collections.abc import Mapping
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.classes.declarations import (
    Choice,
    State,
    Uniform,
    Value,
)
from laes_gym.compiled.attributes import Attribute
from laes_gym.compiled.draws import PARAMETER_DRAW, uniforms

SUCCESS_ROW = "probability of success"


class Parameter(NamedTuple):
    value: Value
    number: str  # "float", "int" or "bool".

    @property
    def is_per_link(self) -> bool:
        return not isinstance(self.value, float)

    def to_plain(self) -> object:
        """As plain data, for `from_plain`."""
        if isinstance(self.value, Uniform):
            ends = {"low": float(self.value.low), "high": float(self.value.high)}
            return ends if self.value.observed else ends | {"observed": False}
        return np.asarray(self.value, float if self.number == "float" else int).tolist()

    def draw(self, keys: Keys, links: int, stream: int) -> Floats:
        """Its value for each run and link."""
        if not isinstance(self.value, Uniform):
            return np.broadcast_to(np.asarray(self.value, float), (len(keys), links))
        low = self.value.low
        high = self.value.high
        drawn = uniforms(keys, stream, links, PARAMETER_DRAW)
        if self.number == "float":
            return low + (high - low) * drawn
        return low + np.floor((high - low + 1) * drawn)


def from_plain(value: Any) -> Any:
    """A parameter's value from a stored file or from TOML, where {low, high} is a `Uniform`."""
    is_range = isinstance(value, Mapping) and set(value) - {"observed"} == {"low", "high"}
    return Uniform(**value) if is_range else value


class SameAs(NamedTuple):
    """The start of a state that is whatever a per-link parameter is in that episode."""

    parameter: str


class Hook(NamedTuple):
    """A hook or a total, and the attributes that it and the functions that it calls name."""

    reads: frozenset[str]
    writes: frozenset[str]
    method: Any = None  # A copy. Saved results hold none.
    counts_shared_apart: bool = False  # Whether `shared_random` has a count of calls of its own.
    draws_globally: bool = False  # Only a formula may, and its runs then do not repeat.
    totals_at: Mapping[str, tuple[types.CodeType, int | None]] = {}  # Where it reads each total.


@dataclasses.dataclass(frozen=True, eq=False)
class Definition:
    """Its numbers, and copies of its code. `scalars` are other numbers that the code reads.

    `starts` are what `__init__` assigned to some states, in place of their declared starts.
    """

    name: str
    parameters: dict[str, Parameter]
    states: dict[str, State]
    choices: dict[str, Choice]
    totals: tuple[str, ...]
    starts: dict[str, Value | SameAs]
    scalars: dict[str, Parameter]
    code: dict[str, Attribute]
    hooks: dict[str, Hook]
    code_digest: str
    is_ours: bool

    def __deepcopy__(self, memo: dict[int, object]) -> "Definition":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        return _unpickled, (cloudpickle.dumps(fields),)  # Plain pickle takes no copied function.

    @functools.cached_property
    def rows(self) -> dict[str, range]:
        """The rows of the state that each name takes, counted from the class's first."""
        sizes = {name: 1 for name, parameter in self.parameters.items() if parameter.is_per_link}
        sizes |= {name: state.size or 1 for name, state in self.states.items()}
        sizes |= dict.fromkeys([*self.choices, *self.totals], 1)
        sizes |= {SUCCESS_ROW: 1} if "success_probability" in self.hooks else {}
        ends = zip(sizes, itertools.accumulate(sizes.values()), strict=True)
        return {name: range(end - sizes[name], end) for name, end in ends}

    @property
    def row_count(self) -> int:
        return sum(map(len, self.rows.values()))

    def label(self, hook: str) -> str:
        """How messages name a method. A formula has only one."""
        return f"{self.name}.{hook}" if self.name.isidentifier() else self.name

    def reads(self, name: str) -> bool:
        return any(name in hook.reads for hook in self.hooks.values())

    def writes(self, name: str) -> bool:
        return any(name in hook.writes for hook in self.hooks.values())

    def reads_from_link(self, name: str) -> bool:
        """Whether it reads a name that is none of its own."""
        declared = (*self.parameters, *self.rows, *self.scalars, *self.code)
        return self.reads(name) and name not in declared

    def check_links(self, links: int) -> None:
        values = {name: parameter.value for name, parameter in self.parameters.items()}
        starts = {name: start for name, start in self.starts.items() if not self.states[name].size}
        for name, value in {**values, **starts}.items():
            if isinstance(value, np.ndarray) and len(value) != links:
                raise LaesError(
                    f"{self.name}'s {name} has {len(value)} numbers for {links} links. Give one "
                    "number, or one for each link. A table that all links share has no annotation."
                )

    def start(self, keys: Keys, links: int, stream: int) -> dict[str, Floats]:
        """What the rows of its parameters and states hold as an episode starts, runs x links."""
        rows_at_start: dict[str, Floats] = {}
        names = [name for name in self.rows if name in self.parameters or name in self.states]
        for index, name in enumerate(names):
            own_stream = stream << 10 | index
            if name in self.parameters:
                rows_at_start[name] = self.parameters[name].draw(keys, links, own_stream)
                continue
            state = self.states[name]
            start = self.starts.get(name, state.start)
            for position, label in enumerate(item_names(name, state.size)):
                if isinstance(start, SameAs):
                    rows_at_start[label] = rows_at_start[start.parameter]
                    continue
                # Several numbers are one for each item of an array, and else for each link.
                value = start[position] if state.size and isinstance(start, np.ndarray) else start
                rows_at_start[label] = Parameter(value, "float").draw(keys, links, own_stream)
        return rows_at_start

    def plain_starts(self) -> dict[str, Any]:
        return {
            name: start.parameter
            if isinstance(start, SameAs)
            else Parameter(start, "float").to_plain()
            for name, start in self.starts.items()
        }


def item_names(name: str, size: int | None) -> list[str]:
    """The name of each row of a quantity."""
    return [f"{name}[{position}]" for position in range(size)] if size else [name]


def _unpickled(fields: bytes) -> Definition:
    return Definition(*cloudpickle.loads(fields))

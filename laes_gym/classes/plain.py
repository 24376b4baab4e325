"""A method run as plain Python, with one `self` and one `link` for each link.

This serves `debug=True`, the check against compiled code, and the solver.
"""

import contextlib
import functools
import io
import sys
import traceback
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours
from laes_gym.base.snapshots import Snapshot
from laes_gym.classes.plain_numbers import Items, MisuseError, Table, as_float, as_number
from laes_gym.compiled import attributes, draws, layout
from laes_gym.compiled.attributes import Attribute, Attributes, LinkLoop
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.kernels import interpreted

_CASTS: dict[str, Any] = {"float": as_number, "int": int, "bool": bool}


class Place:
    """One link of one run in one slot: its rows of the state, and its random draws.

    The solver replaces this, to list every outcome of the draws.
    """

    def __init__(self, loop: LinkLoop, block: Block, number: int, lane: int) -> None:
        self.cells: Any = block.state[:, number, lane]
        self._loop = loop
        self._block = block
        self._number = number
        self._lane = lane
        self._calls = [0, draws.SHARED_CALLS]

    @functools.cached_property
    def _draw(self) -> Any:
        name = interpreted(draws.counter)(self._block.slot, self._number, self._loop.purpose)
        stream = interpreted(draws.stream_offset)(self._loop.stream)
        return self._block.keys[self._lane] + name + stream

    def member(self, name: str) -> Any:
        if name == "costs":
            return self._block.costs[int(self.cells[layout.COST_INDEX])]
        if name == "slot":
            return as_number(float(self._block.slot))
        return self._number if name == "number" else self._draw

    def random(self, is_shared: bool, is_apart: bool) -> Any:
        self._calls[is_apart] += 1
        given = self._draw, self._calls[is_apart] - 1, self._number * is_shared
        return as_number(interpreted(draws.nth_uniform)(*given))


class _Parents:
    """What `super()` gives: the methods that were found for it when the class was read."""

    def __init__(self, methods: types.ModuleType, *given: Any) -> None:
        caller = sys._getframe(1)
        own = caller.f_locals[caller.f_code.co_varnames[0]]
        for name, method in vars(methods).items():
            setattr(self, name, types.MethodType(method, own) if callable(method) else method)


class _Interpreting(Snapshot):
    """Copies functions with read-only tables."""

    def _data(self, thing: Any) -> Any:
        if isinstance(thing, np.ndarray):
            thing = thing.view()
            thing.flags.writeable = False
        return Table(map(self, thing)) if isinstance(thing, list) else thing

    def _finish(self, function: types.FunctionType, twin: types.FunctionType) -> None:
        if "super" in twin.__globals__:
            twin.__globals__["super"] = functools.partial(_Parents, twin.__globals__["super"])


def _view_class(title: str, holder: str, given: Attributes, loop: LinkLoop) -> type:
    """The class of `self` or of `link`. An instance holds nothing but its place."""

    def read(view: Any, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if reason := attributes.why_not_readable(holder, name, given):
            raise MisuseError(reason)
        found = given[name]
        place = view.__place__
        kind = found.kind
        source = found.source
        if found.size:
            return Items(place.cells, loop.rows(found), found.writable)
        if kind in ("row", "scalar"):
            return _CASTS[found.number](
                place.cells[loop.row(found)] if kind == "row" else loop.table[source]
            )
        if kind == "computed":
            parts = (
                place.cells[it.source] if isinstance(it, Attribute) else it for it in source[1:]
            )
            return as_number(interpreted(source[0])(*parts))
        if kind == "member":
            return place.member(source)
        if kind == "draw":
            return functools.partial(place.random, *source)
        if kind == "method":
            return types.MethodType(source, view)
        return source(view) if kind == "property" else source

    def write(view: Any, name: str, value: Any) -> None:
        if reason := attributes.why_not_writable(holder, name, given):
            raise MisuseError(reason)
        number = as_float(value, f"`{holder}.{name}` takes one number.")
        view.__place__.cells[loop.row(given[name])] = number

    def start(view: Any, place: Place) -> None:
        vars(view)["__place__"] = place

    def names(view: Any) -> list[str]:
        return [name for name in given if not attributes.why_not_readable(holder, name, given)]

    def shown(view: Any) -> str:
        numbers = (it for it in names(view) if given[it].kind in ("row", "scalar", "computed"))
        return f"{title}({', '.join(f'{it}={read(view, it)!r}' for it in numbers)})"

    methods = {"__getattr__": read, "__setattr__": write, "__dir__": names, "__repr__": shown}
    return type(title, (), methods | {"__init__": start})


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For calls that are no part of a user's run: nothing is printed, and no breakpoint stops."""
    hook = sys.breakpointhook
    sys.breakpointhook = lambda *given, **named: None
    try:
        with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            yield
    finally:
        sys.breakpointhook = hook


class PlainLoop:
    """A `LinkLoop` as a stage in Python."""

    def __init__(self, loop: LinkLoop) -> None:
        self.loop = loop

    @functools.cached_property
    def _parts(self) -> tuple[Any, type, type, set[str]]:
        loop = self.loop
        copied = _Interpreting()
        own = loop.own_copied(copied)
        method = copied(loop.method)
        title = loop.label.partition(".")[0]
        views = _view_class(title, "self", own, loop), _view_class("link", "link", loop.link, loop)
        files = {it.__code__.co_filename for it in copied.functions if not is_ours(it)}
        return method, *views, files or {method.__code__.co_filename}

    def where(self, error: BaseException) -> str:
        """The method, and the last line of the user's on the way to an error."""
        frames = traceback.walk_tb(error.__traceback__)
        own = [(it.f_code, line) for it, line in frames if it.f_code.co_filename in self._parts[3]]
        return self.loop.where(*own[-1]) if own else self.loop.where()

    def call(self, place: Any) -> Any:
        """The method's result. Where it breaks a rule, the error is that of compiled code."""
        method, own, link, _ = self._parts
        try:
            result = method(own(place), link(place))
            return as_float(result, attributes.NO_NUMBER) if self.loop.effects.result else None
        except MisuseError as error:
            raise LaesError(f"{self.where(error)}: {error}") from error
        except (IndexError, TypeError, ValueError) as error:
            if isinstance(error, IndexError):
                raise LaesError(f"{self.where(error)}: {attributes.OUT_OF_RANGE}") from error
            if "is read-only" in str(error) or "not support item assignment" in str(error):
                raise LaesError(f"{self.where(error)}: {attributes.READ_ONLY_TABLE}") from error
            raise

    def run(self, place: Any) -> None:
        """One link's call, with all that happens around it."""
        effects = self.loop.effects
        row = self.loop.row
        cells = place.cells
        for found in effects.cleared:
            cells[row(found)] = 0.0
        if not all(cells[row(it)] for it in effects.only_if):
            return
        result = self.call(place)
        if effects.result:
            masked = effects.masked_by and (cells[row(effects.masked_by)] if result else 0.0)
            cells[row(effects.result)] = masked if effects.masked_by else result
        self.check_limits(cells, result)

    def check_limits(self, cells: Any, result: Any) -> None:
        for limit in self.loop.effects.limits:
            found = cells[self.loop.row(limit.row)] if limit.row else result
            if not isinstance(found, float):
                continue
            if not limit.low <= found <= limit.high or (limit.is_whole and found % 1):
                raise LaesError(f"{self.loop.label} {limit.message}")

    def is_due(self, slot: int) -> bool:
        return slot == 0 or (slot > 0 and not self.loop.effects.first_slot_only)

    def __call__(self, block: Block) -> None:
        with np.errstate(all="ignore"):
            for number, lane in (
                np.ndindex(block.state.shape[1:]) if self.is_due(block.slot) else ()
            ):
                self.run(Place(self.loop, block, number, lane))

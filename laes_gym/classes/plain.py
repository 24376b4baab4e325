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
from laes_gym.classes.plain_numbers import ConstantList, Items, MisuseError, as_float, as_number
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

    def member(self, name: str) -> object:
        if name == "costs":
            return self._block.costs[int(self.cells[layout.COST_INDEX])]
        if name == "slot":
            return as_number(float(self._block.slot))
        return self._number if name == "number" else self._draw

    def draw(self, method: str, is_shared: bool, is_apart: bool, *parameters: float) -> Any:
        """What `link.<method>(*parameters)` gives, as the next of this call's draws."""
        calls = self._calls[is_apart]
        self._calls[is_apart] += 1
        name = interpreted(draws.nth_name)(self._draw, calls, self._number if is_shared else 0)
        return as_number(interpreted(draws.DRAWS[method])(name, *map(float, parameters)))


class _Parents:
    """What `super()` gives: the methods that were found for it when the class was read."""

    def __init__(self, methods: types.ModuleType, *arguments: Any) -> None:
        caller = sys._getframe(1)
        instance = caller.f_locals[caller.f_code.co_varnames[0]]
        for name, method in vars(methods).items():
            setattr(self, name, types.MethodType(method, instance) if callable(method) else method)


class _Interpreting(Snapshot):
    """Copies functions with read-only tables."""

    def _data(self, value: object) -> object:
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return ConstantList(map(self, value)) if isinstance(value, list) else value

    def _finish(self, function: types.FunctionType, twin: types.FunctionType) -> None:
        if "super" in twin.__globals__:
            twin.__globals__["super"] = functools.partial(_Parents, twin.__globals__["super"])


def _view_class(title: str, holder: str, offered: Attributes, loop: LinkLoop) -> type:
    """The class of `self` or of `link`. An instance holds nothing but its place."""

    def read(view: Any, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if reason := attributes.why_not_readable(holder, name, offered):
            raise MisuseError(reason)
        attribute = offered[name]
        place = view.__place__
        kind = attribute.kind
        source = attribute.source
        if attribute.size:
            return Items(place.cells, loop.rows(attribute), attribute.writable)
        if kind == "row":
            return _CASTS[attribute.number](place.cells[loop.row(attribute)])
        if kind == "scalar":
            return _CASTS[attribute.number](loop.table[source])
        if kind == "computed":
            function, *inputs = source
            numbers = (
                place.cells[part.source] if isinstance(part, Attribute) else part for part in inputs
            )
            return as_number(interpreted(function)(*numbers))
        if kind == "member":
            return place.member(source)
        if kind == "draw":
            draw = functools.partial(place.draw, name, *source)
            return (lambda a, b: draw(a, b)) if name == "random_beta" else draw
        if kind == "method":
            return types.MethodType(source, view)
        return source(view) if kind == "property" else source

    def write(view: Any, name: str, value: object) -> None:
        if reason := attributes.why_not_writable(holder, name, offered):
            raise MisuseError(reason)
        number = as_float(value, f"`{holder}.{name}` takes one number.")
        view.__place__.cells[loop.row(offered[name])] = number

    def start(view: Any, place: Place) -> None:
        vars(view)["__place__"] = place

    def names(view: Any) -> list[str]:
        return [name for name in offered if not attributes.why_not_readable(holder, name, offered)]

    def shown(view: Any) -> str:
        numbers = (
            name for name in names(view) if offered[name].kind in ("row", "scalar", "computed")
        )
        return f"{title}({', '.join(f'{name}={read(view, name)!r}' for name in numbers)})"

    methods = {"__getattr__": read, "__setattr__": write, "__dir__": names, "__repr__": shown}
    return type(title, (), methods | {"__init__": start})


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For calls that are no part of a user's run: nothing is printed, and no breakpoint stops."""
    hook = sys.breakpointhook
    sys.breakpointhook = lambda *arguments, **named: None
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
        of_self = loop.own_copied(copied)
        method = copied(loop.method)
        title = loop.label.partition(".")[0]
        views = (
            _view_class(title, "self", of_self, loop),
            _view_class("link", "link", loop.link, loop),
        )
        files = {
            function.__code__.co_filename for function in copied.functions if not is_ours(function)
        }
        return method, *views, files or {method.__code__.co_filename}

    def where(self, error: BaseException) -> str:
        """The method, and the last line of the user's on the way to an error."""
        frames = traceback.walk_tb(error.__traceback__)
        users_frames = [
            (frame.f_code, line)
            for frame, line in frames
            if frame.f_code.co_filename in self._parts[3]
        ]
        return self.loop.where(*users_frames[-1]) if users_frames else self.loop.where()

    def call(self, place: Any) -> Any:
        """The method's result. Where it breaks a rule, the error is that of compiled code."""
        method, self_view, link, _ = self._parts
        try:
            result = method(self_view(place), link(place))
            return as_float(result, attributes.NO_NUMBER) if self.loop.effects.result else None
        except MisuseError as error:
            raise LaesError(f"{self.where(error)}: {error}") from error
        except (IndexError, TypeError, ValueError) as error:
            if isinstance(error, IndexError):
                raise LaesError(f"{self.where(error)}: {attributes.OUT_OF_RANGE}") from error
            if "is read-only" in str(error) or "not support item assignment" in str(error):
                raise LaesError(f"{self.where(error)}: {attributes.READ_ONLY_TABLE}") from error
            raise

    def run(self, place: Place) -> None:
        """One link's call, with all that happens around it."""
        effects = self.loop.effects
        row = self.loop.row
        cells = place.cells
        for attribute in effects.cleared:
            cells[row(attribute)] = 0.0
        if not all(cells[row(flag)] for flag in effects.only_if):
            return
        result = self.call(place)
        if effects.result and effects.masked_by:
            cells[row(effects.result)] = cells[row(effects.masked_by)] if result else 0.0
        elif effects.result:
            cells[row(effects.result)] = result
        self.check_limits(cells, result)

    def check_limits(self, cells: Any, result: Any) -> None:
        for limit in self.loop.effects.limits:
            value = cells[self.loop.row(limit.row)] if limit.row else result
            if not isinstance(value, float):
                continue
            if not limit.low <= value <= limit.high or (limit.is_whole and value % 1):
                raise LaesError(f"{self.loop.label} {limit.message}")

    def is_due(self, slot: int) -> bool:
        return slot == 0 or (slot > 0 and not self.loop.effects.first_slot_only)

    def __call__(self, block: Block) -> None:
        with np.errstate(all="ignore"):
            if self.is_due(block.slot):
                for number, lane in np.ndindex(block.state.shape[1:]):
                    self.run(Place(self.loop, block, number, lane))

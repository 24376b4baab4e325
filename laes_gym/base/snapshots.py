"""Copies of functions that later changes cannot reach, and a digest of all that they depend on."""

import contextlib
import copy
import functools
import hashlib
import inspect
import pickle
import types
import uuid
from collections.abc import Callable
from typing import Any

from laes_gym.base.bytecode import code_parts, globals_used
from laes_gym.base.functions import is_library, is_ours, names_in, package_of


class Snapshot:
    """Copies a function together with the globals, closure variables and functions that it uses.

    `wrap` is applied to each function that is copied. Libraries are taken not to change.
    """

    def __init__(self, wrap: Callable[[Any], Any] = lambda function: function) -> None:
        self._wrap = wrap
        self._hash = hashlib.sha256()
        self._copies: dict[types.FunctionType, Any] = {}

    @property
    def digest(self) -> str:
        """Of all that was copied so far."""
        return self._hash.hexdigest()[:16]

    @property
    def is_ours(self) -> bool:
        """Whether every function so far is part of laes-gym."""
        return all(map(is_ours, self._copies))

    def _note(self, *parts: object) -> None:
        self._hash.update(repr(parts).encode())

    def __call__(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """The copy of anything. Of a user's module, only the attributes in `names` are copied."""
        if package_of(type(value)) == "numba" and hasattr(value, "py_func") and not is_ours(value):
            value = value.py_func
        if isinstance(value, types.FunctionType) and not is_library(value):
            return self._function(value)
        if inspect.ismodule(value) or (inspect.isclass(value) and not is_library(value)):
            return self._namespace(value, names)
        if isinstance(value, functools.partial):
            keywords = {key: self(argument) for key, argument in value.keywords.items()}
            return functools.partial(self(value.func), *self(value.args), **keywords)
        if type(value) is tuple:
            return tuple(map(self, value))
        if isinstance(value, int | float | str | None):
            self._note(type(value).__name__, value)
            return value
        if callable(value) and hasattr(value, "__name__") and not inspect.ismethod(value):
            self._note(package_of(value), value.__name__)
            # A decorator, such as numba.vectorize, holds a function that may have been edited.
            inner = getattr(value, "_dispatcher", None) or getattr(value, "pyfunc", None)
            if (inner := inner or getattr(value, "__wrapped__", None)) and not is_ours(inner):
                (scratch := Snapshot())(inner)
                self._note(scratch.digest, getattr(value, "_frozen", 0) and value.types)
            return value
        return self._data(value)

    def _data(self, value: object) -> object:
        try:
            self._hash.update(pickle.dumps(value))
        except Exception:  # Nothing is known of it, so it is taken to be new.
            self._note(uuid.uuid4())
        with contextlib.suppress(Exception):
            return copy.deepcopy(value)
        return value

    def _namespace(self, holder: Any, names: tuple[str, ...]) -> Any:
        self._note(holder.__name__.removesuffix(" (copy)"))
        if inspect.ismodule(holder) and (is_library(holder) or is_ours(holder)):
            return holder
        members = {name: vars(holder)[name] for name in names if name in vars(holder)}
        inner = tuple(name for name in names if name not in members)
        copied = {name: self(member, inner) for name, member in members.items()}
        if inspect.isclass(holder):  # It counts for the digest, but a class is not copied.
            return holder
        twin = types.ModuleType(f"{holder.__name__.removesuffix(' (copy)')} (copy)")
        vars(twin).update(copied)
        return twin

    def _function(self, function: types.FunctionType) -> Any:
        if function in self._copies:
            self._note(list(self._copies).index(function))
            return self._copies[function]
        code = function.__code__
        names = tuple(names_in(function.__code__))
        self._note(code_parts(code))
        scope = {"__name__": function.__module__}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        twin = types.FunctionType(code, scope, None, self(function.__defaults__), cells)
        twin.__kwdefaults__ = {
            key: self(default) for key, default in (function.__kwdefaults__ or {}).items()
        }
        twin.__module__ = function.__module__
        twin.__qualname__ = function.__qualname__
        self._copies[function] = self._wrap(twin)
        for name in filter(function.__globals__.__contains__, globals_used(code)):
            scope[name] = self(function.__globals__[name], names)
        for name, cell, original_cell in zip(
            code.co_freevars, cells, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # An empty cell.
                cell.cell_contents = self._cell(name, original_cell.cell_contents, names)
        self._finish(function, twin)
        return self._copies[function]

    def _cell(self, name: str, contents: object, names: tuple[str, ...]) -> object:
        return self(contents, names)

    def _finish(self, function: types.FunctionType, twin: types.FunctionType) -> None:
        """A subclass may add to the copy's globals."""

    @property
    def functions(self) -> list[types.FunctionType]:
        """Those that were copied so far."""
        return list(self._copies)

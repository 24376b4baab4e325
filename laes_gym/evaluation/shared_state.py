"""The globals and class attributes that a user's agent names. Each run gets copies of them."""

import contextlib
import enum
import inspect
import types
from collections.abc import Iterator, MutableMapping, Sequence
from typing import Any, NamedTuple

from laes_gym.base.bytecode import globals_used
from laes_gym.base.functions import is_editable, names_in
from laes_gym.evaluation.object_graph import reachable_objects


class Absent:
    """The value of a variable that does not exist."""


class Variable(NamedTuple):
    """A name in a class, in a module, or among the globals of a function."""

    holder: Any
    name: str

    @property
    def _scope(self) -> MutableMapping[str, Any]:
        is_function = isinstance(self.holder, types.FunctionType)
        return self.holder.__globals__ if is_function else vars(self.holder)  # type: ignore[no-any-return]

    def get(self) -> object:
        return self._scope.get(self.name, Absent)

    def set(self, value: object) -> None:
        if value is self.get():
            return
        if not inspect.isclass(self.holder):
            self._scope[self.name] = value
            if value is Absent:
                del self._scope[self.name]
        elif value is Absent:
            delattr(self.holder, self.name)
        else:
            setattr(self.holder, self.name, value)


def variables_of(agent: object) -> list[Variable]:
    """Those that its code could read or assign, whether or not they exist yet."""
    reached = reachable_objects(agent, by_name=True)
    functions = [
        member
        for member in reached
        if isinstance(member, types.FunctionType) and is_editable(member)
    ]
    by_scope = {
        (id(function.__globals__), name): Variable(function, name)
        for function in functions
        for name in globals_used(function.__code__)
    }
    kinds = (member if inspect.isclass(member) else type(member) for member in reached)
    classes = [base for kind in dict.fromkeys(kinds) for base in kind.__mro__]
    modules = list(filter(inspect.ismodule, reached))
    names = dict.fromkeys(name for function in functions for name in names_in(function.__code__))
    for holder in filter(is_editable, dict.fromkeys([*classes, *modules])):
        if not isinstance(holder, enum.EnumType):
            scope = id(vars(holder)) if inspect.ismodule(holder) else id(holder)
            by_scope |= {(scope, name): Variable(holder, name) for name in names}
    return [
        variable
        for variable in by_scope.values()
        if not variable.name.startswith("__") and not _is_descriptor(variable.get())
    ]


def _is_descriptor(value: object) -> bool:
    """Such as a property. A function may have state of its own, in its closure or defaults."""
    return hasattr(type(value), "__get__") and not isinstance(value, types.FunctionType)


@contextlib.contextmanager
def assigned(variables: Sequence[Variable], values: Sequence[object]) -> Iterator[None]:
    """Afterwards each is again what it was."""
    before = [variable.get() for variable in variables]
    try:
        for variable, value in zip(variables, values, strict=True):
            variable.set(value)
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set(value)

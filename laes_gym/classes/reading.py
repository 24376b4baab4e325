"""From an instance of a user's class to its `Definition`."""

import difflib
import enum
import inspect
import numbers
import types
from collections.abc import Collection, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from laes_gym.base.bytecode import Operation
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours, names_in, parameters_of, place_in
from laes_gym.base.snapshots import Snapshot
from laes_gym.classes import usage
from laes_gym.classes.declarations import (
    Choice,
    State,
    Total,
    Value,
    checked_parameter,
    checked_value,
    declared_in,
    parameter_types,
)
from laes_gym.classes.definition import Definition, Hook, Parameter, SameAs
from laes_gym.compiled.attributes import Attribute, holds_no_numbers

_MISSING = object()


class _MethodSnapshot(Snapshot):
    """A class that the code names, and `super`, become modules of the attributes that it uses."""

    def __init__(self, kind: type) -> None:
        super().__init__()
        self._kind = kind

    def _members(self, title: str, classes: Sequence[type], names: Sequence[str]) -> ModuleType:
        module = types.ModuleType(f"{title} (copy)")
        for name in (wanted for wanted in names if not wanted.startswith("__")):
            member = next(
                (vars(holder)[name] for holder in classes if name in vars(holder)), _MISSING
            )
            member = member.__func__ if isinstance(member, staticmethod) else member
            if inspect.isfunction(member) or isinstance(
                member, numbers.Real | Sequence | np.ndarray
            ):
                vars(module)[name] = self(member)
        return module

    def _namespace(self, holder: object, names: tuple[str, ...]) -> object:
        if not inspect.isclass(holder) or issubclass(holder, enum.Enum | tuple | BaseException):
            return super()._namespace(holder, names)
        return self._members(holder.__name__, holder.__mro__, names)

    def _cell(self, name: str, contents: object, names: tuple[str, ...]) -> object:
        return None if name == "__class__" else super()._cell(name, contents, names)

    def _finish(self, function: types.FunctionType, twin: types.FunctionType) -> None:
        code = function.__code__
        if "super" not in names_in(code) or "__class__" not in code.co_freevars:
            return
        order = self._kind.__mro__
        twin.__globals__["super"] = parents = types.ModuleType("super (copy)")
        for name, after in usage.calls_of_super(function).items():
            members = self._members("super", order[order.index(after) + 1 :], [name])
            if name in vars(members) and not name.startswith("__"):
                setattr(parents, name, getattr(members, name))


class _Collector:
    """Gathers the attributes of an instance that one method needs."""

    def __init__(self, instance: object, base: type, declared: Collection[str]) -> None:
        self._instance = instance
        self._base = base
        self._declared = declared
        self.snapshot = _MethodSnapshot(type(instance))
        self.code: dict[str, Attribute] = {}
        self.scalars: dict[str, Parameter] = {}

    def collect(self, name: str, method: object) -> Any:
        """The method's copy. What it reads of `self` is gathered, and what that reads in turn."""
        self.snapshot((name, "method"))
        copy = self.snapshot(method)
        met = set(self._declared)
        while new := sorted(self._wanted() - met):
            met.update(new)
            for other in new:
                self._add(other, inspect.getattr_static(self._instance, other, _MISSING))
        return copy

    def _wanted(self) -> set[str]:
        """`link` shares names with the base class, such as `can_send`, so those need `self.`."""
        functions = self.snapshot.functions
        names = usage.attributes_read(functions)
        not_inherited = {name for name in names if not hasattr(self._base, name)}
        return not_inherited | usage.read_from_self(functions)

    def _add(self, name: str, member: object) -> None:
        if member is _MISSING:
            return
        if isinstance(member, numbers.Real | np.bool_):
            whole = "int" if isinstance(member, numbers.Integral) else "float"
            number = "bool" if isinstance(member, bool | np.bool_) else whole
            self.scalars[name] = Parameter(float(member), number)
            return
        if isinstance(member, property):
            kind = "property"
            member = member.fget
        elif isinstance(member, staticmethod | classmethod):
            kind = "function" if isinstance(member, staticmethod) else "method"
            member = member.__func__
        elif inspect.ismethod(member) and member.__self__ is self._instance:
            kind = "method"
            member = member.__func__
        elif callable(member):
            is_method = inspect.isfunction(member) and name not in vars(self._instance)
            kind = "method" if is_method else "function"
        elif isinstance(member, list | tuple | range | np.ndarray | str | None):
            kind = "constant"
        else:
            self.code[name] = Attribute("refused", holds_no_numbers(member))
            return
        self.snapshot((name, kind))
        self.code[name] = Attribute(kind, self.snapshot(member))


def _check_method(label: str, method: object) -> None:
    if not inspect.isfunction(method):
        raise LaesError(
            f"{label} must be a method, as in `def {label.split('.')[-1]}(self, link)`."
        )
    required = [
        parameter
        for parameter in parameters_of(method).values()
        if parameter.default is parameter.empty
    ]
    if len(required) != 2:
        raise LaesError(f"{label}, {place_in(method.__code__)}: it must take (self, link).")


def _refuse_unused(
    kind: type, hooks: Collection[str], foreign: Collection[str], used: Collection[str]
) -> None:
    for name, method in inspect.getmembers_static(kind, inspect.isfunction):
        near = difflib.get_close_matches(name, hooks, n=1, cutoff=0.8)
        if (near or name in foreign) and name not in (*used, *hooks) and not is_ours(method):
            fix = f"Did you mean {near[0]!r}?" if near else "It belongs in a laes_gym.Mechanism."
            raise LaesError(
                f"{kind.__name__}.{name}, {place_in(method.__code__)}: nothing calls it. {fix}"
            )


def _assigned_start(
    instance: object, name: str, state: State, parameters: Collection[str]
) -> Value | SameAs:
    """The start that `__init__` gave a state."""
    assigned = vars(instance)[name]
    label = f"The start of {type(instance).__name__}.{name}"
    value = checked_value(label, assigned, "float")
    if isinstance(value, float):
        return value
    if state.size and isinstance(value, np.ndarray):
        if len(value) != state.size:
            raise LaesError(f"{label} has {len(value)} numbers; give {state.size}, or one for all.")
        return value
    # After `self.charge = self.capacity`, a drawn capacity must not be drawn a second time.
    for parameter in parameters:
        if getattr(instance, parameter) is assigned:
            return SameAs(parameter)
    return value


def define(
    instance: object,
    base: type,
    hooks: Collection[str],
    foreign: Collection[str] = (),
    global_draws: bool = False,
) -> Definition:
    """The definition of an instance of a subclass of `base`, with the hooks that it overrides.

    `foreign` are hooks of another kind of class, which nothing would call here.
    """
    kind = type(instance)
    label = type(instance).__name__
    parameters = {
        name: Parameter(
            checked_parameter(kind, name, getattr(instance, name, None), number), number
        )
        for name, number in parameter_types(kind, base).items()
    }
    states = declared_in(kind, State)
    choices = declared_in(kind, Choice)
    totals = declared_in(kind, Total)
    methods = {name: inspect.getattr_static(instance, name, None) for name in hooks}
    methods = {
        name: method for name, method in methods.items() if method is not getattr(base, name, None)
    }
    code = dict[str, Attribute]()
    scalars = dict[str, Parameter]()
    read_hooks = {}
    digests = []
    ours = is_ours(kind)
    for name, method in (methods | {name: total.method for name, total in totals.items()}).items():
        _check_method(f"{label}.{name}", method)
        collector = _Collector(instance, base, [*parameters, *states, *choices, *totals])
        copy = collector.collect(name, method)
        functions = collector.snapshot.functions
        if (drawing := usage.global_random_draw(functions)) and not global_draws:
            raise LaesError(
                f"{label}.{name}, {place_in(*drawing)}: a global generator does not repeat with "
                "the run, so agents would not meet the same draws. Use link.random()."
            )
        methods_called = (name for name, code in collector.code.items() if code.kind == "method")
        own_names = {*parameters, *states, *choices, *totals, *methods_called}
        reads = usage.attributes_read(functions) & own_names | usage.maybe_read_from_link(functions)
        writes = usage.operands(functions, Operation.WRITE_ATTRIBUTE)
        if usage.operands(functions, Operation.WRITE_ITEM):
            writes |= {state for state in reads & set(states) if states[state].size}
        lines = {total: usage.line_of(functions, total) for total in reads & set(totals)}
        apart = usage.draws_may_differ(functions)
        read_hooks[name] = Hook(
            frozenset(reads), frozenset(writes), copy, apart, bool(drawing), lines
        )
        code = code | collector.code
        scalars = scalars | collector.scalars
        digests.append(collector.snapshot.digest)
        ours = ours and collector.snapshot.is_ours
    _refuse_unused(kind, hooks, foreign, code)
    starts = {
        name: _assigned_start(instance, name, state, parameters)
        for name, state in states.items()
        if name in vars(instance)
    }
    declared = (parameters, states, choices, tuple(totals), starts)
    return Definition(label, *declared, scalars, code, read_hooks, "".join(digests), ours)

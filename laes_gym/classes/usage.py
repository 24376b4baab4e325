"""What a method reads, assigns and draws. `functions` are the method, then those it calls."""

import inspect
import itertools
import random
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType

import numpy as np

from laes_gym.base.bytecode import Operation, Step, own_steps, steps_of
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import place_in
from laes_gym.compiled.draws import DRAWS

Functions = Sequence[FunctionType]
Line = tuple[CodeType, int | None]

_ON_ATTRIBUTES = (Operation.READ_ATTRIBUTE, Operation.WRITE_ATTRIBUTE)
_LOADS = (Operation.LOAD_GLOBAL, Operation.LOAD_VARIABLE)


def operands(functions: Functions, operation: Operation) -> set[str]:
    """The names on which the functions do that operation, whatever object has them."""
    steps = (step for function in functions for step in steps_of(function.__code__))
    return {step.name for step in steps if step.operation is operation}


def attributes_read(functions: Functions) -> set[str]:
    return operands(functions, Operation.READ_ATTRIBUTE)


def _reads(function: FunctionType) -> Iterator[tuple[Step, Step]]:
    """Each reading of an attribute, after the step before it."""
    for before, step in itertools.pairwise(steps_of(function.__code__)):
        if step.operation is Operation.READ_ATTRIBUTE:
            yield before, step


def _loads_argument(step: Step, function: FunctionType, place: int) -> bool:
    code = function.__code__
    is_load = step.operation is Operation.LOAD_VARIABLE
    return is_load and place < code.co_argcount and step.name == code.co_varnames[place]


def read_from_self(functions: Functions) -> set[str]:
    """The attributes that they read of their first argument."""
    return {
        step.name
        for function in functions
        for before, step in _reads(function)
        if _loads_argument(before, function, 0)
    }


def maybe_read_from_link(functions: Functions) -> set[str]:
    """The attributes that they read, less those that are sure to be another object's."""
    method = functions[0]
    uses = itertools.pairwise(steps_of(method.__code__))
    is_passed_on = any(
        _loads_argument(step, method, 1) and after.operation not in _ON_ATTRIBUTES
        for step, after in uses
    )
    if not is_passed_on:
        return {step.name for before, step in _reads(method) if _loads_argument(before, method, 1)}
    # Any variable may hold it now. A global, an attribute and the method's `self` still cannot.
    names = set()
    for function in functions:
        for before, step in _reads(function):
            is_self = function is method and _loads_argument(before, method, 0)
            is_constant = before.operation in (Operation.LOAD_GLOBAL, Operation.READ_ATTRIBUTE)
            if step.is_target or not (is_self or is_constant):
                names.add(step.name)
    return names


def line_of(functions: Functions, name: str) -> Line:
    """Where they first name an attribute."""
    for function in functions:
        for step in steps_of(function.__code__):
            if step.name == name and step.operation in _ON_ATTRIBUTES:
                return function.__code__, step.line
    return functions[0].__code__, None


def scope_of(function: FunctionType) -> dict[str, object]:
    """Its globals, and the variables of the functions around it."""
    return {**function.__globals__, **inspect.getclosurevars(function).nonlocals}


def global_random_draw(functions: Functions) -> Line | None:
    """Where they use Python's or NumPy's global generator."""
    for function in functions:
        scope = scope_of(function)
        local_names = function.__code__.co_varnames
        last_loaded = None
        for step in steps_of(function.__code__):
            is_outer = step.operation in _LOADS and step.name not in local_names
            loaded = scope.get(step.name) if is_outer else None
            owner = getattr(loaded, "__self__", None)
            is_method = isinstance(owner, random.Random | np.random.RandomState)
            is_module = loaded is random or loaded is np.random
            if is_method or is_module or (last_loaded is np and step.name == "random"):
                return function.__code__, step.line
            last_loaded = loaded
    return None


def calls_of_super(function: FunctionType) -> dict[str, type]:
    """Each attribute that it reads of `super()`, and the class after which that is looked for."""
    scope = scope_of(function)
    steps = list(steps_of(function.__code__))
    calls: dict[str, type] = {}
    for place, step in enumerate(steps):
        if step.operation is Operation.LOAD_GLOBAL and step.name == "super":
            named = scope.get(steps[place + 1].name)  # As in super(Class, self).
            after = named if inspect.isclass(named) else scope["__class__"]
            assert inspect.isclass(after)
            reads = (
                later for later in steps[place:] if later.operation is Operation.READ_ATTRIBUTE
            )
            if (read := next(reads, None)) and calls.setdefault(read.name, after) is not after:
                raise LaesError(
                    f"{function.__qualname__}, {place_in(function.__code__, read.line)}: it reads "
                    f"{read.name!r} through two kinds of super(). Name the class instead."
                )
    return calls


def draws_may_differ(functions: Functions) -> bool:
    """Whether links may have drawn a different number of times before a `shared_random`."""
    names = set(DRAWS)
    drawing = [function for function in functions if names & attributes_read([function])]
    used = names & attributes_read(drawing)
    if "shared_random" not in used or len(used) == 1:
        return False
    code = drawing[0].__code__
    steps = own_steps(code)
    private = [step.offset for step in steps if step.name in names - {"shared_random"}]
    shared = [step.offset for step in steps if step.name == "shared_random"]
    is_nested = sum(step.name in names for step in steps_of(code)) > len(private + shared)
    if drawing != [functions[0]] or is_nested:
        return True
    last_shared = max(shared)
    for jump, draw in itertools.product(steps, private):
        if jump.operation is Operation.JUMP:
            may_skip = jump.offset < draw < jump.target <= last_shared
            may_repeat = jump.target <= min(draw, last_shared) and draw < jump.offset
            if may_skip or may_repeat:
                return True
    return False

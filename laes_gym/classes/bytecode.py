"""What the bytecode of a method, and of the functions that it calls, tells of it."""

import dis
import inspect
import itertools
import random
import types
from collections.abc import Sequence

import numpy as np

from laes_gym.base.snapshots import instructions

Functions = Sequence[types.FunctionType]
READS = ("LOAD_ATTR", "LOAD_METHOD")


def operands(functions: Functions, *operations: str) -> set[str]:
    """The names on which the functions do these operations, whatever object has them."""
    found = (it for function in functions for it in instructions(function.__code__))
    return {it.argval for it in found if it.opname in operations}


def read_from_self(functions: Functions) -> set[str]:
    """The attributes that they read of their first argument."""
    return {
        after.argval
        for code in (function.__code__ for function in functions)
        for before, after in itertools.pairwise(instructions(code))
        if after.opname in READS and (before.argval,) == code.co_varnames[: code.co_argcount][:1]
    }


def line_of(functions: Functions, name: str) -> tuple[types.CodeType, int | None]:
    """Where they first name an attribute."""
    for function in functions:
        for it in instructions(function.__code__):
            if it.argval == name and it.opname in (*READS, "STORE_ATTR"):
                return function.__code__, it.positions and it.positions.lineno
    return functions[0].__code__, None


def global_random_draw(functions: Functions) -> tuple[types.CodeType, int | None] | None:
    """Where they use Python's or NumPy's global generator."""
    for function in functions:
        found = inspect.getclosurevars(function)
        scope, last = {**found.globals, **found.nonlocals}, None
        for it in instructions(function.__code__):
            thing = scope.get(it.argval) if it.opname in ("LOAD_GLOBAL", "LOAD_DEREF") else None
            owner = getattr(thing, "__self__", None)
            is_method = isinstance(owner, random.Random | np.random.RandomState)
            is_module = thing is random or thing is np.random
            if is_method or is_module or (last is np and it.argval == "random"):
                return function.__code__, it.positions and it.positions.lineno
            last = thing
    return None


def draws_may_differ(functions: Functions) -> bool:
    """Whether links may have called `random` a different number of times before `shared_random`."""
    names = ("random", "shared_random")
    drawing = [it for it in functions if set(names) & operands([it], *READS)]
    if not set(names) <= operands(drawing, *READS):
        return False
    steps = list(dis.get_instructions(drawing[0]))
    own, shared = ([it.offset for it in steps if it.argval == name] for name in names)
    is_nested = sum(it.argval in names for it in instructions(drawing[0].__code__)) > len(
        own + shared
    )
    if drawing != [functions[0]] or is_nested:
        return True
    jumps = [(it.offset, it.argval) for it in steps if it.opcode in dis.hasjrel]
    return any(
        start < at < end <= max(shared) or end <= min(at, max(shared)) <= at < start
        for start, end in jumps
        for at in own
    )

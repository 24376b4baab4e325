"""The numbers, arrays and tables that a method meets when it runs as Python."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled import attributes

_PLAIN = (float, int, np.floating, np.integer, np.bool_)
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")


class MisuseError(LaesError):
    """A method breaks a rule. Whoever called it adds the method's name and the line."""


class Flag(int):
    """The result of a comparison. It adds up as Python's bool does, and `~` negates it."""

    def __invert__(self) -> "Flag":
        return FLAGS[not self]

    def __and__(self, other: int) -> int:
        return FLAGS[self and other] if isinstance(other, Flag) else int.__and__(self, other)

    def __or__(self, other: int) -> int:
        return FLAGS[self or other] if isinstance(other, Flag) else int.__or__(self, other)

    def __xor__(self, other: int) -> int:
        return FLAGS[self != other] if isinstance(other, Flag) else int.__xor__(self, other)

    def __repr__(self) -> str:
        return repr(bool(self))


FLAGS = (Flag(0), Flag(1))


class Number(np.float64):
    """A NumPy float, so x / 0 is infinite. If it is whole, it may also stand for an int."""

    __hash__ = float.__hash__

    def __index__(self) -> int:
        if not self.is_integer():
            raise MisuseError(attributes.NOT_WHOLE)
        return int(self)

    def __repr__(self) -> str:
        return float.__repr__(self)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other


def _binary(name: str, result: Callable[..., Any], is_reflected: bool = False) -> None:
    operation = getattr(operator, f"__{name}__")

    def method(self: Number, other: object) -> object:
        if isinstance(other, np.ndarray):
            return operation(other, float(self)) if is_reflected else operation(float(self), other)
        if not isinstance(other, _PLAIN):
            return NotImplemented
        return result(operation, *((other, self) if is_reflected else (self, other)))

    setattr(Number, f"__r{name}__" if is_reflected else f"__{name}__", method)


def _computed(
    operation: Callable[[np.float64, float], float], first: float, second: float
) -> Number:
    return Number(operation(np.float64(float(first)), float(second)))


def _on_bits(operation: Callable[[int, int], int], first: int, second: int) -> int:
    return operation(
        *(
            int(operand) if isinstance(operand, np.bool_) else operator.index(operand)
            for operand in (first, second)
        )
    )


def _unary(name: str) -> None:
    operation = getattr(operator, name)
    setattr(Number, f"__{name}__", lambda self: Number(operation(float(self))))


for _name in (*ARITHMETIC, "lshift", "rshift", "and", "or", "xor"):
    for _is_reflected in (False, True):
        _binary(_name, _computed if _name in ARITHMETIC else _on_bits, _is_reflected)
for _name in COMPARISONS:
    _binary(_name, lambda operation, first, second: FLAGS[operation(float(first), float(second))])
for _name in ("neg", "pos", "abs"):
    _unary(_name)


def as_number(value: Any) -> Any:
    """Anything but a float is left as it is: the solver has stand-ins for numbers."""
    return Number(value) if type(value) in (float, np.float64) else value


def as_float(value: Any, cause: str) -> Any:
    """What a method assigns or returns, as the state holds it."""
    if getattr(value, "stands_for_number", False):
        return value
    if isinstance(value, _PLAIN):
        return float(value)
    if isinstance(value, complex):
        raise ValueError("a negative number is raised to a fractional power")
    raise MisuseError(cause)


class Items(Sequence[Any]):
    """A state that is an array."""

    def __init__(self, cells: Any, rows: range, writable: bool) -> None:
        self._cells = cells
        self._rows = rows
        self._writable = writable

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Number]:
        return (as_number(self._cells[row]) for row in self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [as_number(self._cells[row]) for row in self._rows[index]]
        return as_number(self._cells[self._rows[index]])

    def __setitem__(self, index: int | slice, value: object) -> None:
        if not self._writable:
            raise MisuseError(attributes.READ_ONLY_ARRAY)
        number = as_float(value, attributes.ONE_AT_A_TIME)
        if isinstance(number, float) and number != number:
            raise MisuseError(attributes.NAN_ITEM)
        rows = self._rows[index] if isinstance(index, slice) else [self._rows[index]]
        for row in rows:
            self._cells[row] = number

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array([float(number) for number in self], dtype)

    def __repr__(self) -> str:
        return repr(list(self))


class ConstantList(tuple[Any, ...]):
    """A list that all links share, which therefore never changes."""

    def _refuse(self, *arguments: object) -> None:
        raise MisuseError(attributes.READ_ONLY_TABLE)

    __setitem__ = __delitem__ = append = extend = insert = pop = remove = clear = sort = _refuse

"""Interval arithmetic for the numbers that a hook derives from an age or a counter at its cap.

At its cap such a number is anywhere in [cap, infinity). Its stand-in is no float, so an operation
that is not listed here cannot pass unseen.
"""

import dataclasses
import math
import numbers
import operator
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from laes_gym.classes.plain_numbers import FLAGS, Flag, Number

Rise: TypeAlias = tuple[float, ...] | None
"""A polynomial in x: a bound on how far a number moves if no cap is exceeded by more than x.

None where no such bound is known.
"""
Result: TypeAlias = "CappedValue | Number"

_HIGHEST_DEGREE = 16


class UndecidedError(BaseException):
    """The course of a call depends on how far these quantities are beyond their caps."""

    def __init__(self, sources: frozenset[str], is_periodic: bool = False) -> None:
        self.sources = sources
        self.is_periodic = is_periodic


def added_rises(*rises: Rise) -> Rise:
    total = np.zeros(1)
    for rise in rises:
        if rise is None:
            return None
        total = np.asarray(polynomial.polyadd(total, rise), float)
    return tuple(total.tolist())


def _multiplied_rises(first: Rise, second: Rise) -> Rise:
    if first is None or second is None:
        return None
    return tuple(polynomial.polymul(first, second).tolist())


def _times(first: float, second: float) -> float:
    """An end that is infinite is never reached, so 0 times it is 0."""
    return first * second if first and second else 0.0


def _power(base: float, exponent: float) -> float:
    return float(np.float64(base) ** exponent)


def _binary(operation: Callable[["CappedValue", "CappedValue"], Any]) -> Any:
    """A method that takes plain numbers too, and leaves other stand-ins to their own methods."""

    def method(self: "CappedValue", other: object) -> Any:
        if isinstance(other, numbers.Real | np.bool_):
            number = float(other)
            other = CappedValue(number, number, number, (0.0,), frozenset())
        return operation(self, other) if isinstance(other, CappedValue) else NotImplemented

    return method


@dataclasses.dataclass(frozen=True, eq=False)
class CappedValue:
    """A number from `low` to `high`. It is `value` if its `sources` are exactly at their caps."""

    low: float
    high: float
    value: float
    rise: Rise
    sources: frozenset[str]

    stands_for_number = True

    @classmethod
    def beyond(cls, value: float, name: str) -> "CappedValue":
        """The quantity of that name, which is `value` or further from 0."""
        low, high = (value, math.inf) if value > 0 else (-math.inf, value)
        return cls(low, high, value, (0.0, 1.0), frozenset([name]))

    def undecided(self, *ignored: object) -> NoReturn:
        raise UndecidedError(self.sources)

    def _with(
        self, other: "CappedValue", ends: Iterable[float], value: float, rise: Rise
    ) -> Result:
        """The result of an operation on the two, which lies between the extremes of `ends`."""
        sources = self.sources | other.sources
        ends = [*ends, value]
        if any(map(math.isnan, ends)):
            raise UndecidedError(sources)
        low = min(ends)
        high = max(ends)
        if low == high:
            return Number(low)
        if math.isfinite(high - low):
            rise = (high - low,)
        return CappedValue(low, high, value, rise, sources)

    def _add(self, other: "CappedValue") -> Result:
        ends = self.low + other.low, self.high + other.high
        return self._with(other, ends, self.value + other.value, added_rises(self.rise, other.rise))

    def _negated(self) -> "CappedValue":
        return CappedValue(-self.high, -self.low, -self.value, self.rise, self.sources)

    def _subtract(self, other: "CappedValue") -> Result:
        return self._add(other._negated())

    def _multiply(self, other: "CappedValue") -> Result:
        ends = (_times(a, b) for a in (self.low, self.high) for b in (other.low, other.high))
        rise = added_rises(
            _multiplied_rises(self.rise, (abs(other.value),)),
            _multiplied_rises(other.rise, (abs(self.value),)),
            _multiplied_rises(self.rise, other.rise),
        )
        return self._with(other, ends, self.value * other.value, rise)

    def _divide(self, other: "CappedValue") -> Result:
        if other.low <= 0 <= other.high:
            raise UndecidedError(self.sources | other.sources)
        quotients = (a / b for a in (self.low, self.high) for b in (other.low, other.high))
        # Infinity over infinity may be anything from 0 to infinity, which the other ends cover.
        ends = (quotient for quotient in quotients if not math.isnan(quotient))
        least_divisor = min(abs(other.low), abs(other.high))
        rise = _multiplied_rises(self.rise, (1 / least_divisor,))
        if other.sources:
            rise = added_rises(rise, (abs(self.value) / least_divisor,))
        return self._with(other, ends, self.value / other.value, rise)

    def _floor_divide(self, other: "CappedValue") -> Result:
        divisor = other.value
        if other.sources or not divisor:
            raise UndecidedError(self.sources | other.sources)
        ends = (
            end / divisor if math.isinf(end) else end // divisor for end in (self.low, self.high)
        )
        rise = added_rises(_multiplied_rises(self.rise, (1 / abs(divisor),)), (1.0,))
        return self._with(other, ends, self.value // divisor, rise)

    def _remainder(self, other: "CappedValue") -> Result:
        if not 0 <= self.low <= self.high < other.low:
            raise UndecidedError(self.sources | other.sources, is_periodic=True)
        return self if self.sources else Number(self.value)

    def _raise_to(self, other: "CappedValue") -> Result:
        exponent = other.value
        if self.low < 0:
            if other.sources or exponent % 1 or not 0 <= exponent <= _HIGHEST_DEGREE:
                raise UndecidedError(self.sources | other.sources)
            power: Result = math.prod([self] * int(exponent), start=Number(1))
            return power
        rise: Rise = None
        if not other.sources and self.low >= 1 and 0 < exponent <= _HIGHEST_DEGREE:
            # By the mean value theorem, with the next whole power as a bound on the slope.
            largest = added_rises(self.rise, (self.value,))
            rise = _multiplied_rises(self.rise, (exponent,))
            for _ in range(math.ceil(exponent) - 1):
                rise = _multiplied_rises(rise, largest)
        ends = (_power(a, b) for a in (self.low, self.high) for b in (other.low, other.high))
        return self._with(other, ends, _power(self.value, exponent), rise)

    def _decided(self, other: "CappedValue", is_true: bool, is_false: bool) -> Flag:
        if not (is_true or is_false):
            raise UndecidedError(self.sources | other.sources)
        return FLAGS[is_true]

    def _is_less(self, other: "CappedValue") -> Flag:
        is_below = self.high < other.low or (other.low == math.inf and not other.sources)
        return self._decided(other, is_below, self.low >= other.high)

    def _is_equal(self, other: "CappedValue") -> Flag:
        return self._decided(other, False, self.high < other.low or self.low > other.high)

    __add__ = __radd__ = _binary(_add)
    __sub__ = _binary(_subtract)
    __rsub__ = _binary(lambda self, other: other._subtract(self))
    __mul__ = __rmul__ = _binary(_multiply)
    __truediv__ = _binary(_divide)
    __rtruediv__ = _binary(lambda self, other: other._divide(self))
    __floordiv__ = _binary(_floor_divide)
    __rfloordiv__ = _binary(lambda self, other: other._floor_divide(self))
    __mod__ = _binary(_remainder)
    __rmod__ = _binary(lambda self, other: other._remainder(self))
    __pow__ = _binary(_raise_to)
    __rpow__ = _binary(lambda self, other: other._raise_to(self))
    __lt__ = _binary(_is_less)
    __gt__ = _binary(lambda self, other: other._is_less(self))
    __ge__ = _binary(lambda self, other: ~self._is_less(other))
    __le__ = _binary(lambda self, other: ~other._is_less(self))
    __eq__ = _binary(_is_equal)
    __ne__ = _binary(lambda self, other: ~self._is_equal(other))
    __neg__ = _negated
    __float__ = __index__ = __hash__ = undecided

    def __pos__(self) -> "CappedValue":
        return self

    def __abs__(self) -> "CappedValue":
        return self if self >= 0 else -self

    def __bool__(self) -> bool:
        return bool(self != 0)

    def _rounded(self, rounding: Callable[[float], float]) -> Result:
        low, high, value = (float(rounding(end)) for end in (self.low, self.high, self.value))
        return self._with(self, (low, high), value, added_rises(self.rise, (1.0,)))

    def __floor__(self) -> Result:
        return self._rounded(np.floor)

    def __ceil__(self) -> Result:
        return self._rounded(np.ceil)

    def __trunc__(self) -> Result:
        return self._rounded(np.trunc)

    def __round__(self, digits: int | None = None) -> Result:
        return self._rounded(lambda number: np.round(number, digits or 0))

    def __int__(self) -> int:
        whole = self.__trunc__()
        return self.undecided() if isinstance(whole, CappedValue) else int(whole)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **named: object
    ) -> Any:
        """NumPy's scalars come here for their operators too."""
        operation = _UFUNCS.get(ufunc.__name__)
        if operation is None or method != "__call__" or named or any(map(_is_array, operands)):
            self.undecided()
        return operation(*map(_as_python, operands))


def _is_array(operand: object) -> bool:
    return isinstance(operand, np.ndarray) and operand.ndim > 0


def _as_python(operand: object) -> object:
    return float(operand) if isinstance(operand, np.generic | np.ndarray) else operand


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "minimum": min,
    "maximum": max,
    "absolute": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "square": lambda number: number**2,
    "sqrt": lambda number: number**0.5,
    "exp": lambda number: math.e**number,
}

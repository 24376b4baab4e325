"""What a hook is given in place of a number, so that the solver learns how it is used."""

import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from laes_gym.classes.plain_numbers import ARITHMETIC, COMPARISONS, FLAGS, MisuseError, Number

BAD_DRAW = "a random draw is used other than by scaling, comparing or int()"


class Fork(BaseException):
    """A call has met a branch, and must be made again for each side.

    It is a random one with the `chance` of True, or else one on an `unknown` number.
    """

    def __init__(self, chance: float, unknown: "Unknown | None" = None) -> None:
        self.chance, self.unknown = chance, unknown


class NeededError(BaseException):
    """These states were taken to only measure, and do more."""

    def __init__(self, names: frozenset[str]) -> None:
        self.names = names


class Path:
    """The answers to the branches of one call."""

    def __init__(self, answers: tuple[bool, ...]) -> None:
        self._answers = iter(answers)
        self.needed: Unknown | None = None
        """The last that was used as a number. NumPy hides that error behind its own."""

    def answer(self, chance: float, unknown: "Unknown | None" = None) -> bool:
        if (given := next(self._answers, None)) is None:
            raise Fork(chance, unknown)
        return given

    def draw(self) -> "Draw":
        return Draw(self, [0.0, 1.0], 1.0, 0.0)


class Unknown:
    """A number that the solver does not keep: it comes from these states, or has this `cause`.

    That is harmless as long as nothing that the solver does keep depends on it.
    """

    stands_for_number = True

    def __init__(self, path: Path, names: frozenset[str] = frozenset(), cause: str = "") -> None:
        self._path, self.names, self.cause = path, names, cause

    def joined(self, *others: Any) -> "Unknown":
        every = [self, *(it for it in others if isinstance(it, Unknown))]
        causes = [it.cause for it in every] + [BAD_DRAW for it in others if isinstance(it, Draw)]
        names = frozenset[str]().union(*(it.names for it in every))
        return Unknown(self._path, names, max(causes))

    def needed(self) -> NoReturn:
        self._path.needed = self
        if self.names:
            raise NeededError(self.names)
        raise MisuseError(self.cause)

    __float__ = __int__ = __index__ = needed

    def __bool__(self) -> bool:
        return self._path.answer(0.5, self)

    def __array_ufunc__(self, function: Any, method: str, *given: Any, **named: Any) -> Any:
        return self.joined(*given)


_BINARY = (*ARITHMETIC, "and", "or", "xor", "lshift", "rshift")
_UNARY = ("neg", "pos", "abs", "invert", "floor", "ceil", "trunc", "round")
for _name in (*_BINARY, *(f"r{it}" for it in _BINARY), *COMPARISONS, *_UNARY):
    setattr(Unknown, f"__{_name}__", Unknown.joined)


class Draw:
    """scale x u + shift, where u is uniform on a range that each comparison narrows."""

    stands_for_number = True
    __array_ufunc__ = None

    def __init__(self, path: Path, span: list[float], scale: float, shift: float) -> None:
        self._path, self._span, self._scale, self._shift = path, span, scale, shift

    @property
    def mean(self) -> float:
        return self._scale * sum(self._span) / 2 + self._shift

    def _other_use(self, *others: Any) -> Unknown:
        return Unknown(self._path, cause=BAD_DRAW).joined(*others)

    def _affine(self, scale: float, shift: float) -> Any:
        if not scale or not math.isfinite(scale + shift):
            return self._other_use() if scale else Number(shift)
        return Draw(self._path, self._span, scale, shift)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Draw) and other._span is self._span:
            return self._affine(self._scale + other._scale, self._shift + other._shift)
        if isinstance(other, Draw | Unknown):
            return self._other_use(other)
        return self._affine(self._scale, self._shift + float(other))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Draw | Unknown):
            return self._other_use(other)
        return self._affine(self._scale * float(other), self._shift * float(other))

    __radd__, __rmul__ = __add__, __mul__
    __pow__ = __rpow__ = __mod__ = __rmod__ = __rtruediv__ = __rfloordiv__ = _other_use

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + other * -1

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (Number(1) / other)

    def __floordiv__(self, other: Any) -> Any:
        return math.floor(self / other)

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    def __lt__(self, other: Any) -> Any:
        if isinstance(other, Draw | Unknown):
            return (self - other) < 0
        (low, high), cut = self._span, (float(other) - self._shift) / self._scale
        if cut != cut:
            return FLAGS[False]
        is_low = cut >= high or (cut > low and self._path.answer((cut - low) / (high - low)))
        self._span[is_low] = min(max(cut, low), high)
        return FLAGS[is_low == (self._scale > 0)]

    def __gt__(self, other: Any) -> Any:
        return -self < other * -1

    __le__, __ge__ = __lt__, __gt__  # No single number has any probability.

    def __floor__(self) -> int:
        low, high = sorted(self._scale * it + self._shift for it in self._span)
        least, most = math.floor(low), math.ceil(high) - 1
        while least < most:
            middle = (least + most + 1) // 2
            least, most = (least, middle - 1) if self < middle else (middle, most)
        return least

    def __ceil__(self) -> int:
        return math.floor(self) + 1

    def __int__(self) -> int:
        return math.floor(self) + bool(self < 0)

    __trunc__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return math.floor(self + 0.5) if digits is None else self._other_use()

    def __float__(self) -> float:
        raise MisuseError(BAD_DRAW)


class Watched(Number):
    """A capped number. It reports its thresholds and periods, which its cap must exceed."""

    stands_for_number = True
    report: Callable[[float], None]
    offset: float

    __hash__ = Number.__hash__

    @classmethod
    def of(cls, value: float, report: Callable[[float], None], offset: float = 0.0) -> "Watched":
        watched = cls(value)
        watched.report, watched.offset = report, offset
        return watched


def _watch(name: str, shift: Callable[[float, float], float] | None = None) -> None:
    plain = getattr(Number, f"__{name}__")

    def method(self: Watched, other: Any) -> Any:
        result = plain(self, other)
        if isinstance(other, Watched | np.ndarray) or result is NotImplemented:
            return result
        if shift:
            return Watched.of(result, self.report, shift(self.offset, float(other)))
        self.report(abs(float(other) - self.offset))
        return result

    setattr(Watched, f"__{name}__", method)


for _name in (*COMPARISONS, "mod"):
    _watch(_name)
for _name, _shift in (("add", operator.add), ("radd", operator.add), ("sub", operator.sub)):
    _watch(_name, _shift)

"""What a hook is given in place of a draw, or of a number that the solver does not keep."""

import dataclasses
import math
from typing import Any, NoReturn

from laes_gym.classes.plain_numbers import ARITHMETIC, COMPARISONS, FLAGS, MisuseError, Number

BAD_DRAW = "a random draw is used other than by scaling, comparing or int()"
EXTRA_COST = "extra_cost"


class Fork(BaseException):
    """A call has met a branch, and must be made again for each side.

    It is a random one with the `chance` of True, or else one on an `unknown` number.
    """

    def __init__(self, chance: float, unknown: "Unknown | None" = None) -> None:
        self.chance = chance
        self.unknown = unknown


class NeededError(BaseException):
    """These states were taken to only measure, and do more."""

    def __init__(self, names: frozenset[str]) -> None:
        self.names = names


@dataclasses.dataclass(eq=False)
class DrawRange:
    """What is known of one draw: it is uniform from `low` to `high`.

    After a branch on a number that came from it in some way that we cannot follow, it `is_lost`.
    """

    low: float = 0.0
    high: float = 1.0
    is_lost: bool = False


class Path:
    """The answers to the branches of one call."""

    def __init__(self, answers: tuple[bool, ...]) -> None:
        self._answers = iter(answers)
        self.needed: Unknown | None = None
        """The last that was used as a number. NumPy hides that error behind its own."""

    def answer(self, chance: float, unknown: "Unknown | None" = None) -> bool:
        answer = next(self._answers, None)
        if answer is None:
            raise Fork(chance, unknown)
        return answer

    def draw(self) -> "Draw":
        return Draw(self, DrawRange(), 1.0, 0.0)


class Unknown:
    """A number that the solver does not keep: it comes from these states, or has this `cause`.

    That is harmless as long as nothing that the solver does keep depends on it. `draws` are those
    of this call that went into it.
    """

    stands_for_number = True

    def __init__(
        self,
        path: Path,
        names: frozenset[str] = frozenset(),
        cause: str = "",
        draws: frozenset[DrawRange] = frozenset(),
    ) -> None:
        self.path = path
        self.names = names
        self.cause = cause
        self.draws = draws

    def joined(self, *others: object) -> "Unknown":
        """The result of any operation on it and these."""
        parts = [self]
        for other in others:
            if isinstance(other, Unknown):
                parts.append(other)
            elif isinstance(other, Draw):
                parts.append(other.unknown())
        return Unknown(
            self.path,
            frozenset(name for part in parts for name in part.names),
            max(part.cause for part in parts),
            frozenset(draw for part in parts for draw in part.draws),
        )

    def needed(self) -> NoReturn:
        self.path.needed = self
        if self.names:
            raise NeededError(self.names)
        raise MisuseError(self.cause)

    __float__ = __int__ = __index__ = needed

    def __bool__(self) -> bool:
        for draw in self.draws:
            draw.is_lost = True
        return self.path.answer(0.5, self)

    def __array_ufunc__(
        self, ufunc: object, method: str, *operands: object, **named: object
    ) -> "Unknown":
        return self.joined(*operands)


_BINARY = (*ARITHMETIC, "and", "or", "xor", "lshift", "rshift")
_UNARY = ("neg", "pos", "abs", "invert", "floor", "ceil", "trunc", "round")
for _name in (*_BINARY, *(f"r{name}" for name in _BINARY), *COMPARISONS, *_UNARY):
    setattr(Unknown, f"__{_name}__", Unknown.joined)


class CostSoFar(Unknown):
    """`link.extra_cost`, for a hook that only adds to it: what earlier hooks left, plus `added`."""

    def __init__(self, path: Path, added: Any) -> None:
        draws = frozenset([added.range]) if isinstance(added, Draw) else frozenset()
        super().__init__(path, frozenset([EXTRA_COST]), draws=draws)
        self.added = added

    def __add__(self, other: Any) -> Unknown:
        if isinstance(other, CostSoFar):
            return self.joined(other)
        return CostSoFar(self.path, self.added + other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + other * -1


class Draw:
    """scale x u + shift, where u is uniform on a range that each comparison narrows."""

    stands_for_number = True
    __array_ufunc__ = None

    def __init__(self, path: Path, span: DrawRange, scale: float, shift: float) -> None:
        self._path = path
        self.range = span
        self._scale = scale
        self._shift = shift

    @property
    def mean(self) -> float:
        if self.range.is_lost:
            raise MisuseError(BAD_DRAW)
        return self._scale * (self.range.low + self.range.high) / 2 + self._shift

    def unknown(self) -> Unknown:
        return Unknown(self._path, cause=BAD_DRAW, draws=frozenset([self.range]))

    def _other_use(self, *others: object) -> Unknown:
        return self.unknown().joined(*others)

    def _affine(self, scale: float, shift: float) -> Any:
        if not scale:
            return Number(shift)
        if not math.isfinite(scale + shift):
            return self.unknown()
        return Draw(self._path, self.range, scale, shift)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, CostSoFar):
            return NotImplemented
        if isinstance(other, Draw) and other.range is self.range:
            return self._affine(self._scale + other._scale, self._shift + other._shift)
        if isinstance(other, Draw | Unknown):
            return self._other_use(other)
        return self._affine(self._scale, self._shift + float(other))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Draw | Unknown):
            return self._other_use(other)
        return self._affine(self._scale * float(other), self._shift * float(other))

    __radd__ = __add__
    __rmul__ = __mul__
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
        span = self.range
        if span.is_lost:
            return self.unknown()
        cut = (float(other) - self._shift) / self._scale
        if math.isnan(cut):
            return FLAGS[False]
        if span.low < cut < span.high:
            is_below = self._path.answer((cut - span.low) / (span.high - span.low))
            if is_below:
                span.high = cut
            else:
                span.low = cut
        else:
            is_below = cut >= span.high
        return FLAGS[is_below == (self._scale > 0)]

    def __gt__(self, other: Any) -> Any:
        return -self < other * -1

    def __le__(self, other: Any) -> Any:
        """No single number has any probability, unless both sides are the same draw."""
        return (self - other) <= 0 if isinstance(other, Draw) else self < other

    def __ge__(self, other: Any) -> Any:
        return -self <= other * -1

    def __eq__(self, other: object) -> Any:
        is_same_draw = isinstance(other, Draw) and other.range is self.range
        if isinstance(other, Unknown):
            return self._other_use(other)
        return (self - other) == 0 if is_same_draw else FLAGS[False]

    __hash__ = object.__hash__

    def __floor__(self) -> int:
        """By bisection, with a branch at each step."""
        ends = (self._scale * end + self._shift for end in (self.range.low, self.range.high))
        low, high = sorted(ends)
        least = math.floor(low)
        most = math.ceil(high) - 1
        while least < most:
            middle = (least + most + 1) // 2
            if self < middle:
                most = middle - 1
            else:
                least = middle
        return least

    def __ceil__(self) -> int:
        return math.floor(self) + 1

    def __int__(self) -> int:
        return math.floor(self) + bool(self < 0)

    __trunc__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return math.floor(self + 0.5) if digits is None else self.unknown()

    def __float__(self) -> float:
        raise MisuseError(BAD_DRAW)

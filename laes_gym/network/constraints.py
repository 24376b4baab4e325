"""Limits on long-run averages."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.rules import Rules

BASE_QUANTITIES = ("sent", "delivered", "age")
MIN_DELIVERY = "min_delivery"
"""The name of the constraint that the network's argument `min_delivery` stands for."""
TOLERATED_EXCESS = 0.02
"""An average counts as within its limit up to this share beyond it, since runs are finite."""

_ROUNDING = 1e-14

LimitLike = float | Sequence[float | None]


def _checked_number(name: str, number: object) -> float:
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise LaesError(
            f"{name} must be a finite number, or a list with such a number or None for each "
            f"link; got {number!r}."
        )
    return float(number)


def _checked_limit(name: str, limit: object) -> float | tuple[float | None, ...]:
    if isinstance(limit, np.ndarray):
        limit = limit.tolist()
    if not isinstance(limit, list | tuple):
        return _checked_number(name, limit)
    if all(number is None for number in limit):
        raise LaesError(f"{name} leaves every link free. Give a number for one at least.")
    return tuple(None if number is None else _checked_number(name, number) for number in limit)


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Constraint:
    """A limit on the expected time average of a quantity, taken after each slot.

    It changes neither the reward nor the dynamics. Pass a list to a network as `constraints=`.
    Each adds `debt_of_<name>` to `link`: by how much the sum so far is beyond the limit.

    Args:
        quantity: "sent", "delivered", "age", or the name of a mechanism's state.
        at_most: A number for every link, or a list with None for a link that is free.
        at_least: Likewise. Give this or `at_most`.
        shared: Whether the one number limits the sum over links.
        name: Default: the quantity.
        observed: Whether the debt is part of the observation.

    Example:
        >>> budget = laes_gym.Constraint("sent", at_most=0.2)
        >>> network = laes_gym.Network(channels=[0.5], channel_known=False, constraints=[budget])
        >>> round(laes_gym.theory.solve(gym.make("LAES-v0", network=network)).bound, 2)
        -5.6
    """

    quantity: str
    at_most: float | tuple[float | None, ...] | None
    at_least: float | tuple[float | None, ...] | None
    shared: bool
    name: str
    observed: bool

    def __init__(
        self,
        quantity: str,
        at_most: LimitLike | None = None,
        at_least: LimitLike | None = None,
        shared: bool = False,
        name: str | None = None,
        observed: bool = True,
    ) -> None:
        name = quantity if name is None else name
        for role, text in (("quantity", quantity), ("name", name)):
            if not isinstance(text, str) or not text.isidentifier():
                raise LaesError(
                    f'A constraint\'s {role} must be one word, such as "sent"; got {text!r}.'
                )
        if (at_most is None) == (at_least is None):
            raise LaesError(
                f"The constraint {name!r} needs either at_most or at_least. For both, give two "
                "constraints with different names."
            )
        vars(self).update(
            quantity=quantity,
            at_most=None if at_most is None else _checked_limit("at_most", at_most),
            at_least=None if at_least is None else _checked_limit("at_least", at_least),
            shared=checks.flag("shared", shared),
            name=name,
            observed=checks.flag("observed", observed),
        )
        if self.shared and isinstance(self.limit, tuple):
            raise LaesError(f"The shared constraint {name!r} limits one sum. Give it one number.")

    @property
    def limit(self) -> float | tuple[float | None, ...]:
        """`at_most` or `at_least`, whichever was given."""
        limit = self.at_least if self.at_most is None else self.at_most
        assert limit is not None
        return limit

    @property
    def sign(self) -> int:
        """With it, every constraint reads: sign x average <= sign x limit."""
        return -1 if self.at_most is None else 1

    def limits(self, links: int) -> Floats:
        """Each link's limit, or the shared one for each. It is NaN for a link that is free."""
        limits = np.array(self.limit, float)
        if self.quantity in BASE_QUANTITIES:  # They count in ones, so this is a rounded 0.
            limits = np.where(abs(limits) < _ROUNDING, 0.0, limits)
        return np.broadcast_to(limits, links)

    def excess(self, averages: Floats) -> Floats:
        """By how much averages [..., link] are beyond their limits; 0 for a free link.

        For a shared limit, the last axis has one entry, which is that of the sum.
        """
        if self.shared:
            averages = averages.sum(axis=-1, keepdims=True)
        limits = self.limits(averages.shape[-1])
        return np.where(np.isnan(limits), 0.0, self.sign * (averages - limits))

    def sizes(self, links: int) -> Floats:
        """What each `excess` is relative to: the size of its limit, or 1 if that is 0 or absent."""
        sizes = np.abs(self.limits(1 if self.shared else links))
        return np.where(sizes > 0, sizes, 1.0)

    def to_dict(self) -> dict[str, object]:
        """Its arguments, as plain data."""
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        side = "at_least" if self.at_most is None else "at_most"
        arguments = [repr(self.quantity), f"{side}={self.limit!r}"]
        if self.shared:
            arguments.append("shared=True")
        if self.name != self.quantity:
            arguments.append(f"name={self.name!r}")
        if not self.observed:
            arguments.append("observed=False")
        return f"Constraint({', '.join(arguments)})"


def checked_constraints(constraints: object, rules: Rules, links: int) -> tuple[Constraint, ...]:
    """`rules` are those of the user's mechanisms."""
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    names = {MIN_DELIVERY}
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise LaesError(
                'constraints must be a list such as [laes_gym.Constraint("sent", at_most=0.2)]; '
                f"got {constraint!r}."
            )
        checks.one_of("quantity to limit", constraint.quantity, [*BASE_QUANTITIES, *rules.states])
        if constraint.quantity in rules.states and rules.states[constraint.quantity].size:
            raise LaesError(
                f"The state {constraint.quantity!r} is an array, and a constraint limits one "
                "number. Keep that number in a State of its own."
            )
        if isinstance(constraint.limit, tuple) and len(constraint.limit) != links:
            raise LaesError(
                f"The constraint {constraint.name!r} has {len(constraint.limit)} limits for "
                f"{links} links. Give one number, or one for each link with None where it is free."
            )
        if constraint.name in names:
            raise LaesError(
                f"The name {constraint.name!r} is taken. Give each constraint its own with name=."
            )
        names.add(constraint.name)
    return listed

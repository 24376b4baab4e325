"""Parameters, states, choices and totals, as mechanisms and index schedulers declare them."""

import dataclasses
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError, UnknownArgumentError
from laes_gym.classes.link_view import LinkView

if TYPE_CHECKING:
    from laes_gym.classes.link_view import NumberOrArray

LARGEST_ARRAY = 10_000  # Each item is a row of the state, for every link and run.
MOST_OPTIONS = 10_000
Declaration = TypeVar("Declaration")


@dataclasses.dataclass(frozen=True)
class Uniform:
    """A parameter that is drawn for each link, anew in every episode.

    A parameter annotated as `int` is drawn from the whole numbers from `low` to `high`.

    Args:
        low: The least value.
        high: The greatest value.
        observed: Whether a mechanism's parameter joins the observation. If not, only mechanisms
            and oracles read it, and any other scheduler has to estimate it.

    Example:
        >>> class Lossy(laes_gym.Mechanism):
        ...     loss: float
        >>> Lossy(loss=laes_gym.Uniform(0.1, 0.3))
        Lossy(loss=Uniform(low=0.1, high=0.3))
    """

    low: float
    high: float
    observed: bool = True

    def __repr__(self) -> str:
        hidden = "" if self.observed else ", observed=False"
        return f"Uniform(low={self.low!r}, high={self.high!r}{hidden})"

    def __post_init__(self) -> None:
        checks.flag("observed", self.observed)
        if checks.finite("Uniform's low", self.low) > checks.finite("Uniform's high", self.high):
            raise LaesError(f"{self} has its ends the wrong way round. Give low first.")


@dataclasses.dataclass(frozen=True)
class State:
    """A number or an array for each link, declared in a `Mechanism` or an `IndexScheduler`.

    Args:
        start: Its value at the start of every episode, unless `__init__` assigns another.
        high: Its largest value, where that is known. It sets the scale of the flat observation.
        observed: Whether a mechanism's state joins the observation, where schedulers can read it.
        size: Makes it an array of that many numbers, at most 10,000. Methods index it, assign its
            items and loop over it as they would a list.

    Example:
        >>> class Retries(laes_gym.Mechanism):
        ...     retries = laes_gym.State(0, high=8)
        >>> Retries().retries
        0
    """

    start: float
    high: float | None = None
    observed: bool = True
    size: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.start, numbers.Real | np.bool_) or self.start != self.start:
            raise LaesError(f"A State's start must be one number; got {self.start!r}.")
        if self.high is not None and checks.finite("A State's high", self.high) < self.start:
            raise LaesError(f"{self} starts above its largest value. Raise `high`.")
        checks.flag("observed", self.observed)
        if self.size is not None:
            checks.whole("A State's size", self.size, 1, LARGEST_ARRAY)

    def __set_name__(self, owner: type, name: str) -> None:
        vars(self)["_name"] = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type) -> "NumberOrArray": ...

    def __get__(self, instance: object, owner: type) -> object:
        """An instance reads the start until it assigns its own, so it runs as plain Python too."""
        if instance is None or self.size is None:
            return self if instance is None else self.start
        return vars(instance).setdefault(vars(self)["_name"], [self.start] * self.size)

    if TYPE_CHECKING:  # A method may assign a number to it.

        def __set__(self, instance: object, value: object) -> None: ...


@dataclasses.dataclass(frozen=True)
class Choice:
    """A whole number that the agent picks for each link in each slot, declared in a `Mechanism`.

    It may stand for a power, a channel, or whether to sample. `success_probability` and
    `after_slot` read it. An index scheduler assigns it in `weight`; it is 0 if nobody does.

    Args:
        n: The number of options, which are 0 to n - 1.

    Example:
        >>> class Power(laes_gym.Mechanism):
        ...     level = laes_gym.Choice(3)
        >>> network = laes_gym.Network([0.9, 0.5], mechanisms=[Power()])
        >>> gym.make("LAES-v0", network=network, action="binary").action_space
        MultiDiscrete([2 2 3 3])
    """

    n: int

    def __post_init__(self) -> None:
        checks.whole("A Choice's number of options", self.n, 1, MOST_OPTIONS)

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type) -> int: ...

    def __get__(self, instance: object, owner: type) -> Self | int:
        return self if instance is None else 0


@dataclasses.dataclass(frozen=True)
class Total:
    method: Callable[[Any, LinkView], float]

    if TYPE_CHECKING:  # A hook reads the sum.

        def __get__(self, instance: object, owner: type) -> float: ...


def total(method: Callable[[Any, LinkView], float]) -> Total:
    """Make a method a sum over all links of the run, which the class's hooks read as an attribute.

    The sum is computed just before the hook that reads it, so links can share a medium, a battery
    or a source. Mechanisms and central schedulers may have totals.

    Args:
        method: Of (self, link). It gives that link's part of the sum, and assigns nothing.

    Returns:
        The declaration.

    Example:
        >>> class Crowded(laes_gym.Mechanism):
        ...     @laes_gym.total
        ...     def senders(self, link):
        ...         return link.sent
        ...
        ...     def after_slot(self, link):
        ...         link.extra_cost += link.sent * self.senders
        >>> network = laes_gym.Network(None, [1, 1, 1], laes_gym.AtMost(3), mechanisms=[Crowded()])
        >>> env = gym.make("LAES-v0", network=network, action="binary")
        >>> _ = env.reset(seed=0)
        >>> float(env.step([1, 1, 1])[4]["extra_cost"])
        9.0
    """
    return Total(method)


Value = float | Floats | Uniform


def declared_in(kind: type, declaration: type[Declaration]) -> dict[str, Declaration]:
    """The class's states, choices or totals, those of its bases first."""
    names = dict.fromkeys(name for base in reversed(kind.__mro__) for name in vars(base))
    members = {name: inspect.getattr_static(kind, name) for name in names}
    return {name: member for name, member in members.items() if isinstance(member, declaration)}


def parameter_types(kind: type, base: type) -> dict[str, str]:
    """The annotated attributes that subclasses of `base` add, as "int", "bool" or "float"."""
    types_by_name = {}
    states = {*declared_in(kind, State), *declared_in(kind, Choice)}
    for holder in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(holder).items():
            text = getattr(annotation, "__name__", str(annotation))
            is_other = name[0] == "_" or "ClassVar" in text or name in states or hasattr(base, name)
            if holder not in base.__mro__ and not is_other:
                types_by_name[name] = text if text in ("int", "bool") else "float"
    return types_by_name


def checked_value(label: str, argument: object, number: str) -> Value:
    """A number, one number for each link, or a `Uniform`."""
    value: Value
    if isinstance(argument, Uniform):
        value = argument
        listed = np.array([argument.low, argument.high])
    elif isinstance(argument, numbers.Real | np.bool_):
        value = checks.finite(label, float(argument))
        listed = np.array([value])
    elif np.iterable(argument) and not isinstance(argument, str | Mapping):
        value = listed = checks.number_array(label, list(argument))
    else:
        raise LaesError(
            f"{label} must be a number, a list with one for each link, or laes_gym.Uniform(low, "
            f"high); got {argument!r}."
        )
    if number != "float" and (listed % 1).any():
        raise LaesError(
            f"{label} is annotated as {number}, and so must be whole; got {argument!r}."
        )
    return value


def checked_parameter(kind: type, name: str, argument: object, number: str) -> Value:
    """As `checked_value`, and within any range that a built-in class sets in `_ranges`."""
    label = f"{kind.__name__}'s {name}"
    value = checked_value(label, argument, number)
    low, high = getattr(kind, "_ranges", {}).get(name, (-np.inf, np.inf))
    ends = np.array([value.low, value.high] if isinstance(value, Uniform) else value)
    if ends.min() < low or ends.max() > high:
        span = f"{low} or more" if high == np.inf else f"in [{low}, {high}]"
        raise LaesError(f"{label} must be {span}; got {argument!r}.")
    return value


def set_parameters(
    instance: object, base: type, positional: Sequence[object], by_name: Mapping[str, object]
) -> None:
    """Check the arguments of a constructor against the class's parameters, and assign them."""
    kind = type(instance)
    label = type(instance).__name__
    declared = parameter_types(kind, base)
    named = dict(zip(declared, positional, strict=False))
    if len(positional) > len(declared) or set(named) & set(by_name):
        raise LaesError(f"{label} takes the parameters {list(declared)}. Give each once, by name.")
    for name, value in {**named, **by_name}.items():
        if name not in declared:
            fix = checks.suggestion(name, declared) if declared else f"Declare `{name}: float`."
            raise UnknownArgumentError(f"{label} has no parameter {name!r}. {fix}")
        checked_parameter(kind, name, value, declared[name])
        setattr(instance, name, value)
    for name in declared:
        if not hasattr(instance, name):
            raise UnknownArgumentError(f"{label} needs the parameter {name!r}. Pass {name}=...")

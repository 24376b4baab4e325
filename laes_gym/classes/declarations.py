"""Parameters and states, as mechanisms and index schedulers declare them."""

import dataclasses
import inspect
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self, overload

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError, UnknownArgumentError


@dataclasses.dataclass(frozen=True)
class Uniform:
    """A parameter that is drawn for each link, anew in every episode.

    A parameter annotated as `int` is drawn from the whole numbers from `low` to `high`.

    Args:
        low: The least value.
        high: The greatest value.

    Example:
        >>> class Lossy(laes_gym.Mechanism):
        ...     loss: float
        >>> Lossy(loss=laes_gym.Uniform(0.1, 0.3))
        Lossy(loss=Uniform(low=0.1, high=0.3))
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if checks.finite("Uniform's low", self.low) > checks.finite("Uniform's high", self.high):
            raise LaesError(f"{self} has its ends the wrong way round. Give low first.")


@dataclasses.dataclass(frozen=True)
class State:
    """One number for each link, declared in a `Mechanism` or an `IndexScheduler`.

    Args:
        start: Its value at the start of every episode.
        high: Its largest value, where that is known. It sets the scale of the flat observation.
        observed: Whether a mechanism's state joins the observation, where schedulers can read it.

    Example:
        >>> class Retries(laes_gym.Mechanism):
        ...     retries = laes_gym.State(0, high=8)
        >>> Retries().retries
        0
    """

    start: float
    high: float | None = None
    observed: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.start, numbers.Real | np.bool_) or self.start != self.start:
            raise LaesError(f"A State's start must be one number; got {self.start!r}.")
        if self.high is not None and checks.finite("A State's high", self.high) < self.start:
            raise LaesError(f"{self} starts above its largest value. Raise `high`.")
        checks.flag("observed", self.observed)

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type) -> Any: ...

    def __get__(self, instance: object, owner: type) -> Any:
        """An instance reads the start until it assigns its own, so it runs as plain Python too."""
        return self if instance is None else self.start


Value = float | Floats | Uniform


def states_of(kind: type) -> dict[str, State]:
    names = dict.fromkeys(name for base in reversed(kind.__mro__) for name in vars(base))
    found = {name: inspect.getattr_static(kind, name) for name in names}
    return {name: it for name, it in found.items() if isinstance(it, State)}


def parameter_types(kind: type, base: type) -> dict[str, str]:
    """The annotated attributes that subclasses of `base` add, as "int", "bool" or "float"."""
    found, states = {}, states_of(kind)
    for holder in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(holder).items():
            text = getattr(annotation, "__name__", str(annotation))
            is_other = name[0] == "_" or "ClassVar" in text or name in states or hasattr(base, name)
            if holder not in base.__mro__ and not is_other:
                found[name] = text if text in ("int", "bool") else "float"
    return found


def checked_value(label: str, given: Any, number: str) -> Value:
    """A number, one number for each link, or a `Uniform`."""
    value: Value
    if isinstance(given, Uniform):
        value, listed = given, np.array([given.low, given.high])
    elif isinstance(given, numbers.Real | np.bool_):
        value = checks.finite(label, float(given))
        listed = np.array([value])
    elif np.iterable(given) and not isinstance(given, str | Mapping):
        value = listed = checks.number_array(label, list(given))
    else:
        raise LaesError(
            f"{label} must be a number, a list with one for each link, or laes_gym.Uniform(low, "
            f"high); got {given!r}."
        )
    if number != "float" and (listed % 1).any():
        raise LaesError(f"{label} is annotated as {number}, and so must be whole; got {given!r}.")
    return value


def set_parameters(
    instance: Any, base: type, positional: Sequence[Any], given: Mapping[str, Any]
) -> None:
    """Check the arguments of a constructor against the class's parameters, and assign them."""
    kind, label = type(instance), type(instance).__name__
    declared = parameter_types(kind, base)
    named = dict(zip(declared, positional, strict=False))
    if len(positional) > len(declared) or set(named) & set(given):
        raise LaesError(f"{label} takes the parameters {list(declared)}. Give each once, by name.")
    for name, value in {**named, **given}.items():
        if name not in declared:
            fix = checks.suggestion(name, declared) if declared else f"Declare `{name}: float`."
            raise UnknownArgumentError(f"{label} has no parameter {name!r}. {fix}")
        checked_value(f"{label}'s {name}", value, declared[name])
        setattr(instance, name, value)
    for name in declared:
        if not hasattr(instance, name):
            raise UnknownArgumentError(f"{label} needs the parameter {name!r}. Pass {name}=...")

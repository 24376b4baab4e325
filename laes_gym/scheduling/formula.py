"""A scheduler's weight as a plain function of one link."""

import dataclasses
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

from laes_gym.base.errors import CompileError
from laes_gym.base.functions import name_of, parameters_of
from laes_gym.classes.link_view import LinkView
from laes_gym.classes.reading import define
from laes_gym.compiled.dispatch import Stage
from laes_gym.scheduling.weighers import IndexWeigher
from laes_gym.simulator.settings import Settings


def _with_defaults(partial: Any) -> Callable[..., float]:
    """Numba cannot call a partial, but it takes a function whose parameters have defaults."""
    _, *others = parameters_of(partial).values()
    defaults = tuple(parameter.default for parameter in others)
    inner = partial.func
    return types.FunctionType(inner.__code__, inner.__globals__, None, defaults, inner.__closure__)


class Formula(IndexWeigher):
    """Compiles the function of an `IndexAgent`, as the `weight` of a class with nothing else."""

    def __init__(self, function: Callable[..., float]) -> None:
        if isinstance(function, functools.partial) and not function.args:
            function = _with_defaults(function)

        class Holder:
            def weight(self, link: LinkView) -> float:
                return function(link)

        definition = define(Holder(), object, ["weight"], global_draws=True)
        super().__init__(dataclasses.replace(definition, name=f"The formula {name_of(function)}"))

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        try:
            yield from super().stages(settings, oracle)
        except CompileError as error:
            raise CompileError(
                f"{error} Or leave out compiled=True, and it gets NumPy arrays."
            ) from None

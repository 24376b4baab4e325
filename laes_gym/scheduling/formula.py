"""A scheduler's weight as a plain function of one link, with named parameters."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from laes_gym.base.errors import CompileError, LaesError
from laes_gym.base.functions import name_of, parameters_of
from laes_gym.classes.reading import define
from laes_gym.compiled.dispatch import Stage
from laes_gym.scheduling.weighers import IndexWeigher
from laes_gym.simulator.settings import Settings


class Formula(IndexWeigher):
    """A link's weight: `function(link, **parameters)`, times `scale(link)` if there is one.

    A parameter is a number, or a function that is compiled in. A function with a parameter `truth`
    is an oracle's. One that reads a summary of the past gets it, whatever the observation shows.
    """

    aliases = {"mean": "true_mean", "chance": "true_on_probability"}  # noqa: RUF012

    def __init__(
        self,
        function: Callable[..., float],
        scale: Callable[..., float] | None = None,
        /,
        **parameters: Any,
    ) -> None:
        self.function = function
        self.scale = scale
        for name in (candidate for candidate in parameters if not candidate.isidentifier()):
            raise LaesError(f"A formula's parameter needs a name of Python's; got {name!r}.")
        told = ["truth=link"] if self.is_oracle else []
        keywords = [f"{name}=self.given_{name}" for name in parameters]
        call = f"function({', '.join(['link', *keywords, *told])})"
        if scale:
            call += f" * scale({', '.join(['link', *told])})"
        scope = {"function": function, "scale": scale, "__name__": __name__}
        holder = type("Formula", (), {"weight": eval(f"lambda self, link: {call}", scope)})()
        for name, value in parameters.items():
            setattr(holder, f"given_{name}", value if callable(value) else float(value))
        definition = define(holder, object, ["weight"], global_draws=True)
        super().__init__(dataclasses.replace(definition, name=f"The formula {name_of(function)}"))

    @property
    def is_oracle(self) -> bool:
        return "truth" in parameters_of(self.function)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "function": None, "scale": None}  # The definition has their copies.


class UserFormula(Formula):
    """The formula of an `IndexAgent`, which is never an oracle's."""

    is_oracle = False

    def __init__(self, function: Any, /, **parameters: Any) -> None:
        if isinstance(function, functools.partial) and not function.args:
            parameters = function.keywords | parameters
            function = function.func
        super().__init__(function, **parameters)

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        try:
            yield from super().stages(settings, False)
        except CompileError as error:
            raise CompileError(
                f"{error} Or leave out compiled=True, and it gets NumPy arrays."
            ) from None

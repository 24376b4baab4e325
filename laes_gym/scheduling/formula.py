"""From a plain function of one link to a kernel that weighs every link of every run."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_library, name_of, names_in, parameters_of
from laes_gym.compiled.kernels import borrowed, inlined, kernel, uncached
from laes_gym.compiled.plugs import Kernel, View, address
from laes_gym.envs.columns import SUMMARIES
from laes_gym.scheduling.link import link_at, truth_at

# Only kernels call a formula's functions. An entry for Python takes as long to compile as they do.
_NEVER_FROM_PYTHON = {"no_cpython_wrapper": True}


def _weight_of(link: Any, truth: Any, numbers: Floats) -> float:
    """Each formula's copy of `_weigh` has its own function under this name."""
    raise NotImplementedError


def _weigh(numbers: Floats, view: View, weight: Floats) -> None:
    numbers, view = borrowed((numbers, view))
    for link in range(weight.shape[0]):
        for lane in range(weight.shape[1]):
            weight[link, lane] = _weight_of(link_at(view, link, lane), (view, link, lane), numbers)


class _Inliner:
    """Compiles a plain function with the plain functions that it calls, and changes none."""

    def __init__(self, **options: Any) -> None:
        self._options = options
        self.met: dict[types.FunctionType, Any] = {}

    def __call__(self, function: Any) -> Any:
        if not isinstance(function, types.FunctionType) or is_library(function):
            return function
        if function not in self.met:
            scope = dict(function.__globals__)
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            twin = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
            twin.__kwdefaults__ = function.__kwdefaults__
            self.met[function] = inlined(twin, **_NEVER_FROM_PYTHON, **self._options)
            scope.update({n: self(scope[n]) for n in names_in(function.__code__) if n in scope})
            for cell, own in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = self(own.cell_contents)
        return self.met[function]


def _loop(formula: "Formula", inline: _Inliner) -> types.FunctionType:
    """A copy of `_weigh` that calls the formula with its parameters by name."""
    given = [f"{name}=numbers[{place}]" for place, name in enumerate(formula.numbers)]
    given += [f"{name}={name}" for name in formula.functions]
    told = ["truth=_truth_at(*place)"] if formula.is_told else []
    call = f"_formula({', '.join(['link', *given, *told])})"
    if formula.scale:
        call += f" * _scale({', '.join(['link', *told])})"
    scope = {name: inline(function) for name, function in formula.functions.items()}
    scope.update(_formula=inline(formula.function), _scale=inline(formula.scale))
    scope.update(_truth_at=truth_at, __name__=__name__)
    weight_of = eval(f"lambda link, place, numbers: {call}", scope)
    compiled = inlined(weight_of, **_NEVER_FROM_PYTHON)
    loop = types.FunctionType(_weigh.__code__, globals() | {"_weight_of": compiled})
    names = [
        call,
        *(name_of(function) for function in (*formula.functions.values(), formula.scale)),
    ]
    label = hashlib.sha256(repr(names).encode()).hexdigest()[:8]
    loop.__qualname__ = weight_of.__qualname__ = f"{name_of(formula.function).strip('<>')}_{label}"
    return loop


def _mentions_summaries(inline: _Inliner) -> bool:
    return any(name in SUMMARIES for it in inline.met for name in names_in(it.__code__))


class Formula:
    """A link's weight: `function(link, **parameters)`, times `scale(link)` if there is one.

    A parameter is a number, or a function that is compiled in. A function with a parameter `truth`
    is an oracle's. One that reads a summary of the past gets it, whatever the observation shows.
    """

    _built: dict[Any, tuple[Kernel, bool]] = {}  # noqa: RUF012

    def __init__(
        self,
        function: Callable[..., float],
        scale: Callable[..., float] | None = None,
        /,
        **parameters: Any,
    ) -> None:
        self.function, self.scale = function, scale
        self.functions = {name: it for name, it in parameters.items() if callable(it)}
        self.numbers = {name: it for name, it in parameters.items() if not callable(it)}
        self.table = np.array(list(self.numbers.values()), float)
        self.kernel, self.remembers = self._build()

    @property
    def is_told(self) -> bool:
        return "truth" in parameters_of(self.function)

    def _build(self) -> tuple[Kernel, bool]:
        key = (self.function, self.scale, *self.functions.items(), *self.numbers)
        if key not in self._built:
            inline = _Inliner()
            loop = _loop(self, inline)
            # The cache on disk must notice a change to any of the plain functions.
            files = sorted({Path(__file__), *(Path(it.__code__.co_filename) for it in inline.met)})
            source = b"".join(file.read_bytes() for file in files if file.exists())
            loop.__qualname__ += hashlib.sha256(source).hexdigest()[:8]
            loop.__module__ = self.function.__module__
            self._built[key] = kernel(loop), _mentions_summaries(inline)
        return self._built[key]

    def __deepcopy__(self, memo: Any) -> "Formula":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.kernel, _ = self._build()


class UserFormula(Formula):
    """Compiled at once and never cached, since it may read globals that have changed."""

    is_told = False

    def __init__(self, function: Any, /, **parameters: Any) -> None:
        if isinstance(function, functools.partial) and not function.args:
            function, parameters = function.func, function.keywords | parameters
        super().__init__(function, **parameters)

    def _build(self) -> tuple[Kernel, bool]:
        inline = _Inliner(boundscheck=True)
        try:
            loop = uncached(_loop(self, inline))
            address(loop, "weigh")
        except (NumbaError, TypeError, ValueError, NotImplementedError) as error:
            raise LaesError(
                f"Numba cannot compile the formula {name_of(self.function)}: {_cause(error)} "
                "It gets one link's numbers, and may use arithmetic, `math`, `min`, `max`, `if` "
                "and plain functions. Or leave out compiled=True, and it gets NumPy arrays."
            ) from None
        return loop, _mentions_summaries(inline)


def _cause(error: Exception) -> str:
    """The first line of Numba's long report that is not about its own pipeline."""
    lines = (line.strip() for line in str(error).splitlines())
    cause = next((line for line in lines if line and "pipeline" not in line), type(error).__name__)
    cause = cause.partition(" of type Link(")[0]
    return f"{cause[:160].rstrip('.:')}."

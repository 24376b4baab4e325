"""What can be told of a user's function without calling it."""

import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any

# Under pytest, any code with an `assert` names functions of `_pytest`.
_LIBRARIES = {"numba", "numpy", "scipy", "torch", "gymnasium", "_pytest", *sys.stdlib_module_names}
_SB3 = ("stable_baselines3", "sb3_contrib")


def package_of(thing: Any) -> str:
    """The top-level package that defines a function or a class."""
    return str(getattr(thing, "__module__", None) or "").partition(".")[0]


def is_sb3(thing: Any) -> bool:
    return package_of(thing) in _SB3


def is_library(thing: Any) -> bool:
    """Whether a function or a class is from Python itself, or from a library that we build on."""
    return package_of(thing) in _LIBRARIES or is_sb3(thing)


def is_ours(thing: Any) -> bool:
    return package_of(thing) in ("laes_gym", "laes_agents")


def is_users(thing: Any) -> bool:
    """Whether a function or a class is neither a library's nor ours."""
    return not is_library(thing) and not is_ours(thing)


def name_of(function: Any) -> str:
    """How messages name a function, a partial or a callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Its parameters. Annotations are not evaluated: they may name what is not imported."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        options["annotation_format"] = Format.FORWARDREF
    try:
        return inspect.signature(function, **options).parameters
    except ValueError:  # Some built-in functions have no signature.
        return {}


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that code mentions, with the functions nested in it."""
    nested = (names_in(item) for item in code.co_consts if isinstance(item, CodeType))
    return list(dict.fromkeys([*code.co_names, *(name for names in nested for name in names)]))


def place_in(code: CodeType, line: int | None = None) -> str:
    """How messages name a line of code. Default: its first."""
    return f"line {line or code.co_firstlineno} of {Path(code.co_filename).name}"

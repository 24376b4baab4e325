"""What can be told of a user's function without calling it."""

import functools
import inspect
import sys
import sysconfig
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any

# Under pytest, any code with an `assert` names functions of `_pytest`.
_LIBRARIES = {"numba", "numpy", "scipy", "torch", "gymnasium", "_pytest"}
_SB3 = ("stable_baselines3", "sb3_contrib")


def package_of(definition: object) -> str:
    """The top-level package of a function, a class or a module."""
    attribute = "__name__" if inspect.ismodule(definition) else "__module__"
    return str(getattr(definition, attribute, None) or "").partition(".")[0]


def is_sb3(definition: object) -> bool:
    return package_of(definition) in _SB3


@functools.cache
def _is_pythons_file(file: str) -> bool:
    path = Path(file).resolve()
    if path.suffix != ".py":  # Built in, frozen, compiled or generated.
        return True
    home = Path(sysconfig.get_path("stdlib")).resolve()
    return path.is_relative_to(home) and "site-packages" not in path.relative_to(home).parts


def _is_standard(definition: object) -> bool:
    """A user's file may have the name of one of Python's modules, such as `sched.py`."""
    package = package_of(definition)
    if package not in sys.stdlib_module_names:
        return False
    if inspect.isfunction(definition) and definition.__code__.co_filename.endswith(".py"):
        return _is_pythons_file(definition.__code__.co_filename)
    module = definition if inspect.ismodule(definition) else sys.modules.get(package)
    return module is not None and _is_pythons_file(getattr(module, "__file__", None) or "")


def is_library(definition: object) -> bool:
    """Whether a function, class or module is Python's own, or of a library that we build on."""
    return package_of(definition) in _LIBRARIES or is_sb3(definition) or _is_standard(definition)


def is_ours(definition: object) -> bool:
    return package_of(definition) in ("laes_gym", "laes_agents")


def is_users(definition: object) -> bool:
    """Whether a function or a class is neither a library's nor ours."""
    return not is_library(definition) and not is_ours(definition)


def name_of(function: object) -> str:
    """How messages name a function, a partial or a callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def parameters_of(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    """Its parameters. Annotations are not evaluated: they may name what is not imported."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        options["annotation_format"] = Format.FORWARDREF
    try:
        return inspect.signature(function, **options).parameters
    except ValueError:  # Some built-in functions have no signature.
        return {}


def keywords_taken(function: Callable[..., object], offered: Iterable[str]) -> list[str]:
    """Those of the offered names that a function can be called with."""
    parameters = parameters_of(function)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return [name for name in offered if name in parameters or takes_any]


@functools.cache
def _is_installed(module: str) -> bool:
    """Whether a module's file is among the installed packages, and so is not being edited."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def is_editable(definition: Any) -> bool:
    """Whether a module, class or function is the user's own, and in no installed package."""
    module = definition.__name__ if inspect.ismodule(definition) else definition.__module__
    return is_users(definition) and not _is_installed(module)


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that code mentions, with the functions nested in it."""
    nested = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return list(dict.fromkeys([*code.co_names, *(name for names in nested for name in names)]))


def place_in(code: CodeType, line: int | None = None) -> str:
    """How messages name a line of code. Default: its first."""
    return f"line {line or code.co_firstlineno} of {Path(code.co_filename).name}"

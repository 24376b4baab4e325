"""A user's function, from `mine.py:build` or `package.module:build`."""

import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.storage.archive import as_path


def also_search(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)


def _run_file(path: Path) -> ModuleType:
    """Its neighbours can be imported, as a script's can. Workers are sent its code."""
    also_search(str(path.parent))
    name = f"{path.stem.replace('.', '_')}_file{len(sys.modules)}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # From the source, since a cached compilation misses an edit made within a second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module


def _module(source: str) -> ModuleType:
    is_file = source.endswith(".py")
    if is_file and not as_path(source).is_file():
        raise LaesError(f"There is no file {source}. Check the path.")
    try:
        if is_file:
            return _run_file(as_path(source).resolve())
        also_search(os.getcwd())
        return importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise LaesError(f"Cannot import {source} ({type(error).__name__}: {error}).") from error


def imported(source: str, name: str) -> Callable[..., Any]:
    module = _module(source)
    try:
        target = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [key for key, member in vars(module).items() if callable(member) and key[0] != "_"]
        raise LaesError(f"{source} has no {name!r}. {checks.suggestion(name, public)}") from None
    if not callable(target):
        raise LaesError(f"{source}:{name} must be a function or a class that takes the env.")
    return target

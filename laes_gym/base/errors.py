"""The errors that users are meant to read: each names a cause and a fix."""

import importlib


class LaesError(ValueError):
    """Bad input, or work that could not be finished. The command prints it with no traceback.

    Example:
        >>> try:
        ...     laes_gym.AtMost(0)
        ... except laes_gym.LaesError as error:
        ...     print(error)
        AtMost's count must be a whole number, 1 or more; got 0.
    """


class AlreadyThereError(LaesError, FileExistsError):
    """Going on would overwrite earlier work."""


class UnknownArgumentError(LaesError, TypeError):
    """Libraries that offer an env optional arguments look for Python's own error and words."""


class MissingExtraError(LaesError, ImportError):
    """An optional dependency is not installed."""


class OutOfMemoryError(LaesError, MemoryError):
    """The machine cannot hold the work."""

    def __init__(self, size: float | str) -> None:
        super().__init__(
            size  # A message that has come from a worker.
            if isinstance(size, str)
            else f"Out of memory: this needs about {size / 1e9:,.1f} GB. Ask for fewer runs, "
            "links or workers."
        )


class CompileError(LaesError):
    """A user's code cannot be compiled, or would not mean what it means in Python."""


def require_extra(extra: str, *modules: str) -> None:
    """Import the modules of an optional extra, or say how to install them."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise MissingExtraError(
                f"This needs the `{extra}` extra, laes-gym[{extra}] ({error}). "
                f'In the laes-gym folder, run: pip install ".[{extra}]"'
            ) from error

"""How a command ends when it cannot finish: with a message, and no traceback."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import typer


def _end(message: str, code: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(code)


def _warn(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def politely(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            from laes_gym import LaesError

            with warnings.catch_warnings():
                warnings.showwarning = _warn
                command(**options)
        except KeyboardInterrupt:
            kept = " The same command goes on from here." if options.get("out") else ""
            _end(f"Interrupted.{kept}", 130)
        except BrokenPipeError:
            raise
        except MemoryError:
            _end("Error: Out of memory. Ask for fewer runs, links or workers.", 1)
        except (LaesError, OSError) as error:
            _end(f"Error: {error}", 1)

    return run

"""How a command ends when it cannot finish: with a message, and no traceback."""

import functools
import io
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import NoReturn

import typer


def _end(message: str, code: int) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(code)


def _warn(message: Warning | str, *details: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _how_to_go_on(options: Mapping[str, object]) -> str:
    has_folder = options.get("out") or "name" in options  # `reproduce` always has one.
    if not has_folder or "runs" not in options:
        return ""
    if options["overwrite"]:
        return " The same command, without --overwrite, goes on from here."
    return " The same command goes on from here."


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: object) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A path may have any letter.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            from laes_gym import LaesError

            with warnings.catch_warnings():
                warnings.showwarning = _warn
                command(**options)
        except KeyboardInterrupt:
            _end(f"Interrupted.{_how_to_go_on(options)}", 130)
        except BrokenPipeError:
            raise
        except (LaesError, OSError) as error:
            _end(f"Error: {getattr(error, 'for_commands', None) or error}", 1)
        except MemoryError:
            _end("Error: Out of memory. Ask for fewer runs, links or workers.", 1)

    return run

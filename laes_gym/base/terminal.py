"""Progress bars and tables."""

import contextlib
import importlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich.cells import cell_len

from laes_gym.base.text import for_html, for_terminal

# The display that is on the terminal now. A bar that starts meanwhile becomes a line of it.
_displays: list[Any] = []
_PLAIN_SIGNS = {"±": "+-", "µ": "u", "…": "..."}


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def _in_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def notice(text: str) -> None:
    """Tell a user who is watching, in a terminal or a notebook."""
    if in_notebook() or _in_terminal():
        print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _notebook_bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """An HTML bar, which needs no widgets. It appears once the work has lasted a second."""
    display: Any = importlib.import_module("IPython.display")
    began = shown = time.monotonic()
    done = 0.0
    handle = None

    def advance(amount: float) -> None:
        nonlocal done, shown, handle
        done += amount
        if time.monotonic() - shown > 1:
            shown = time.monotonic()
            bar = f'<progress value="{done:g}" max="{total:g}"></progress>' if total else ""
            text = f"{label}: {done / (total or 1):.0%}, {shown - began:.0f} s"
            line = {"text/html": f"{bar} {for_html(text)}", "text/plain": text}
            handle = handle or display.DisplayHandle()
            (handle.update if hasattr(handle, "is_shown") else handle.display)(line, raw=True)
            handle.is_shown = True

    try:
        yield advance
    finally:
        if handle:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _new_display() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


@contextlib.contextmanager
def progress_bar(
    label: str, total: float | None, shown: bool = True
) -> Iterator[Callable[[float], None]]:
    """Give a function that adds to the work done. The bar shows in a terminal or a notebook.

    With no total, it shows only that work goes on, and for how long.
    """
    if shown and in_notebook():
        with _notebook_bar(label, total) as advance:
            yield advance
        return
    if not (shown and _in_terminal()):
        yield lambda amount: None
        return
    with contextlib.ExitStack() as stack:
        if not _displays:
            _displays.append(stack.enter_context(_new_display()))
            stack.callback(_displays.clear)
        display = _displays[0]
        task = display.add_task(label, total=total)
        stack.callback(display.remove_task, task)
        yield lambda amount: display.advance(task, amount)


def printable(text: str) -> str:
    """The text as standard output can show it, whatever its encoding."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, plain in _PLAIN_SIGNS.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table for standard output. It is never wrapped or cut, whatever the terminal."""
    first, *rest = ([printable(for_terminal(cell)) for cell in row] for row in (header, *rows))
    return markdown_table(first, rest)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are already escaped, all but their bars."""
    lines = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def line(row: Sequence[str]) -> str:
        spaces = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        right = (space + cell for space, cell in zip(spaces[1:], row[1:], strict=True))
        return f"| {' | '.join([row[0] + spaces[0], *right])} |"

    rule = f"|{'|'.join('-' * (width + 2) for width in widths)}|"
    return "\n".join([line(lines[0]), rule, *map(line, lines[1:])])

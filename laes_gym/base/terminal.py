"""Progress bars and tables."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

from laes_gym.base.text import for_terminal

_PLAIN_SIGNS = {"±": "+-", "µ": "u", "…": "..."}
_BAR = "{l_bar}{bar}| {elapsed}, {remaining} left"
_MOST_BARS = 10
_open_bars: list[object] = []


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def _in_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def notice(text: str) -> None:
    """Tell a user who is watching, in a terminal or a notebook."""
    if in_notebook():
        print(text, file=sys.stderr, flush=True)
    elif _in_terminal():
        from tqdm import tqdm

        tqdm.write(text, file=sys.stderr)  # Above any open bar.


@contextlib.contextmanager
def progress_bar(
    label: str, total: float | None, shown: bool = True
) -> Iterator[Callable[[float], None]]:
    """Give a function that adds to the work done. The bar shows in a terminal or a notebook.

    With no total, it shows only that work goes on. A notebook has room for one bar at a time.
    """
    has_room = not _open_bars if in_notebook() else _in_terminal()
    if not (shown and has_room):
        yield lambda amount: None
        return
    from tqdm import tqdm  # Not tqdm.auto, which warns in any notebook that lacks ipywidgets.

    with tqdm(
        desc=label,
        total=total,
        bar_format=_BAR if total else "{desc}...",
        leave=False,
        miniters=0,
        delay=1 if in_notebook() else 0,  # There each bar leaves a blank line behind.
        nrows=_MOST_BARS,  # A terminal that reports no size would otherwise show none.
    ) as bar:

        def advance(amount: float) -> None:
            bar.update(min(amount, total - bar.n) if total else 0)

        _open_bars.append(bar)
        try:
            yield advance
        finally:
            _open_bars.pop()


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
    from tabulate import tabulate

    cells = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
    sides = ["left"] + ["right"] * (len(header) - 1)
    # The header goes in as a row, since tabulate would widen its columns by two.
    table = tabulate(cells, tablefmt="github", disable_numparse=True, colalign=sides)
    rule, first, *rest = table.split("\n")
    return "\n".join([first, rule, *rest])

"""A table as LaTeX."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from laes_gym.base.text import for_latex, for_terminal
from laes_gym.results.intervals import Interval
from laes_gym.results.text_table import TextTable


class LatexOptions(NamedTuple):
    """As for `to_latex`."""

    booktabs: bool
    bold_best: bool
    escape: bool
    labels: Mapping[str, str]
    caption: str | None


def _aligned(column: Sequence[str | Interval]) -> list[str]:
    """All with the same decimals: those that suit the median cell and show every interval."""
    wanted = sorted(cell.decimals() for cell in column if isinstance(cell, Interval)) or [0]
    decimals = max(wanted[len(wanted) // 2], wanted[-1] - 1)
    return [cell.text(decimals) if isinstance(cell, Interval) else cell for cell in column]


def _label(label: str) -> str:
    is_latex = "\\" in label or label.count("$") > 1
    return label if is_latex else for_latex(label)


def _cell(cell: str, verbatim: Collection[str]) -> str:
    """A name that stays as it is may be followed by marks such as [oracle]."""
    names = (name for name in verbatim if f"{cell} [".startswith(f"{name} ["))
    name = max(names, key=len, default="")
    text = for_latex(cell.removeprefix(name))
    return name + re.sub(r"(?:^|(?<=\de)|(?<=[ (]))-(?=\d|inf\b)", "$-$", text)


def _cells(table: TextTable, options: LatexOptions) -> list[list[str]]:
    """The header, and then the rows."""
    columns = map(_aligned, zip(*table.rows, strict=True))
    verbatim = () if options.escape else table.names
    rows = (table.header, *zip(*columns, strict=True))
    cells = [[_cell(cell, verbatim) for cell in row] for row in rows]
    for column, key in table.keys.items():
        if key in options.labels:
            cells[0][column] = _label(options.labels[key])
    if options.bold_best:
        for row, column in table.best:
            cells[row + 1][column] = rf"\textbf{{{cells[row + 1][column]}}}"
    for (row, column), suffix in table.suffixes.items():
        cells[row + 1][column] += for_latex(suffix)
    return cells


def latex_table(table: TextTable, options: LatexOptions) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in _cells(table, options))
    width = len(table.header)
    sides = (
        "l" if not column or table.keys.get(column) == "agent" else "r" for column in range(width)
    )
    # The label of a wide table's metric spans all its columns.
    spanning = [
        rf" & \multicolumn{{{width - 1}}}{{c}}{{{_label(label)}}} \\"
        for key, label in options.labels.items()
        if key not in table.keys.values()
    ]
    top = r"\hline"
    middle = r"\hline"
    bottom = r"\hline"
    if options.booktabs:
        top = r"\toprule"
        middle = r"\midrule"
        bottom = r"\bottomrule"
    start = rf"\begin{{tabular}}{{{''.join(sides)}}}"
    lines = [start, top, *spanning, header, middle, *body, bottom, r"\end{tabular}"]
    if options.caption is not None:
        caption = rf"\caption{{{_label(str(options.caption))}}}"
        lines = [r"\begin{table}", r"\centering", caption, *lines, r"\end{table}"]
    comments = (
        f"% {for_terminal(line).replace('±', '+-')}" for line in (table.heading, *table.notes)
    )
    return "\n".join([*comments, *lines]) + "\n"

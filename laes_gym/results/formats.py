"""A table with its heading and notes, as text, Markdown, LaTeX or HTML."""

import html
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from laes_gym.base.errors import MissingExtraError
from laes_gym.base.terminal import markdown_table, printable, text_table

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}
)


class TextTable(NamedTuple):
    """`names` are the agents' names, and `best` the (row, column) of the best cells."""

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]
    names: Collection[str] = ()
    best: Collection[tuple[int, int]] = ()

    def text(self) -> str:
        return printable("\n".join([self.heading, text_table(self.header, self.rows), *self.notes]))


def _latex_cell(cell: str, verbatim: Collection[str], true_minus: bool) -> str:
    """A name that stays as it is may be followed by marks such as [oracle]."""
    name = max((it for it in verbatim if f"{cell} [".startswith(f"{it} [")), key=len, default="")
    text = cell[len(name) :].translate(_LATEX)
    return name + (
        f"$-${text[1:]}" if true_minus and text[:1] == "-" and text[1:2].isdigit() else text
    )


def data_frame(header: Sequence[str], rows: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise MissingExtraError("to_pandas needs pandas. Run: pip install pandas") from None
    return pandas.DataFrame(list(rows), columns=list(header))


class Tabular:
    """Prints as a table, shows as one in a notebook, and exports."""

    def _table(self, metrics: Sequence[str] | None = None) -> TextTable:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def to_markdown(self) -> str:
        """The printed table, as Markdown."""
        heading, header, rows, notes, *_ = self._table()
        return "\n\n".join([heading, markdown_table(header, rows), "\n".join(notes)]) + "\n"

    def to_latex(
        self,
        metrics: Sequence[str] | None = None,
        booktabs: bool = False,
        bold_best: bool = False,
        escape: bool = True,
    ) -> str:
        """The table as a LaTeX `tabular`, with its heading and notes as comments.

        Args:
            metrics: The columns, such as ["reward", "peak_age"]. Default: those that are printed.
            booktabs: Use the rules of the booktabs package, and true minus signs.
            bold_best: Set the best mean of each metric in bold.
            escape: With False, an agent's name is taken to be LaTeX, and is left as it is.

        Returns:
            The LaTeX source.
        """
        table = self._table([metrics] if isinstance(metrics, str) else metrics)
        cells = [
            [_latex_cell(it, () if escape else table.names, booktabs) for it in row]
            for row in (table.header, *table.rows)
        ]
        for row, column in table.best if bold_best else ():
            cells[row + 1][column] = rf"\textbf{{{cells[row + 1][column]}}}"
        top, *body = (" & ".join(row) + r" \\" for row in cells)
        rules = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
        start = rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"
        lines = [start, rules[0], top, rules[1], *body, rules[2], r"\end{tabular}"]
        comments = (f"% {line.replace('±', '+-')}" for line in (table.heading, *table.notes))
        return "\n".join([*comments, *lines]) + "\n"

    def _repr_html_(self) -> str:
        heading, header, rows, notes, *_ = self._table()

        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(line("td", row) for row in rows)
        look = 'class="dataframe" style="white-space: nowrap"'
        table = f"<table {look}><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
        return f"<p>{html.escape(heading)}</p>{table}<p>{'<br>'.join(map(html.escape, notes))}</p>"

"""A table with its heading and notes, as text, Markdown, LaTeX or HTML."""

import html
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from laes_gym.base import checks
from laes_gym.base.errors import MissingExtraError
from laes_gym.base.terminal import markdown_table, printable, text_table
from laes_gym.results.intervals import Interval

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}
)


class Layout(NamedTuple):
    """What a user may ask of a table. `minimize` are a user's metrics that are better when low."""

    metrics: Sequence[str] | None = None
    minimize: Collection[str] = ()
    wide: bool = False


class TextTable(NamedTuple):
    """`names` are the agents' names, and `best` the (row, column) of the best cells.

    `keys` has, for some columns, the name by which a user may give it another header.
    """

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Interval]]
    notes: Sequence[str]
    names: Collection[str] = ()
    best: Collection[tuple[int, int]] = ()
    keys: Mapping[int, str] = {}

    @property
    def texts(self) -> list[list[str]]:
        return [list(map(str, row)) for row in self.rows]

    def text(self) -> str:
        return printable(
            "\n".join([self.heading, text_table(self.header, self.texts), *self.notes])
        )


def _aligned(column: Sequence[str | Interval]) -> list[str]:
    """All with the same decimals: those that suit the median cell and show every interval."""
    own = sorted(it.decimals() for it in column if isinstance(it, Interval)) or [0]
    decimals = max(own[len(own) // 2], own[-1] - 1)
    return [it.text(decimals) if isinstance(it, Interval) else it for it in column]


def _latex_label(label: str) -> str:
    return label if "\\" in label or label.count("$") > 1 else label.translate(_LATEX)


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

    def _table(self, layout: Layout) -> TextTable:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table(Layout()).text()

    def to_markdown(self) -> str:
        """The printed table, as Markdown."""
        table = self._table(Layout())
        body = markdown_table(table.header, table.texts)
        return "\n\n".join([table.heading, body, "\n".join(table.notes)]) + "\n"

    def to_latex(
        self,
        metrics: Sequence[str] | None = None,
        booktabs: bool = False,
        bold_best: bool = False,
        escape: bool = True,
        *,
        wide: bool = False,
        labels: Mapping[str, str] | None = None,
        minimize: Collection[str] = (),
    ) -> str:
        """The table as a LaTeX `tabular`, with its heading and notes as comments.

        Args:
            metrics: The columns, such as ["reward", "peak_age"]. Default: those that are printed.
            booktabs: Use the rules of the booktabs package, and true minus signs.
            bold_best: Set the best mean of each metric in bold.
            escape: With False, an agent's name is taken to be LaTeX, and is left as it is.
            wide: For one metric of a sweep or a suite: a row for each value, and a column for each
                agent.
            labels: Headers of your own, by the name of a metric, of the swept parameter or, in a
                wide table, of an agent. One with a backslash or with $...$ is taken to be LaTeX.
            minimize: Those of your own metrics, such as "mean_of_missed", that are better when
                low. Any other is better when high.

        Returns:
            The LaTeX source.
        """
        metrics, minimize = ([it] if isinstance(it, str) else it for it in (metrics, minimize))  # type: ignore[assignment]
        table, labels = self._table(Layout(metrics, minimize, wide)), labels or {}
        for name in labels:
            checks.one_of("column to label", name, [*table.keys.values(), *(metrics or ())])
        columns = list(zip(*table.rows, strict=True))
        cells = [
            [_latex_cell(it, () if escape else table.names, booktabs) for it in row]
            for row in (table.header, *zip(*map(_aligned, columns), strict=True))
        ]
        for column in (at for at, name in table.keys.items() if name in labels):
            cells[0][column] = _latex_label(labels[table.keys[column]])
        for row, column in table.best if bold_best else ():
            cells[row + 1][column] = rf"\textbf{{{cells[row + 1][column]}}}"
        top, *body = (" & ".join(row) + r" \\" for row in cells)
        rules = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
        sides = (
            "l" if not at or table.keys.get(at) == "agent" else "r" for at in range(len(columns))
        )
        start = rf"\begin{{tabular}}{{{''.join(sides)}}}"
        spanning = [
            rf" & \multicolumn{{{len(columns) - 1}}}{{c}}{{{_latex_label(label)}}} \\"
            for name, label in labels.items()
            if name not in table.keys.values()
        ]
        lines = [start, rules[0], *spanning, top, rules[1], *body, rules[2], r"\end{tabular}"]
        comments = (f"% {line.replace('±', '+-')}" for line in (table.heading, *table.notes))
        return "\n".join([*comments, *lines]) + "\n"

    def _repr_html_(self) -> str:
        heading, header, rows, notes, *_ = self._table(Layout())

        def line(tag: str, cells: Sequence[Any]) -> str:
            return (
                f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
            )

        body = "".join(line("td", row) for row in rows)
        look = 'class="dataframe" style="white-space: nowrap"'
        table = f"<table {look}><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
        return f"<p>{html.escape(heading)}</p>{table}<p>{'<br>'.join(map(html.escape, notes))}</p>"

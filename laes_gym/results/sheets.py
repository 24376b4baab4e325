"""A table with its heading and notes, as text, Markdown, LaTeX or HTML."""

import html
from collections.abc import Sequence
from typing import NamedTuple

from laes_gym.base.terminal import markdown_table, printable, text_table

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}
)


class Sheet(NamedTuple):
    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]

    def text(self) -> str:
        return printable("\n".join([self.heading, text_table(self.header, self.rows), *self.notes]))


class Tabular:
    """Prints as its `sheet`, shows as a table in a notebook, and exports."""

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._sheet().text()

    def to_markdown(self) -> str:
        """The printed table, as Markdown."""
        heading, header, rows, notes = self._sheet()
        return "\n\n".join([heading, markdown_table(header, rows), "\n".join(notes)]) + "\n"

    def to_latex(self) -> str:
        """The printed table as a `tabular`, with its heading and notes as comments."""
        heading, header, rows, notes = self._sheet()
        top, *body = (
            " & ".join(it.translate(_LATEX) for it in row) + r" \\" for row in (header, *rows)
        )
        start = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
        table = [start, r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}"]
        comments = (f"% {line.replace('±', '+-')}" for line in (heading, *notes))
        return "\n".join([*comments, *table]) + "\n"

    def _repr_html_(self) -> str:
        heading, header, rows, notes = self._sheet()

        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(line("td", row) for row in rows)
        table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
        return f"<p>{html.escape(heading)}</p>{table}<p>{'<br>'.join(map(html.escape, notes))}</p>"

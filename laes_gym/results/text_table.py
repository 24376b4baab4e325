"""A table with its heading and notes, as text, Markdown or HTML."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from laes_gym.base.terminal import markdown_table, printable, text_table
from laes_gym.base.text import for_html, for_markdown, for_terminal
from laes_gym.results.intervals import Interval


class Layout(NamedTuple):
    """What a user may ask of a table. `minimize` and `maximize` name metrics of their own."""

    metrics: Sequence[str] | None = None
    minimize: Collection[str] = ()
    wide: bool = False
    maximize: Collection[str] = ()


class TextTable(NamedTuple):
    """`names` are the agents' names, and `best` the (row, column) of the best cells.

    `keys` has, for some columns, the name by which a user may give it another header.
    `suffixes` has, by (row, column), what follows a cell's number.
    """

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Interval]]
    notes: Sequence[str]
    names: Collection[str] = ()
    best: Collection[tuple[int, int]] = ()
    keys: Mapping[int, str] = {}
    suffixes: Mapping[tuple[int, int], str] = {}

    @property
    def texts(self) -> list[list[str]]:
        return [
            [f"{cell}{self.suffixes.get((row, column), '')}" for column, cell in enumerate(cells)]
            for row, cells in enumerate(self.rows)
        ]

    def with_column(self, title: str, cells: Sequence[str]) -> "TextTable":
        """The title is also the column's key."""
        return self._replace(
            header=[*self.header, title],
            rows=[[*row, cell] for row, cell in zip(self.rows, cells, strict=True)],
            keys={**self.keys, len(self.header): title},
        )

    def text(self) -> str:
        notes = map(for_terminal, self.notes)
        body = text_table(self.header, self.texts)
        return printable("\n".join([for_terminal(self.heading), body, *notes]))

    def markdown(self) -> str:
        header, *rows = (list(map(for_markdown, row)) for row in (self.header, *self.texts))
        notes = "\n".join(map(for_markdown, self.notes))
        return "\n\n".join([for_markdown(self.heading), markdown_table(header, rows), notes]) + "\n"

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{for_html(cell)}</{tag}>' for cell in cells)}</tr>"

        head = line("th", self.header)
        body = "".join(line("td", row) for row in self.texts)
        look = 'class="dataframe" style="white-space: nowrap"'
        table = f"<table {look}><thead>{head}</thead><tbody>{body}</tbody></table>"
        return (
            f"<p>{for_html(self.heading)}</p>{table}<p>{'<br>'.join(map(for_html, self.notes))}</p>"
        )

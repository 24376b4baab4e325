"""How results print and export."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from laes_gym.base import checks
from laes_gym.base.errors import MissingExtraError
from laes_gym.results.latex import LatexOptions, latex_table
from laes_gym.results.text_table import Layout, TextTable

if TYPE_CHECKING:
    import pandas


def data_frame(header: Sequence[str], rows: Iterable[Sequence[object]]) -> "pandas.DataFrame":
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

    def to_text(self, metrics: Sequence[str] | None = None) -> str:
        """The printed table; or one with these metrics, such as ["reward", "age_above_10"]."""
        return self._table(Layout(metrics)).text()

    def to_markdown(self, metrics: Sequence[str] | None = None) -> str:
        """The same as Markdown."""
        return self._table(Layout(metrics)).markdown()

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
        maximize: Collection[str] = (),
        caption: str | None = None,
    ) -> str:
        """The table as a LaTeX `tabular`, with its heading and notes as comments.

        Args:
            metrics: The columns, such as ["reward", "peak_age"]. Default: those that are printed.
            booktabs: Use the rules of the booktabs package.
            bold_best: Set the best mean of each metric in bold.
            escape: With False, an agent's name is taken to be LaTeX, and is left as it is.
            wide: For one metric of a sweep or a suite: a row for each value, and a column for each
                agent.
            labels: Headers of your own, by the name of a metric, of the swept parameter or, in a
                wide table, of an agent. One with a backslash or with $...$ is taken to be LaTeX.
            minimize: Those of your own metrics, such as "mean_of_missed", that are better when
                low.
            maximize: Those that are better when high. Of any other, no mean is set in bold.
            caption: Put it in a `table` with this caption, which is LaTeX or text as a label is.

        Returns:
            The LaTeX source.
        """
        metrics = [metrics] if isinstance(metrics, str) else metrics
        minimize = [minimize] if isinstance(minimize, str) else minimize
        maximize = [maximize] if isinstance(maximize, str) else maximize
        table = self._table(Layout(metrics, minimize, wide, maximize))
        for name in labels or ():
            checks.one_of("column to label", name, [*table.keys.values(), *(metrics or ())])
        return latex_table(table, LatexOptions(booktabs, bold_best, escape, labels or {}, caption))

    def _repr_html_(self) -> str:
        return self._table(Layout()).html()

"""The results of a sweep: one evaluation for each value of a parameter."""

import functools
from collections.abc import Callable, Collection, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from laes_gym.base import checks
from laes_gym.base.errors import AlreadyThereError, LaesError
from laes_gym.results import swept_values, tables
from laes_gym.results.metrics import bound_on
from laes_gym.results.results import read_results
from laes_gym.results.series import ResultsByKey
from laes_gym.results.text_table import Layout, TextTable
from laes_gym.storage import archive, folders
from laes_gym.storage.archive import PathLike
from laes_gym.storage.file_names import RESULTS_FILES, SWEEP_FILE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from laes_gym.plotting.looks import Styles

_KIND = "sweep"
_FORMAT = 2


class SweepResults(ResultsByKey[Any]):
    """What `laes_agents.sweep` gives: each value's `Results`. Printed, it is one table."""

    @functools.cached_property
    def _texts(self) -> dict[Hashable, str]:
        return dict(zip(self, swept_values.labels_of(list(self)), strict=True))

    def _key_text(self, key: Hashable) -> str:
        return self._texts[key]

    def _table(self, layout: Layout) -> TextTable:
        first = next(iter(self.values()))
        usual = list(
            dict.fromkeys(
                name for results in self.values() for name in tables.usual_metrics(results)
            )
        )
        metrics = layout.metrics or (usual[:1] if layout.wide else usual)
        counted = f", the first {first.warmup:,} slots not counted" if first.warmup else ""
        heading = f"A sweep of {self._key_name}: {first.runs:,} runs of each value{counted}"
        table = self._metrics_table(f"{heading}, {self._seeds_text()}", metrics, layout, [])
        for metric in metrics:
            if any(bound_on(results, metric) is not None for results in self.values()):
                return self._with_bound(table, metric, layout.wide, is_only=len(metrics) == 1)
        return table

    def _with_bound(self, table: TextTable, metric: str, is_wide: bool, is_only: bool) -> TextTable:
        cells = []
        for results in self.values():
            bound = bound_on(results, metric)
            text = "none" if bound is None else tables.bound_text(bound)
            cells += [text] * (1 if is_wide else len(results))
        # If any is only an estimate, the title says so.
        title = max((tables.bound_name(results, metric) for results in self.values()), key=len)
        if not is_only:
            title += f" on {tables.common_title(self.values(), metric)}"
        return table.with_column(title, cells)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write each value's results into a folder of its own, for `laes_gym.load_results`.

        A value that is no number, text or tuple of those comes back as its text.
        """
        with folders.saving(folder, [SWEEP_FILE], index_digest(self), overwrite) as place:
            parts = [place / name for name in swept_values.folders_of(self)]
            for path in (part / name for part in parts for name in RESULTS_FILES):
                archive.refuse_to_overwrite(path, overwrite)
            for results, part in zip(self.values(), parts, strict=True):
                results.save(part, overwrite=overwrite)
            write_index(self, place)

    def chart(
        self,
        metric: str | None = None,
        relative_to: str | None = None,
        styles: "Styles | None" = None,
    ) -> Callable[[Any], None]:
        """The function that draws `plot`'s chart on some axes."""
        from laes_gym.plotting.looks import Looks
        from laes_gym.results.plots.sweep import draw_sweep

        if relative_to is not None:
            checks.one_of("agent", relative_to, self._agent_names())
        metric = metric or tables.usual_metrics(next(iter(self.values())))[0]
        reasons = [tables.why_missing(results, metric) for results in self.values()]
        if all(reasons):
            raise LaesError(reasons[0])
        looks = Looks(styles, self._agent_names())
        return lambda axes: draw_sweep(
            axes, self, self._texts, self._key_name, metric, relative_to, looks
        )

    def plot(
        self,
        folder: PathLike | None = None,
        *,
        metric: str | None = None,
        relative_to: str | None = None,
        ax: "Axes | None" = None,
        escape: bool = True,
        styles: "Styles | None" = None,
        overwrite: bool = False,
    ) -> Any:
        """Draw a metric against the swept values, with 95% bands and any bound on it.

        Args:
            folder: Where to write the chart, as sweep.png and sweep.pdf.
            metric: Default: the reward, or the weighted age where packets have no value.
            relative_to: An agent's name. Each line is then the paired difference from that agent.
            ax: Matplotlib axes to draw on.
            escape: With False, an agent's name may hold mathtext between dollar signs.
            styles: By an agent's name, Matplotlib's options for it, such as {"color": "red"}.
            overwrite: Replace files that are there.

        Returns:
            With `folder`, the paths. Otherwise `ax` if it was given, or the figure.
        """
        from laes_gym.plotting import style

        draw = self.chart(metric, relative_to, styles)
        return style.single_chart("sweep", draw, ax, escape, folder, overwrite)


def _index(sweep: SweepResults) -> dict[str, object]:
    """Which values the folders inside hold, and a digest of each one's results."""
    return {
        "parameter": sweep._key_name,
        "values": [swept_values.to_stored(value, sweep._key_text(value)) for value in sweep],
        "folders": swept_values.folders_of(sweep),
        "digests": [results.digest() for results in sweep.values()],
    }


def index_digest(sweep: SweepResults) -> str:
    return archive.digest(_index(sweep))


def write_index(sweep: SweepResults, folder: Path) -> None:
    archive.write(folder / SWEEP_FILE, _KIND, _FORMAT, _index(sweep))


def indexed_folders(file: Path) -> list[str]:
    with archive.reading(file, _KIND, _FORMAT) as stored:
        return list(stored["folders"])


def refuse_to_drop_values(folder: Path, parts: Collection[str]) -> None:
    index = folder / SWEEP_FILE
    earlier = indexed_folders(index) if archive.kind_of(index) else []
    if dropped := [part for part in earlier if part not in parts]:
        raise AlreadyThereError(
            f"{folder} holds other work: a sweep with the values {checks.listed(dropped)}, which "
            f"are not among those here. {folders.WAYS_OUT}"
        )


def folder_names(values: Iterable[Hashable]) -> dict[Hashable, str]:
    """The values to sweep, checked, each with the name of its folder."""
    points = swept_values.checked_values(values)
    return dict(zip(points, swept_values.folders_of(points), strict=True))


def read_sweep(file: Path) -> SweepResults:
    folders.require_finished(file.parent)
    with archive.reading(file, _KIND, _FORMAT) as stored:
        parts = [read_results(file.with_name(name)) for name in stored["folders"]]
        # Format 1 has no digests.
        for name, part, digest in zip(
            stored["folders"], parts, stored.get("digests", ()), strict=False
        ):
            if part.digest() != digest:
                raise LaesError(
                    f"{file.with_name(name)} was changed after the sweep in {file.parent} ended, "
                    "so that is unfinished. Run the sweep again, or load its folders alone."
                )
        values = map(swept_values.from_stored, stored["values"])
        return SweepResults(dict(zip(values, parts, strict=True)), stored["parameter"])

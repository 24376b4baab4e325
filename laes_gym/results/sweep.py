"""The results of a sweep: one evaluation for each value of a parameter."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from laes_gym.base import checks
from laes_gym.results import tables
from laes_gym.results.formats import Layout, TextTable
from laes_gym.results.results import SAVED_FILES, read_results
from laes_gym.results.series import ResultsByKey
from laes_gym.storage import archive
from laes_gym.storage.archive import PathLike

SWEEP_FILE, _KIND, _FORMAT = "sweep.npz", "sweep", 1


def _numbered(names: Iterable[str], form: str) -> list[str]:
    """Names that come more than once get a number each."""
    listed = list(names)
    numbers = {it: itertools.count(1) for it, count in Counter(listed).items() if count > 1}
    return [form.format(it, next(numbers[it])) if it in numbers else it for it in listed]


def folder_names(values: Iterable[Any]) -> list[str]:
    names = ("at-" + re.sub(r"[^\w.+-]+", "_", str(it).lower()).strip("_.")[:120] for it in values)
    return _numbered(names, "{}~{}")


def _is_plain(value: Any) -> bool:
    is_tuple = isinstance(value, tuple) and all(map(_is_plain, value))
    return is_tuple or isinstance(value, str | int | float | None)


def _as_key(stored: Any) -> Any:
    return tuple(map(_as_key, stored)) if isinstance(stored, list) else stored


class SweepResults(ResultsByKey[Any]):
    """What `laes_agents.sweep` gives: each value's `Results`. Printed, it is one table."""

    @functools.cached_property
    def _texts(self) -> dict[Any, str]:
        texts = (ResultsByKey._key_text(self, it) for it in self)
        return dict(zip(self, _numbered(texts, "{} #{}"), strict=True))

    def _key_text(self, key: Any) -> str:
        return self._texts[key]

    def _table(self, layout: Layout) -> TextTable:
        first = next(iter(self.values()))
        usual = dict.fromkeys(metric for it in self.values() for metric in tables.usual_metrics(it))
        counted = f", the first {first.warmup:,} slots not counted" if first.warmup else ""
        heading = f"A sweep of {self._key_name}: {first.runs:,} runs of each value{counted}"
        return self._metrics_table(f"{heading}, seed {first.seed}", list(usual), layout, [])

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write each value's results into a folder of its own, for `laes_gym.load_results`.

        A value that is no number, text or tuple of those comes back as its text.
        """
        place = archive.writable_folder(folder)
        inner = [place / name for name in folder_names(self)]
        for path in (place / SWEEP_FILE, *(it / name for it in inner for name in SAVED_FILES)):
            archive.refuse_to_overwrite(path, overwrite)
        for results, own in zip(self.values(), inner, strict=True):
            results.save(own, overwrite=True)
        write_index(self, place)

    def chart(
        self, metric: str | None = None, relative_to: str | None = None
    ) -> Callable[[Any], None]:
        """The function that draws `plot`'s chart on some axes."""
        from laes_gym.results.plots.sweep import draw_sweep

        if relative_to is not None:
            checks.one_of("agent", relative_to, {name: 0 for it in self.values() for name in it})
        metric = metric or tables.usual_metrics(next(iter(self.values())))[0]
        return lambda axes: draw_sweep(axes, self, self._texts, self._key_name, metric, relative_to)

    def plot(
        self,
        folder: PathLike | None = None,
        *,
        metric: str | None = None,
        relative_to: str | None = None,
        ax: Any = None,
        escape: bool = True,
        overwrite: bool = False,
    ) -> Any:
        """Draw a metric against the swept values, with 95% bands and any bound on it.

        Args:
            folder: Where to write the chart, as sweep.png and sweep.pdf.
            metric: Default: the reward, or the weighted age where packets have no value.
            relative_to: An agent's name. Each line is then the paired difference from that agent.
            ax: Matplotlib axes to draw on.
            escape: With False, an agent's name may hold mathtext between dollar signs.
            overwrite: Replace files that are there.

        Returns:
            With `folder`, the paths. Otherwise `ax` if it was given, or the figure.
        """
        from laes_gym.plotting import style

        draw = self.chart(metric, relative_to)
        return style.single_chart("sweep", draw, ax, escape, folder, overwrite)


def write_index(sweep: SweepResults, folder: Path) -> None:
    """Record which values the folders inside hold."""
    values = [it if _is_plain(it) else sweep._texts[it] for it in sweep]
    document = {"parameter": sweep._key_name, "values": values, "folders": folder_names(sweep)}
    archive.write(folder / SWEEP_FILE, _KIND, _FORMAT, document)


def read_sweep(file: Path) -> SweepResults:
    with archive.reading(file, _KIND, _FORMAT) as stored:
        pairs = zip(stored["values"], stored["folders"], strict=True)
        by_value = {_as_key(it): read_results(file.with_name(name)) for it, name in pairs}
        return SweepResults(by_value, stored["parameter"])

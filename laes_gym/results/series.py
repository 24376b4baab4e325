"""Results of several envs, under one key each: the base of a suite's results and of a sweep's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from laes_gym.base.errors import LaesError
from laes_gym.results import tables, tidy
from laes_gym.results.formats import Layout, Tabular, TextTable, data_frame
from laes_gym.results.intervals import Interval
from laes_gym.results.metrics import overall
from laes_gym.results.results import Results

Key = TypeVar("Key")


class ResultsByKey(Tabular, Mapping[Key, Results]):
    """`key_name` says what the keys are."""

    def __init__(self, by_key: Mapping[Key, Results], key_name: str) -> None:
        self._by_key, self._key_name = dict(by_key), key_name

    def __getitem__(self, key: Key) -> Results:
        return self._by_key[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._by_key)

    def __len__(self) -> int:
        return len(self._by_key)

    def _key_text(self, key: Key) -> str:
        return f"{key:g}" if isinstance(key, float) else str(key)

    def _metrics_table(
        self, heading: str, usual: Sequence[str], layout: Layout, notes: Sequence[str]
    ) -> TextTable:
        """A row for each key and agent; or if it is wide, for each key."""
        metrics = layout.metrics or usual[: 1 if layout.wide else None]
        titles = [tables.common_title(self.values(), metric) for metric in metrics]
        remarks = " ".join(
            dict.fromkeys(line for it in self.values() for line in tables.remarks(it))
        )
        cautions = dict.fromkeys(line for it in self.values() for line in tables.cautions(it))
        names = list(dict.fromkeys(name for results in self.values() for name in results))
        table = TextTable(heading, [], [], [remarks, *notes, *cautions], names)
        if layout.wide:
            if len(metrics) > 1:
                raise LaesError(f"A wide table shows one metric; got {list(metrics)}. Give one.")
            return self._wide(table._replace(heading=f"{heading}; {titles[0]}"), metrics[0], layout)
        rows: list[list[str | Interval]] = []
        best: list[tuple[int, int]] = []
        for key, results in self.items():
            for column, metric in enumerate(metrics, 2):
                best += [
                    (len(rows) + row, column)
                    for row in tables.best_rows(results, metric, layout.minimize)
                ]
            for name in results:
                cells = (overall(results, name, metric) for metric in metrics)
                rows.append([self._key_text(key), tables.label(results, name), *cells])
        keys = dict(enumerate([self._key_name, "agent", *metrics]))
        return table._replace(
            header=[self._key_name, "agent", *titles], rows=rows, best=best, keys=keys
        )

    def _wide(self, table: TextTable, metric: str, layout: Layout) -> TextTable:
        names = list(table.names)
        rows = [
            [
                self._key_text(key),
                *(overall(it, name, metric) if name in it else "" for name in names),
            ]
            for key, it in self.items()
        ]
        best = [
            (row, 1 + names.index(list(it)[place]))
            for row, it in enumerate(self.values())
            for place in tables.best_rows(it, metric, layout.minimize)
        ]
        header = [self._key_name, *(tables.common_label(self.values(), it) for it in names)]
        keys = dict(enumerate([self._key_name, *names]))
        return table._replace(header=header, rows=rows, best=best, keys=keys)

    def summary(self) -> dict[Any, Any]:
        """`Results.summary()` for each key, as plain data."""
        return {key: results.summary() for key, results in self.items()}

    def to_pandas(self) -> Any:
        """A tidy DataFrame with a row for each key, agent and run."""
        by_key = {key: tidy.tidy_table(results, "runs") for key, results in self.items()}
        header = next(iter(by_key.values()))[0]
        rows = ([key, *row] for key, (_, own) in by_key.items() for row in own)
        return data_frame(["value" if self._key_name in header else self._key_name, *header], rows)

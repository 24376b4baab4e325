"""Results of several envs, under one key each: the base of a suite's results and of a sweep's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from laes_gym.base.errors import LaesError
from laes_gym.results import tables, tidy
from laes_gym.results.formats import Tabular, data_frame
from laes_gym.results.intervals import Interval
from laes_gym.results.metrics import overall
from laes_gym.results.results import Results
from laes_gym.results.text_table import Layout, TextTable

if TYPE_CHECKING:
    from pandas import DataFrame

Key = TypeVar("Key")


class ResultsByKey(Tabular, Mapping[Key, Results]):
    """`key_name` says what the keys are."""

    def __init__(self, by_key: Mapping[Key, Results], key_name: str) -> None:
        self._by_key = dict(by_key)
        self._key_name = key_name

    def __getitem__(self, key: Key) -> Results:
        return self._by_key[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._by_key)

    def __len__(self) -> int:
        return len(self._by_key)

    def _agent_names(self) -> list[str]:
        return list(dict.fromkeys(name for results in self.values() for name in results))

    def _key_text(self, key: Key) -> str:
        raise NotImplementedError

    def _metrics_table(
        self, heading: str, metrics: Sequence[str], layout: Layout, notes: Sequence[str]
    ) -> TextTable:
        """A row for each key and agent; or if it is wide, for each key."""
        every = list(self.values())
        titles = [tables.common_title(every, metric) for metric in metrics]
        remarks = dict.fromkeys(line for results in every for line in tables.remarks(results))
        cautions = dict.fromkeys(line for results in every for line in tables.cautions(results))
        names = self._agent_names()
        table = TextTable(heading, [], [], [" ".join(remarks), *notes, *cautions], names)
        if layout.wide:
            if len(metrics) > 1:
                raise LaesError(f"A wide table shows one metric; got {list(metrics)}. Give one.")
            return self._wide(table._replace(heading=f"{heading}; {titles[0]}"), metrics[0], layout)
        rows: list[list[str | Interval]] = []
        best: list[tuple[int, int]] = []
        for key, results in self.items():
            for column, metric in enumerate(metrics, 2):
                places = tables.best_rows(results, metric, layout)
                best += [(len(rows) + place, column) for place in places]
            for name in results:
                cells = (overall(results, name, metric) for metric in metrics)
                rows.append([self._key_text(key), tables.label(results, name), *cells])
        keys = dict(enumerate([self._key_name, "agent", *metrics]))
        header = [self._key_name, "agent", *titles]
        return table._replace(header=header, rows=rows, best=best, keys=keys)

    def _wide(self, table: TextTable, metric: str, layout: Layout) -> TextTable:
        names = list(table.names)
        rows: list[list[str | Interval]] = []
        best = []
        for row, (key, results) in enumerate(self.items()):
            cells = (overall(results, name, metric) if name in results else "" for name in names)
            rows.append([self._key_text(key), *cells])
            for place in tables.best_rows(results, metric, layout):
                best.append((row, 1 + names.index(list(results)[place])))
        header = [self._key_name, *(tables.common_label(self.values(), name) for name in names)]
        keys = dict(enumerate([self._key_name, *names]))
        tuned = {
            (row, 1 + names.index(name)): f" [{agent.facts.tuning_mark()}]"
            for row, results in enumerate(self.values())
            for name, agent in results.items()
            if agent.facts.tuned
        }
        return table._replace(header=header, rows=rows, best=best, keys=keys, suffixes=tuned)

    def _seeds_text(self) -> str:
        """One seed, unless a model of some env had trained on it."""
        seeds = dict.fromkeys(str(results.seed) for results in self.values())
        return f"seed {' or '.join(seeds)}"

    def summary(self) -> dict[Any, Any]:
        """`Results.summary()` for each key, as plain data."""
        return {key: results.summary() for key, results in self.items()}

    def to_pandas(self, *, metrics: Sequence[str] = ()) -> "DataFrame":
        """A tidy DataFrame with a row for each key, agent and run."""
        by_key = {key: tidy.tidy_table(results, "runs", metrics) for key, results in self.items()}
        header = next(iter(by_key.values()))[0]
        rows = ([key, *row] for key, (_, key_rows) in by_key.items() for row in key_rows)
        return data_frame(["value" if self._key_name in header else self._key_name, *header], rows)

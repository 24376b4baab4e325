"""Results of several envs, under one key each: the base of a suite's results and of a sweep's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from laes_gym.results import tables, tidy
from laes_gym.results.formats import Tabular, TextTable, data_frame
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
        self, heading: str, metrics: Sequence[str], notes: Sequence[str]
    ) -> TextTable:
        """A row for each key and agent."""
        rows: list[list[str]] = []
        best: list[tuple[int, int]] = []
        for key, results in self.items():
            for column, metric in enumerate(metrics, 2):
                best += [(len(rows) + row, column) for row in tables.best_rows(results, metric)]
            for name in results:
                cells = (str(overall(results, name, metric)) for metric in metrics)
                rows.append([self._key_text(key), tables.label(results, name), *cells])
        first = next(iter(self.values()))
        header = [self._key_name, "agent", *(tables.title_of(first, it) for it in metrics)]
        cautions = dict.fromkeys(line for it in self.values() for line in tables.cautions(it))
        names = {name for results in self.values() for name in results}
        return TextTable(heading, header, rows, [*notes, *cautions], names, best)

    def summary(self) -> dict[Any, Any]:
        """`Results.summary()` for each key, as plain data."""
        return {key: results.summary() for key, results in self.items()}

    def to_pandas(self) -> Any:
        """A tidy DataFrame with a row for each key, agent and run."""
        by_key = {key: tidy.tidy_table(results, "runs") for key, results in self.items()}
        header = next(iter(by_key.values()))[0]
        rows = ([key, *row] for key, (_, own) in by_key.items() for row in own)
        return data_frame(["value" if self._key_name in header else self._key_name, *header], rows)

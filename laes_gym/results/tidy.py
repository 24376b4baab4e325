"""Results for other programs: plain data, and tidy tables."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.results.intervals import Interval, interval
from laes_gym.results.metrics import (
    AVERAGE_PREFIX,
    CURVE,
    METRICS,
    STATE_PREFIX,
    Comparison,
    metric_named,
)
from laes_gym.results.tails import AGE_TAIL, tail_curve

Row = tuple[object, ...]


def _curves(results: Comparison) -> list[str]:
    return [name.removesuffix(CURVE) for name in results.metric_names if name.endswith(CURVE)]


def _of_runs(results: Comparison, more: Sequence[str] = ()) -> list[str]:
    """`more` are further tail metrics."""
    single = (name for name in (*results.metric_names, *more) if not name.endswith(CURVE))
    return [name for name in dict.fromkeys(single) if not metric_named(name).is_per_link]


def _of_links(results: Comparison) -> list[str]:
    states = [STATE_PREFIX + name for name in next(iter(results.values())).state_means]
    averages = [AVERAGE_PREFIX + limit.name for limit in results.settings.network.constraints]
    return [*(name for name, metric in METRICS.items() if metric.is_per_link), *states, *averages]


def _plain(numbers: ArrayLike) -> Any:
    """JSON has no NaN or infinity."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()


def summary(results: Comparison, more: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = {}
    links = results.settings.network.names
    of_runs = _of_runs(results, more)
    for name, agent in results.items():
        means: dict[str, Any] = {}
        intervals: dict[str, Any] = {}
        for metric in (*of_runs, *_of_links(results)):
            mean, low, high = map(_plain, results.interval(name, metric))
            if metric in of_runs:
                means[metric] = mean
                intervals[metric] = None if low is None else [low, high]
            else:
                ends = (
                    None if end is None else [end, other]
                    for end, other in zip(low, high, strict=True)
                )
                means[metric] = dict(zip(links, mean, strict=True))
                intervals[metric] = dict(zip(links, ends, strict=True))
        described[name] = {
            **means,
            "intervals": intervals,
            "approximate": results.approximate,
            "oracle": agent.facts.oracle,
            "about": agent.about,
        }
    return described


def _header(results: Comparison, table: str, more: Sequence[str]) -> list[str]:
    if table == "runs":
        return ["member", "run", *_of_runs(results, more)]
    if table == "curves":
        return ["figure", "slots", "mean", "low", "high"]
    first, *others = _of_links(results)
    return [
        "link",
        first,
        "low",
        "high",
        *(metric + end for metric in others for end in ("", "_low", "_high")),
    ]


def _with_intervals(keys: Iterable[object], *intervals: Interval) -> Iterator[Row]:
    """For each key, a row with the mean, the low end and the high end of each interval."""
    columns = [np.asarray(end).tolist() for by_key in intervals for end in by_key]
    return zip(keys, *columns, strict=True)


def _rows(results: Comparison, table: str, name: str, more: Sequence[str]) -> Iterator[Row]:
    if table == "runs":
        metrics = [results[name].by_seed(metric).tolist() for metric in _of_runs(results, more)]
        for training_seed, by_metric in enumerate(zip(*metrics, strict=True)):
            for run, values in enumerate(zip(*by_metric, strict=True)):
                yield training_seed, run, *values
    elif table == "links":
        intervals = (results.interval(name, metric) for metric in _of_links(results))
        yield from _with_intervals(results.settings.network.names, *intervals)
    else:
        slots = results.checkpoints.tolist()
        for metric in _curves(results):
            for row in _with_intervals(slots, results.interval(name, metric + CURVE)):
                yield metric, *row
        if results.has_tails:
            ages, shares = tail_curve(results[name].age_counts)
            for row in _with_intervals(ages.astype(int).tolist(), interval(shares)):
                yield AGE_TAIL, *row


def tidy_table(
    results: Comparison, table: str, more: Sequence[str] = ()
) -> tuple[list[str], Iterator[list[object]]]:
    """The header and the rows of one of `CSV_TABLES`, with the settings in every row."""
    shared = results.settings.summary()
    shared["cost_function"] = shared.pop("age_cost")  # That name is the metric's.
    shared |= {"warmup": results.warmup} if results.warmup else {}
    shared |= {"seed": results.seed, "approximate": results.approximate, "version": results.version}
    rows = (
        [name, *row, agent.facts.oracle, *shared.values()]
        for name, agent in results.items()
        for row in _rows(results, table, name, more)
    )
    return ["agent", *_header(results, table, more), "oracle", *shared], rows


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_csv(results: Comparison, table: str, path: Path, more: Sequence[str] = ()) -> None:
    header, rows = tidy_table(results, table, more)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([*map(_inert, row[:2]), *row[2:]] for row in rows)

"""Results for other programs: plain data, and tidy CSV."""

import csv
import math
from collections.abc import Iterator
from typing import Any

from laes_gym.results.figures import Comparison
from laes_gym.storage.archive import PathLike, atomically

_CURVES = ("regret", "mean_age")
_FIGURES = ("reward", *_CURVES, "age_cost")


def summary(results: Comparison) -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = {}
    for name, agent in results.items():
        intervals = {figure: results.interval(name, figure) for figure in _FIGURES}
        ratios = agent.delivery_ratio.mean(axis=0).tolist()
        described[name] = {
            **{
                figure: None if math.isnan(it.mean) else it.mean for figure, it in intervals.items()
            },
            "intervals": {
                figure: None if math.isnan(found.low) else [found.low, found.high]
                for figure, found in intervals.items()
            },
            "delivery_ratio": dict(zip(results.settings.network.names, ratios, strict=True)),
            "approximate": results.approximate,
            "oracle": agent.about["oracle"],
            "about": agent.about,
        }
    return described


def _run_rows(results: Comparison, name: str) -> Iterator[tuple[Any, ...]]:
    figures = [results[name].by_seed(figure).tolist() for figure in _FIGURES]
    for member, own in enumerate(zip(*figures, strict=True)):
        for run, values in enumerate(zip(*own, strict=True)):
            yield member, run, *values


def _link_rows(results: Comparison, name: str) -> Iterator[tuple[Any, ...]]:
    ends = (end.tolist() for end in results.interval(name, "delivery_ratio"))
    return zip(results.settings.network.names, *ends, strict=True)


def _curve_rows(results: Comparison, name: str) -> Iterator[tuple[Any, ...]]:
    for figure in _CURVES:
        ends = (end.tolist() for end in results.interval(name, f"{figure}_curve"))
        for row in zip(results.checkpoints.tolist(), *ends, strict=True):
            yield figure, *row


CSV_TABLES = {
    "runs": (("member", "run", *_FIGURES), _run_rows),
    "links": (("link", "delivery_ratio", "low", "high"), _link_rows),
    "curves": (("figure", "slots", "mean", "low", "high"), _curve_rows),
}


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_csv(results: Comparison, table: str, path: PathLike) -> None:
    columns, rows = CSV_TABLES[table]
    shared = results.settings.summary()
    shared["cost_function"] = shared.pop("age_cost")  # That name is the figure's.
    shared |= {"seed": results.seed, "approximate": results.approximate, "version": results.version}
    with atomically(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["agent", *columns, "oracle", *shared])
        for name, agent in results.items():
            ending = [agent.about["oracle"], *shared.values()]
            writer.writerows([*map(_inert, (name, *row)), *ending] for row in rows(results, name))

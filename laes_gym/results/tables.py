"""Results for people and for other programs: a table, plain data and tidy CSV."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from laes_gym.base.terminal import text_table
from laes_gym.storage.archive import PathLike, atomically

if TYPE_CHECKING:
    from laes_gym.results.results import Results

_FIGURES = ("reward", "regret", "mean_age")
APPROXIMATE = "Schedules and regret are approximate: this graph is too large to solve exactly."


def label(results: "Results", name: str) -> str:
    """An agent's name, with what a reader must know to judge its figures."""
    agent = results[name]
    seeds = len(agent.by_seed("reward"))
    marks = {
        "oracle": agent.about["oracle"],
        agent.about.get("note"): "note" in agent.about,
        f"{seeds} seeds": seeds > 1,
    }
    return name + "".join(f" [{mark}]" for mark, applies in marks.items() if applies)


def runs_of(results: "Results") -> str:
    settings = results.settings
    return (
        f"{settings.summary()['network']}{', links shuffled' * settings.shuffle_links}: "
        f"{results.runs:,} runs of {settings.horizon:,} slots"
    )


def _heading(results: "Results") -> str:
    return f"{runs_of(results)}, age penalty {results.settings.age_penalty:g}, seed {results.seed}"


def _notes(results: "Results") -> list[str]:
    """What stands under any table of these results."""
    lines = {
        "± is a 95% interval.": results.runs > 1,
        "One run gives no interval.": results.runs == 1,
        "An oracle is told the true means.": any(
            agent.about["oracle"] for agent in results.values()
        ),
        APPROXIMATE: results.approximate,
    }
    return [line for line, applies in lines.items() if applies]


def framed(results: "Results", header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table of these results, between their heading and their notes."""
    return "\n".join([_heading(results), text_table(header, rows), " ".join(_notes(results))])


def table(results: "Results") -> str:
    first, top = next(iter(results)), results.ceiling
    columns = {"agent": [label(results, name) for name in results]}
    columns["reward"] = [str(results.interval(name)) for name in results]
    if len(results) > 1:
        leads = (str(results.difference(name, first)) for name in list(results)[1:])
        columns["lead over first (paired)"] = ["", *leads]
    closing = f"No optimum or bound is given. {top.reason}"
    if top.value is not None:
        gaps = [top.value - results.interval(name).mean for name in results]
        columns[f"gap to {top.kind}"] = [f"{gap:z.4f}" + " *" * (gap < 0) for gap in gaps]
        closing = f"The long-run {top.kind} is {top.value:.4f} a slot{top.reason}."
        if min(gaps) < 0:
            closing += "\n* A short run can top it, by chance and since ages start at 0."
    for figure in _FIGURES[1:]:
        title = figure.replace("_", " ") + " (approximate)" * (
            results.approximate and figure == "regret"
        )
        columns[title] = [str(results.interval(name, figure)) for name in results]
    body = framed(results, list(columns), zip(*columns.values(), strict=True))
    return f"{body}\n{closing}"


def summary(results: "Results") -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = {}
    for name, agent in results.items():
        intervals = {figure: results.interval(name, figure) for figure in _FIGURES}
        ratios = agent.delivery_ratio.mean(axis=0).tolist()
        described[name] = {
            **{figure: found.mean for figure, found in intervals.items()},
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


def _run_rows(results: "Results", name: str) -> Iterator[tuple[Any, ...]]:
    figures = [results[name].by_seed(figure).tolist() for figure in _FIGURES]
    for member, own in enumerate(zip(*figures, strict=True)):
        for run, values in enumerate(zip(*own, strict=True)):
            yield member, run, *values


def _link_rows(results: "Results", name: str) -> Iterator[tuple[Any, ...]]:
    ends = (end.tolist() for end in results.interval(name, "delivery_ratio"))
    return zip(results.settings.network.names, *ends, strict=True)


def _curve_rows(results: "Results", name: str) -> Iterator[tuple[Any, ...]]:
    for figure in _FIGURES[1:]:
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


def write_csv(results: "Results", table: str, path: PathLike) -> None:
    columns, rows = CSV_TABLES[table]
    shared = results.settings.summary() | {
        "seed": results.seed,
        "approximate": results.approximate,
        "version": results.version,
    }
    with atomically(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["agent", *columns, "oracle", *shared])
        for name, agent in results.items():
            ending = [agent.about["oracle"], *shared.values()]
            writer.writerows([*map(_inert, (name, *row)), *ending] for row in rows(results, name))

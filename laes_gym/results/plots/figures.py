"""The figures of one evaluation."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from laes_gym.results import tables as reports
from laes_gym.results.plots import style
from laes_gym.results.plots.frontier import draw_frontier, families
from laes_gym.results.results import RESULTS_FILE, Results, load_results
from laes_gym.storage import archive

_MOST_CURVES, _MOST_BARS, _MOST_NAMES = 12, 100, 60


def _curves(axes: Axes, results: Results, figure: str) -> None:
    handles = []
    for index, name in enumerate(results):
        mean, low, high = results.interval(name, figure)
        handles += axes.plot(results.checkpoints, mean, **style.line(index))
        axes.fill_between(
            results.checkpoints, low, high, color=style.colour(index), alpha=0.25, lw=0
        )
    axes.set(xlabel="slot", xlim=(0, results.settings.horizon))
    style.plain_numbers(axes.xaxis)
    style.legend(axes, handles, [reports.label(results, name) for name in results])


def _regret(axes: Axes, results: Results) -> None:
    _curves(axes, results, "regret_curve")
    axes.set(ylabel="cumulative regret", ylim=(0, None))
    style.plain_numbers(axes.yaxis)


def _mean_age(axes: Axes, results: Results) -> None:
    _curves(axes, results, "mean_age_curve")
    ages = [agent.mean_age.mean() for agent in results.values()]
    axes.set_ylabel("running mean of the total age")
    if max(ages) > 4 * min(ages):
        axes.set(yscale="log", ylim=(0.6 * min(ages), 1.5 * max(ages)))
        axes.set_ylabel("running mean of the total age (log scale)")
    style.plain_numbers(axes.yaxis)


def _delivery_ratio(axes: Axes, results: Results) -> None:
    names, handles = results.settings.network.names, []
    places, width = np.arange(len(names)), 0.84 / len(results)
    for index, name in enumerate(results):
        mean, low, _ = results.interval(name, "delivery_ratio")
        where, error = places + (index + 0.5) * width - 0.42, np.nan_to_num(mean - low)
        handle: object
        if len(names) * len(results) <= _MOST_BARS:
            look = {"color": style.colour(index), "error_kw": {"lw": 0.8, "ecolor": "#777777"}}
            handle = axes.bar(where, mean, width, yerr=error, **look)  # type: ignore[arg-type]
        else:
            handle = axes.errorbar(
                where, mean, error, ls="", lw=0.6, **style.point(index, markersize=2.5)
            )
        handles.append(handle)
    shown = places[:: -(-len(names) // _MOST_NAMES)]
    labels = [names[i] if len(names[i]) <= 24 else f"…{names[i][-23:]}" for i in shown]
    crowded = len(labels) * (1 + max(map(len, labels))) > 60
    axes.set_xticks(shown, labels, rotation=90 * crowded, fontsize=6 if len(labels) > 30 else 8)
    axes.set(xlabel="link", ylabel="delivery ratio", ylim=(0, None))
    axes.grid(False, axis="x")
    style.legend(axes, handles, [reports.label(results, name) for name in results])


def _reward(axes: Axes, results: Results) -> None:
    """Agents far below the rest are written out at the edge, so that they flatten nothing."""
    rewards = [results.interval(name) for name in results]
    means, top = np.array([reward.mean for reward in rewards]), results.ceiling
    high = max(means.max(), means.max() if top.value is None else top.value)
    is_near = high - means <= 6 * (high - np.median(means))
    for row, reward in enumerate(rewards):
        if is_near[row]:
            axes.errorbar(
                reward.mean, row, xerr=np.nan_to_num(reward.high - reward.mean), **style.point(row)
            )
        else:
            at_edge, blank = axes.get_yaxis_transform(), {"color": "white"}
            axes.text(0.02, row, f"← {reward}", transform=at_edge, va="center", bbox=blank)
    if top.value is not None:
        mark = axes.axvline(top.value, color="#777777", linestyle="--")
        style.legend(axes, [mark], [f"long-run {top.kind}, {top.value:.4f}"])
    axes.set_yticks(range(len(results)), [reports.label(results, name) for name in results])
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel="reward a slot", ylim=(len(results) - 0.5, -0.5))


_FIGURES: dict[str, Callable[[Axes, Results], None]] = {
    "regret": _regret,
    "delivery_ratio": _delivery_ratio,
    "mean_age": _mean_age,
    "reward": _reward,
    "frontier": draw_frontier,
}


def _fitting(results: Results) -> list[str]:
    """A sweep of a knob gets the frontier, and that alone if it has too many agents for curves."""
    if not families(results):
        return [kind for kind in _FIGURES if kind != "frontier"]
    return list(_FIGURES) if len(results) <= _MOST_CURVES else ["frontier"]


def draw_results(
    results: Results, folder: Path, overwrite: bool, prefix: str = "", kinds: Sequence[str] = ()
) -> list[Path]:
    stems = {kind: folder / f"{prefix}{kind}" for kind in kinds or _fitting(results)}
    paths = [path for stem in stems.values() for path in style.files(stem)]
    archive.writable_folder(folder)
    for path in paths:
        archive.refuse_to_overwrite(path, overwrite)
    title = (
        reports.runs_of(results)
        + ", 95% intervals" * (results.runs > 1)
        + ", approximate" * results.approximate
    )
    for kind, stem in stems.items():
        with style.drawing(stem, title) as axes:
            _FIGURES[kind](axes, results)
    return paths


def draw_saved(path: Path, out: Path | None, overwrite: bool) -> list[Path]:
    """Draw the results in a folder, or those in each of its folders. Their own are redrawn."""
    home = path.parent if path.is_file() else path
    inner = sorted(file.parent for file in path.glob(f"*/{RESULTS_FILE}"))
    found = {f"{folder.name}_": folder for folder in inner if not (path / RESULTS_FILE).exists()}
    return [
        file
        for prefix, folder in (found or {"": path}).items()
        for file in draw_results(load_results(folder), out or home, overwrite or not out, prefix)
    ]

"""The figures of one evaluation."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from laes_gym.results import tables
from laes_gym.results.figures import Comparison
from laes_gym.results.plots import style
from laes_gym.results.plots.frontier import draw_frontier, families

_MOST_CURVES, _MOST_BARS, _MOST_NAMES = 12, 100, 60


def _curves(axes: Axes, results: Comparison, figure: str) -> None:
    handles = []
    for index, name in enumerate(results):
        mean, low, high = results.interval(name, figure)
        handles += axes.plot(results.checkpoints, mean, **style.line(index))
        axes.fill_between(
            results.checkpoints, low, high, color=style.colour(index), alpha=0.25, lw=0
        )
    axes.set(xlabel="slot", xlim=(0, results.settings.horizon))
    style.plain_numbers(axes.xaxis)
    style.legend(axes, handles, [tables.label(results, name) for name in results])


def _regret(axes: Axes, results: Comparison) -> None:
    _curves(axes, results, "regret_curve")
    axes.set(ylabel="cumulative regret", ylim=(0, None))
    style.plain_numbers(axes.yaxis)


def _mean_age(axes: Axes, results: Comparison) -> None:
    _curves(axes, results, "mean_age_curve")
    ages = [agent.mean_age.mean() for agent in results.values()]
    axes.set_ylabel("running mean of the total age")
    if max(ages) > 4 * min(ages):
        axes.set(yscale="log", ylim=(0.6 * min(ages), 1.5 * max(ages)))
        axes.set_ylabel("running mean of the total age (log scale)")
    style.plain_numbers(axes.yaxis)


def _delivery_ratio(axes: Axes, results: Comparison) -> None:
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
    labels = [style.shortened(names[i], 24) for i in shown]
    crowded = len(labels) * (1 + max(map(len, labels))) > 60
    axes.set_xticks(
        shown, labels, rotation=90 if crowded else 0, fontsize=6 if len(labels) > 30 else 8
    )
    axes.set(xlabel="link", ylabel="delivery ratio", ylim=(0, None))
    axes.grid(False, axis="x")
    style.legend(axes, handles, [tables.label(results, name) for name in results])


def _reward(axes: Axes, results: Comparison) -> None:
    """Agents far below the rest are written out at the edge, so that they flatten nothing."""
    rewards = [results.interval(name) for name in results]
    means, top = np.array([reward.mean for reward in rewards]), results.ceiling
    high = max(means.max(), means.max() if top.value is None else top.value)
    axes.figure.set_figheight(max(3.9, 1.2 + 0.17 * len(results)))  # type: ignore[union-attr]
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
        style.legend(axes, [mark], [f"{top.kind}, {top.value:.4f}"])
    labels = [style.shortened(tables.label(results, name), 40) for name in results]
    axes.set_yticks(range(len(results)), labels)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel="reward a slot", ylim=(len(results) - 0.5, -0.5))


_FIGURES: dict[str, Callable[[Axes, Comparison], None]] = {
    "regret": _regret,
    "delivery_ratio": _delivery_ratio,
    "mean_age": _mean_age,
    "reward": _reward,
    "frontier": draw_frontier,
}


def _fitting(results: Comparison) -> list[str]:
    """A sweep of a knob gets the frontier, and that alone if it has too many agents for curves."""
    if not families(results):
        return [kind for kind in _FIGURES if kind != "frontier"]
    return list(_FIGURES) if len(results) <= _MOST_CURVES else ["frontier"]


def drawings(results: Comparison, kinds: Sequence[str] = ()) -> dict[str, style.Drawing]:
    marks = {"95% intervals": results.runs > 1, "approximate": results.approximate}
    title = ", ".join([tables.runs_of(results), *filter(marks.get, marks)])
    return {
        kind: style.drawing(title, functools.partial(_FIGURES[kind], results=results))  # type: ignore[call-arg]
        for kind in kinds or _fitting(results)
    }

"""The figures of one evaluation."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from laes_gym.base.errors import LaesError
from laes_gym.plotting import style
from laes_gym.plotting.looks import Looks, Styles
from laes_gym.results import tables
from laes_gym.results.intervals import interval
from laes_gym.results.metrics import METRICS, Comparison, bound_on, metric_named
from laes_gym.results.plots.frontier import draw_frontier, families
from laes_gym.results.tails import AGE_TAIL, tail_curve

_MOST_CURVES = 12  # With more of these, a picture cannot be read.
_MOST_BARS = 100
_MOST_NAMES = 60
_WIDE_SPAN = 8  # Tails whose lengths differ by more than this factor get a logarithmic axis.
_LEAST_SWEPT = 3  # A smaller family brings no frontier unless that is asked for.


def _labels(results: Comparison, looks: Looks) -> list[str]:
    return [looks.label(name, tables.label(results, name)) for name in results]


def _age_tail(axes: Axes, results: Comparison, looks: Looks) -> None:
    handles = []
    oldest = []
    for index, (name, agent) in enumerate(results.items()):
        ages, shares = tail_curve(agent.age_counts)
        mean, low, high = interval(shares)
        shown = mean > 0  # A logarithmic axis has no place for 0.
        look = looks.line(index, name, markevery=(0.05 + 0.02 * index, 0.2), markersize=3.5)
        handles += axes.plot(ages[shown], mean[shown], **look)
        least = mean[shown].min(initial=1)
        band = np.maximum(low[shown], least), high[shown]
        axes.fill_between(ages[shown], *band, **looks.band(index, name))
        oldest.append(max(ages[-1], 1))
    axes.set(yscale="log", xlabel="age k (slots)", ylabel="P(age > k), log scale")
    if max(oldest) > _WIDE_SPAN * min(oldest):
        axes.set(xscale="log", xlim=(1, None), xlabel="age k (slots), log scale")
    for axis in (axes.xaxis, axes.yaxis):
        style.plain_numbers(axis)
    style.legend(axes, handles, _labels(results, looks))


def _curves(axes: Axes, results: Comparison, looks: Looks, metric: str) -> None:
    handles = []
    for index, name in enumerate(results):
        mean, low, high = results.interval(name, metric)
        spacing = (0.1 + 0.03 * index, 0.25)  # Each curve starts its markers elsewhere.
        look = looks.line(index, name, markevery=spacing, markersize=3.5)
        handles += axes.plot(results.checkpoints, mean, **look)
        axes.fill_between(results.checkpoints, low, high, **looks.band(index, name))
    axes.set(xlabel="slot", xlim=(0, results.settings.horizon))
    style.plain_numbers(axes.xaxis)
    style.legend(axes, handles, _labels(results, looks))


def _regret(axes: Axes, results: Comparison, looks: Looks) -> None:
    _curves(axes, results, looks, "regret_curve")
    axes.set(ylabel="cumulative regret", ylim=(0, None))
    style.plain_numbers(axes.yaxis)


def _reward_regret(axes: Axes, results: Comparison, looks: Looks) -> None:
    _curves(axes, results, looks, "reward_regret_curve")
    axes.set_ylabel(style.shortened(tables.title_of(results, "reward_regret"), 40))
    style.plain_numbers(axes.yaxis)


def _reward_so_far(axes: Axes, results: Comparison, looks: Looks) -> None:
    _curves(axes, results, looks, "reward_curve")
    axes.set_ylabel(METRICS["reward_curve"].title)


def _mean_age(axes: Axes, results: Comparison, looks: Looks) -> None:
    _curves(axes, results, looks, "mean_age_curve")
    ages = [agent.mean_age.mean() for agent in results.values()]
    axes.set_ylabel(title := style.with_unit(tables.title_of(results, "mean_age")))
    if max(ages) > 4 * min(ages):
        axes.set(yscale="log", ylim=(0.6 * min(ages), 1.5 * max(ages)))
        axes.set_ylabel(f"{title}\nlog scale")
    style.plain_numbers(axes.yaxis)


def _by_link(axes: Axes, results: Comparison, looks: Looks, metric: str) -> None:
    names = results.settings.network.names
    handles = []
    places = np.arange(len(names))
    width = 0.84 / len(results)
    for index, name in enumerate(results):
        mean, low, _ = results.interval(name, metric)
        where = places + (index + 0.5) * width - 0.42
        error = np.nan_to_num(mean - low)
        handle: object
        if len(names) * len(results) <= _MOST_BARS:
            handle = axes.bar(where, mean, width, yerr=error, **looks.bar(index, name))
        else:
            handle = axes.errorbar(
                where, mean, error, **looks.point(index, name, markersize=2.5, linewidth=0.6)
            )
        handles.append(handle)
    shown = places[:: -(-len(names) // _MOST_NAMES)]
    labels = [style.shortened(names[i], 24) for i in shown]
    crowded = len(labels) * (1 + max(map(len, labels))) > 60
    axes.set_xticks(
        shown, labels, rotation=90 if crowded else 0, fontsize=6 if len(labels) > 30 else 8
    )
    axes.set(xlabel="link", ylabel=style.with_unit(tables.title_of(results, metric)))
    axes.grid(False, axis="x")
    style.legend(axes, handles, _labels(results, looks))


def _by_agent(axes: Axes, results: Comparison, looks: Looks, metric: str) -> None:
    """Agents far behind the rest are written out at the edge, so that they flatten nothing."""
    intervals = [results.interval(name, metric) for name in results]
    bound = bound_on(results, metric)
    sign = metric_named(metric).better
    scores = sign * np.array([interval.mean for interval in intervals])
    top = max(scores.max(), scores.max() if bound is None else sign * bound)
    if isinstance(figure := axes.figure, style.Figure):
        figure.set_figheight(max(figure.get_figheight(), 1.2 + 0.17 * len(results)))
    usual_gap = top - np.median(scores)
    is_far = (top - scores > 6 * usual_gap) & (usual_gap > 0)
    for row, agent_interval in enumerate(intervals):
        if is_far[row]:
            x, side = (0.02, "left") if sign > 0 else (0.98, "right")
            text = f"← {agent_interval}" if sign > 0 else f"{agent_interval} →"
            at_edge = axes.get_yaxis_transform()
            blank = {"color": "white"}
            axes.text(x, row, text, transform=at_edge, ha=side, va="center", bbox=blank)
        else:
            axes.errorbar(
                agent_interval.mean,
                row,
                xerr=np.nan_to_num(agent_interval.high - agent_interval.mean),
                **looks.point(row, list(results)[row]),
            )
    if bound is not None:
        mark = axes.axvline(bound, **style.BOUND_LINE | {"linestyle": "--"})
        is_optimum = sign > 0 and results.ceiling.kind == "optimum"
        name = "optimum" if is_optimum else tables.bound_name(results, metric)
        style.legend(axes, [mark], [f"{name}, {tables.bound_text(bound)}"])
    labels = [style.shortened(label, 40) for label in _labels(results, looks)]
    axes.set_yticks(range(len(results)), labels)
    axes.locator_params(axis="x", nbins=4)
    title = "reward per slot" if metric == "reward" else tables.title_of(results, metric)
    axes.set(xlabel=style.with_unit(title), ylim=(len(results) - 0.5, -0.5))


# By the name of the metric that each draws.
_OWN_CHARTS = {
    "regret_curve": _regret,
    "mean_age_curve": _mean_age,
    "reward_regret_curve": _reward_regret,
    "reward_curve": _reward_so_far,
    "frontier": draw_frontier,
    AGE_TAIL: _age_tail,
}


def chart(results: Comparison, metric: str, styles: Styles | None = None) -> Callable[[Axes], None]:
    """The function that draws this metric on some axes."""
    if metric in ("regret", "mean_age", "reward_regret"):
        metric += "_curve"
    looks = Looks(styles, [*results, *families(results)])
    needed = {"frontier": "regret", AGE_TAIL: "age_p99"}.get(metric, metric)
    if reason := tables.why_missing(results, needed):
        raise LaesError(reason)
    if metric in _OWN_CHARTS:
        return functools.partial(_OWN_CHARTS[metric], results=results, looks=looks)
    draw = _by_link if metric_named(metric).is_per_link else _by_agent
    return functools.partial(draw, results=results, looks=looks, metric=metric)


def _fitting(results: Comparison) -> list[str]:
    """A swept parameter gets the frontier, and that alone if it has too many agents for curves."""
    if not results.settings.network.has_values:
        return [tables.usual_metrics(results)[0], "link_age", "delivery_ratio", "mean_age"]
    usual = ["regret", "delivery_ratio", "mean_age", "reward"]
    if not tables.has_regret(results):
        return usual[1:]
    if not any(len(family.members) >= _LEAST_SWEPT for family in families(results).values()):
        return usual
    return [*usual, "frontier"] if len(results) <= _MOST_CURVES else ["frontier"]


def drawings(
    results: Comparison,
    kinds: Sequence[str] = (),
    escape: bool = True,
    styles: Styles | None = None,
) -> dict[str, style.Drawing]:
    marks = {"95% intervals": results.runs > 1, "approximate": results.approximate}
    title = ", ".join([tables.runs_of(results), *filter(marks.get, marks)])
    tail = [AGE_TAIL] if results.has_tails else []
    return {
        kind: style.drawing(title, chart(results, kind, styles), escape)
        for kind in kinds or [*_fitting(results), *tail]
    }

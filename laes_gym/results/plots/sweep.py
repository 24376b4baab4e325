"""A metric against a swept parameter."""

import numbers
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from laes_gym.base.arrays import Floats
from laes_gym.plotting import style
from laes_gym.results import tables
from laes_gym.results.metrics import Comparison, bound_on, metric_named, overall

_LOG_SPAN = 50
_TICK_LETTERS = 36  # That fit side by side under a chart.


def _tick_at(axes: Axes, values: Sequence[float], places: Floats) -> None:
    """A tick at each value, with a label unless that would touch the one before."""
    labels, end = [f"{it:,g}" for it in values], -np.inf
    for at, place in enumerate((places - places[0]) / (np.ptp(places) or 1) * _TICK_LETTERS):
        if place - len(labels[at]) / 2 < end:
            labels[at] = ""
        else:
            end = place + len(labels[at]) / 2 + 0.5
    axes.set_xticks(values, labels)
    axes.set_xticks([], minor=True)


def draw_sweep(
    axes: Axes,
    by_value: Mapping[Any, Comparison],
    texts: Mapping[Any, str],
    parameter: str,
    metric: str,
    relative_to: str | None,
) -> None:
    is_numeric = all(isinstance(value, numbers.Real) for value in by_value)
    values = sorted(by_value) if is_numeric else list(by_value)
    places = dict(zip(values, values if is_numeric else range(len(values)), strict=True))
    values = [it for it in values if relative_to is None or relative_to in by_value[it]]
    names = dict.fromkeys(name for it in values for name in by_value[it])
    handles, labels = [], []
    for index, name in enumerate(names):
        if name == relative_to:
            continue
        played = [value for value in values if name in by_value[value]]
        mean, low, high = np.array(
            [overall(by_value[it], name, metric, relative_to) for it in played]
        ).T
        x = [places[value] for value in played]
        handles += axes.plot(x, mean, **style.point(index) | style.line(index))
        axes.fill_between(x, low, high, color=style.colour(index), alpha=0.25, lw=0)
        labels.append(tables.common_label(by_value.values(), name))
    title = style.with_unit(tables.common_title(by_value.values(), metric))
    if relative_to is not None:
        axes.axhline(0, **style.BOUND_LINE)
        title += f"\nminus that of {relative_to}"
    elif not np.isnan(
        bounds := np.array([bound_on(by_value[it], metric) for it in values], float)
    ).all():
        handles += axes.plot([places[it] for it in values], bounds, **style.BOUND_LINE)
        labels.append("upper bound" if metric_named(metric).better > 0 else "lower bound")
    axes.set(xlabel=parameter.replace("_", " "), ylabel=title)
    if not is_numeric:
        width = max(6, _TICK_LETTERS // len(places))
        axes.set_xticks(list(places.values()), [textwrap.fill(texts[it], width) for it in places])
    else:
        if is_log := min(values) > 0 and max(values) > _LOG_SPAN * min(values):
            axes.set_xscale("log")
        _tick_at(axes, values, np.log(values) if is_log else np.array(values, float))
    style.legend(axes, handles, labels)

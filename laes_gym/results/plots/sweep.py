"""A metric against a swept parameter."""

import numbers
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from laes_gym.plotting import style
from laes_gym.results import tables
from laes_gym.results.metrics import Comparison, bound_on, metric_named, overall

_LOG_SPAN = 50
_TICK_LETTERS = 36  # That fit side by side under a chart.


def _label(by_value: Mapping[Any, Comparison], name: str) -> str:
    """With the marks that the agent has at any value, less those such as a tuned eta."""
    labels = [tables.label(results, name) for results in by_value.values() if name in results]
    marks = (" [oracle]", " [misses min_delivery]")
    return name + "".join(mark for mark in marks if any(mark in label for label in labels))


def draw_sweep(
    axes: Axes,
    by_value: Mapping[Any, Comparison],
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
        labels.append(_label(by_value, name))
    title = tables.title_of(by_value[values[0]], metric)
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
        wrapped = [textwrap.fill(str(it), max(6, _TICK_LETTERS // len(places))) for it in places]
        axes.set_xticks(list(places.values()), wrapped)
    elif min(values) > 0 and max(values) > _LOG_SPAN * min(values):
        axes.set_xscale("log")
        style.plain_numbers(axes.xaxis)
    elif all(isinstance(value, numbers.Integral) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.legend(axes, handles, labels)

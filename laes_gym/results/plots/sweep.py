"""A metric against a swept parameter."""

import math
import numbers
import textwrap
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container

from laes_gym.base.arrays import Floats
from laes_gym.plotting import style
from laes_gym.plotting.looks import Looks
from laes_gym.results import tables
from laes_gym.results.metrics import Comparison, bound_on, overall

_LOG_SPAN = 50  # Values that span more than this factor get a logarithmic axis.
_TICK_LETTERS = 36  # That fit side by side under a chart.
_LONGEST_TICK = 30
_CATEGORY_WIDTH = 0.5  # Over which the agents' points are spread.


def _tick_at(axes: Axes, ticks: Sequence[float], labels: Sequence[str], places: Floats) -> None:
    """A tick at each value, with a label unless that would touch the one before."""
    shown = []
    last_end = -np.inf
    in_letters = (places - places[0]) / (np.ptp(places) or 1) * _TICK_LETTERS
    for label, place in zip(labels, in_letters, strict=True):
        is_clear = place - len(label) / 2 >= last_end
        shown.append(label if is_clear else "")
        if is_clear:
            last_end = place + len(label) / 2 + 0.5
    axes.set_xticks(ticks, shown)
    axes.set_xticks([], minor=True)


def _place_values(axes: Axes, texts: Mapping[Hashable, str]) -> tuple[dict[Hashable, float], bool]:
    """Lay out the x axis. Gives each value's place, in order, and whether they are numbers."""
    as_floats: dict[Hashable, float] = {}
    for value in texts:
        if isinstance(value, numbers.Real):
            as_floats[value] = float(value)
    are_numbers = len(as_floats) == len(texts)
    values = sorted(as_floats, key=as_floats.__getitem__) if are_numbers else list(texts)
    if not (are_numbers and all(map(math.isfinite, as_floats.values()))):
        width = max(6, _TICK_LETTERS // len(values))
        labels = (style.shortened(texts[value], _LONGEST_TICK) for value in values)
        axes.set_xticks(range(len(values)), [textwrap.fill(label, width) for label in labels])
        return {value: place for place, value in enumerate(values)}, are_numbers

    ticks = [as_floats[value] for value in values]
    is_log = ticks[0] > 0 and ticks[-1] > _LOG_SPAN * ticks[0]
    if is_log:
        axes.set_xscale("log")
    names = [f"{value:,}" if type(value) is int else texts[value] for value in values]
    _tick_at(axes, ticks, names, np.log(ticks) if is_log else np.array(ticks))
    return dict(zip(values, ticks, strict=True)), True


def draw_sweep(
    axes: Axes,
    by_value: Mapping[Hashable, Comparison],
    texts: Mapping[Hashable, str],
    parameter: str,
    metric: str,
    relative_to: str | None,
    looks: Looks,
) -> None:
    """Lines with bands join numbers. Nothing lies between categories, so they get points."""
    places, are_numbers = _place_values(axes, texts)
    values = [value for value in places if relative_to is None or relative_to in by_value[value]]
    names = list(dict.fromkeys(name for value in values for name in by_value[value]))
    handles: list[Artist | Container] = []
    labels = []
    for index, name in enumerate(names):
        if name == relative_to:
            continue
        played = [value for value in values if name in by_value[value]]
        intervals = [overall(by_value[value], name, metric, relative_to) for value in played]
        mean, low, high = np.array(intervals).T
        x = np.array([places[value] for value in played])
        if are_numbers:
            handles += axes.plot(x, mean, **looks.line(index, name))
            axes.fill_between(x, low, high, **looks.band(index, name))
        else:
            shift = _CATEGORY_WIDTH * ((index + 0.5) / len(names) - 0.5)
            errors = np.nan_to_num(high - mean)
            handles.append(axes.errorbar(x + shift, mean, errors, **looks.point(index, name)))
        labels.append(looks.label(name, tables.common_label(by_value.values(), name)))

    title = style.with_unit(tables.common_title(by_value.values(), metric))
    if relative_to is not None:
        axes.axhline(0, **style.BOUND_LINE)
        title += f"\nminus that of {relative_to}"
    else:
        bounds = np.array([bound_on(by_value[value], metric) for value in values], float)
        if not np.isnan(bounds).all():
            dashes = {} if are_numbers else {"linestyle": "none", "marker": "_", "markersize": 15}
            handles += axes.plot(list(places.values()), bounds, **style.BOUND_LINE | dashes)
            labels.append(
                max((tables.bound_name(by_value[value], metric) for value in values), key=len)
            )
    axes.set(xlabel=parameter.replace("_", " "), ylabel=title)
    if not are_numbers:
        axes.set_xlim(-0.5, len(places) - 0.5)
    style.legend(axes, handles, labels)

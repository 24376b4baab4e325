"""A link's policy over its quantities: its weight, its action or its index."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from laes_gym.base.arrays import Bools, Floats
from laes_gym.plotting import style

_PASSIVE = {"idles": "#E3E3E3", "cannot send": "#999999"}
_UNREACHABLE: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#999999",
    "hatch": "xxxx",
    "lw": 0,
}
_NEGLIGIBLE = 0.02  # A winning weight below this share of the weights' range is no line of its own.


def _outline(xs: Floats, ys: Floats, is_inside: Bools) -> list[list[tuple[float, float]]]:
    """The sides of the cells [y, x] at which a cell that is inside meets one that is not."""
    left = _edges(xs)
    bottom = _edges(ys)
    upright = np.argwhere(is_inside[:, 1:] != is_inside[:, :-1])
    level = np.argwhere(is_inside[1:] != is_inside[:-1])
    return [
        *([(left[x + 1], bottom[y]), (left[x + 1], bottom[y + 1])] for y, x in upright),
        *([(left[x], bottom[y + 1]), (left[x + 1], bottom[y + 1])] for y, x in level),
    ]


def draw_weights(
    axes: Axes,
    x: tuple[str, Floats],
    y: tuple[str, Floats],
    weights: Floats,
    winning: float,
    high: float,
) -> None:
    """`x` and `y` are names and values. `winning` usually beats rivals; few exceed `high`."""
    xs = x[1]
    ys = y[1]
    # Idle states are white, and colours end where the weight no longer decides anything.
    top = min(weights.max(), high)
    blues = LinearSegmentedColormap.from_list("weights", ["#DEEBF7", "#4292C6"])
    mesh = axes.pcolormesh(
        _edges(xs),
        _edges(ys),
        weights,
        cmap=blues.with_extremes(under="white"),
        vmin=0,
        vmax=max(top, 1e-9),
        rasterized=True,
    )
    extend = "max" if top < weights.max() else "neither"
    axes.figure.colorbar(mesh, ax=axes, label="weight", extend=extend)
    may_idle = weights.min() < 0
    levels = {"starts to send": (0.0, "-")}
    if winning > _NEGLIGIBLE * top or weights.min() > 0:
        label = "usually beats its rivals" if may_idle else "starts to send, against usual rivals"
        levels[label] = (winning, ":")
    handles: dict[str, Artist] = {}
    for label, (level, dashes) in levels.items():
        if weights.min() < level < weights.max():
            look: dict[str, Any] = {"color": "black", "linestyle": dashes, "linewidth": 1.3}
            axes.add_collection(LineCollection(_outline(xs, ys, weights >= level), **look))
            handles[label] = Line2D([], [], **look)
    if may_idle:
        handles["idles"] = Patch(facecolor="white", edgecolor="#999999")
    axes.grid(False)
    _name_axes(axes, x, y)
    if handles:
        style.legend(axes, list(handles.values()), list(handles))


def action_label(action: Mapping[str, int], can_send: bool = True) -> str:
    """Such as "sends, level = 2"."""
    silent = "idles" if can_send else "cannot send"
    kind = "sends" if action["sent"] else silent
    made = [
        f"{name} = {option}"
        for name, option in action.items()
        if name != "sent" and (option or action["sent"])
    ]
    return ", ".join([kind, *made])


def _name_axes(axes: Axes, *quantities: tuple[str, Floats]) -> None:
    for axis, (name, values) in zip((axes.xaxis, axes.yaxis), quantities, strict=False):
        axis.set_major_locator(MaxNLocator(6, integer=bool((values % 1 == 0).all())))
        axis.set_label_text(style.with_unit(name.replace("_", " ")))


def _colours(kinds: Sequence[str]) -> list[str]:
    active = [kind for kind in kinds if kind not in _PASSIVE]
    return [_PASSIVE.get(kind) or style.colour(1 + active.index(kind) % 6) for kind in kinds]


def draw_actions(
    axes: Axes, x: tuple[str, Floats], y: tuple[str, Floats], labels: Sequence[str]
) -> None:
    """What is done at each point. `x` and `y` are names, and a value for each label."""
    (xs, columns), (ys, rows) = (np.unique(axis[1], return_inverse=True) for axis in (x, y))
    kinds = sorted(set(labels))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[rows, columns] = [kinds.index(label) for label in labels]
    colours = _colours(kinds)
    look = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(kinds) - 0.5}
    axes.pcolormesh(_edges(xs), _edges(ys), grid, **look)  # type: ignore[arg-type]
    axes.grid(False)
    _name_axes(axes, x, y)
    handles = [Patch(facecolor=colour) for colour in colours]
    if np.isnan(grid).any():
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=0, **_UNREACHABLE))
        handles.append(Patch(**_UNREACHABLE))
        kinds.append("never reached")
    style.legend(axes, handles, kinds)


def _edges(centres: Floats) -> Floats:
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.append(
        centres[0] - steps[0] / 2, centres + np.append(steps, steps[-1])[: len(centres)] / 2
    )


def draw_indices(
    axes: Axes,
    x: tuple[str, Floats],
    lines: Mapping[str, Floats],
    price: float,
    labels: Sequence[str],
) -> None:
    """A link that is alone sends where its index is above the price.

    Any `labels` say what it does at each point, and are shown as bands behind the lines.
    """
    handles: dict[str, Artist] = {
        name: axes.plot(x[1], values, **style.line(number))[0]
        for number, (name, values) in enumerate(lines.items())
    }
    handles["price"] = axes.axhline(price, **style.BOUND_LINE)
    kinds = sorted(set(labels))
    colours = dict(zip(kinds, _colours(kinds), strict=True))
    for label, (left, right) in zip(labels, itertools.pairwise(_edges(x[1])), strict=False):
        handles[label] = axes.axvspan(left, right, color=colours[label], alpha=0.3, lw=0, zorder=0)
    _name_axes(axes, x)
    axes.set_ylabel("index")
    style.legend(axes, list(handles.values()), list(handles))

"""A link's bid over two quantities, with its thresholds."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from laes_gym.base.arrays import Floats
from laes_gym.results.plots import style

_NEGLIGIBLE = 0.02  # A winning bid below this share of the bids' range is no line of its own.


def draw_bids(
    axes: Axes,
    x: tuple[str, Floats],
    y: tuple[str, Floats],
    bids: Floats,
    winning: float,
    high: float,
) -> None:
    """`x` and `y` are names and values. `winning` usually beats rivals; few exceed `high`."""
    (x_name, xs), (y_name, ys) = x, y
    # Idle states are white, and colours end where the bid no longer decides anything.
    top = min(bids.max(), high)
    colours = LinearSegmentedColormap.from_list("bids", ["#DEEBF7", "#4292C6"]).with_extremes(
        under="white"
    )
    mesh = axes.pcolormesh(xs, ys, bids, cmap=colours, vmin=0, vmax=max(top, 1e-9), rasterized=True)
    axes.figure.colorbar(
        mesh, ax=axes, label="bid", extend="max" if top < bids.max() else "neither"
    )
    levels: dict[str, tuple[float, Any]] = {"starts to send": (0.0, "-")}
    if winning > _NEGLIGIBLE * top or bids.min() > 0:
        levels[
            "usually beats its rivals" if bids.min() < 0 else "starts to send, against usual rivals"
        ] = (winning, "--")
    handles = {}
    for label, (level, dashes) in levels.items():
        if bids.min() < level < bids.max():
            axes.contour(xs, ys, bids, [level], colors="black", linestyles=dashes, linewidths=1.3)
            handles[label] = Line2D([], [], color="black", linestyle=dashes, linewidth=1.3)
    for axis, values in ((axes.xaxis, xs), (axes.yaxis, ys)):
        axis.set_major_locator(MaxNLocator(6, integer=bool((values % 1 == 0).all())))
    axes.grid(False)
    axes.set(xlabel=x_name.replace("_", " "), ylabel=y_name.replace("_", " "))
    if handles:
        style.legend(axes, list(handles.values()), list(handles))

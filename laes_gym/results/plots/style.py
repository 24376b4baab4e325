"""One look for every figure: a paper's column wide, and readable without colour."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from laes_gym.storage import archive
from laes_gym.storage.ownership import SIGNATURE, is_ours, picture_files

# Makes a figure when it is called, so that nothing is drawn before its place is known to be free.
Drawing = Callable[[], Figure]

_WIDTH, _HEIGHT, _LEGEND_ROW, _LONGEST_LABEL = 5.2, 3.9, 0.17, 60

# Okabe and Ito's palette for colour-blind readers, less its pale yellow.
_COLOURS = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "osD^vPX*"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    # Names are text: a $ in one starts no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int, **changes: Any) -> dict[str, Any]:
    dashes = _DASHES[index % len(_DASHES)]
    return {"color": colour(index), "linestyle": dashes, "linewidth": 1.5, **changes}


def point(index: int, **changes: Any) -> dict[str, Any]:
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": colour(index), "marker": marker, "markersize": 4, **changes}


def plain_numbers(axis: Any) -> None:
    """Ticks such as 20 and 5,000, on a linear or a logarithmic axis."""
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        steps = (1,) if high > 1e4 * low else (1, 2, 5) if high > 4 * low else None
        axis.set_major_locator(ticker.LogLocator(subs=steps) if steps else ticker.AutoLocator())
        axis.set_minor_formatter(ticker.NullFormatter())


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the axes, where it hides nothing. Beyond three rows, the figure grows with it."""
    # The space keeps a name such as _a from being left out.
    shown = [f" {shortened(label, _LONGEST_LABEL)}" for label in labels]
    columns = max(1, min(4, 72 // (5 + max(map(len, shown)))))
    figure: Any = axes.figure
    figure.legend(handles, shown, loc="outside lower center", ncols=columns)
    figure.set_figheight(
        figure.get_figheight() + _LEGEND_ROW * max(0, -(-len(shown) // columns) - 3)
    )


def shortened(label: str, most: int) -> str:
    return label if len(label) <= most else f"{label[: most // 3]}…{label[-(most * 2 // 3) :]}"


def drawing(title: str, draw: Callable[[Axes], None]) -> Drawing:
    def figure_drawn() -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
            figure.suptitle(title, wrap=True, fontsize=9)
            draw(figure.add_subplot())
            figure.draw_without_rendering()  # Ticks take their look when they are first made.
        return figure

    return figure_drawn


def save_all(
    drawings: Mapping[str, Drawing], folder: archive.PathLike, overwrite: bool, redraw: bool = False
) -> list[Path]:
    """Write each as PNG and PDF, by its name. With `redraw`, our own pictures may be replaced."""
    place = archive.writable_folder(folder)
    paths = {name: [place / file for file in picture_files(name)] for name in drawings}
    everything = [path for pair in paths.values() for path in pair]
    for path in everything:
        archive.refuse_to_overwrite(path, overwrite or (redraw and is_ours(path)))
    marks = {".png": {"Software": SIGNATURE}, ".pdf": {"Creator": SIGNATURE, "CreationDate": None}}
    for name, draw in drawings.items():
        figure = draw()
        for path in paths[name]:
            with matplotlib.rc_context(_SETTINGS), archive.atomically(path) as scratch:
                figure.savefig(
                    scratch, format=path.suffix[1:], dpi=200, metadata=marks[path.suffix]
                )
    return everything

"""One look for every figure: a paper's column wide, and readable without colour."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from laes_gym.storage.archive import atomically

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
    """Below the axes, where it hides nothing. The space keeps a name such as _a from hiding."""
    columns = max(1, min(3, 66 // (6 + max(map(len, labels)))))
    axes.figure.legend(
        handles, [f" {it}" for it in labels], loc="outside lower center", ncols=columns
    )


def files(stem: Path) -> list[Path]:
    return [stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf")]


@contextlib.contextmanager
def drawing(stem: Path, title: str) -> Iterator[Axes]:
    """Give axes to draw on, and then write them as PNG and PDF."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure(figsize=(5.2, 3.9), layout="constrained")
        axes = figure.add_subplot()
        axes.set_title(title, wrap=True)
        yield axes
        for path in files(stem):
            with atomically(path) as scratch:
                undated = {"CreationDate": None} if path.suffix == ".pdf" else None
                figure.savefig(scratch, format=path.suffix[1:], dpi=200, metadata=undated)

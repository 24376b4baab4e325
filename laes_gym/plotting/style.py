"""One look for every figure: a paper's column wide, and readable without colour."""

import contextlib
import functools
import importlib
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text

from laes_gym.base.errors import LaesError
from laes_gym.storage import archive
from laes_gym.storage.file_names import PICTURE_METADATA, is_our_picture, picture_files

# Makes a figure when it is called, so that nothing is drawn before its place is known to be free.
Drawing = Callable[[], "Figure"]

_PAGE_SIZE = (5.2, 3.9)
_COLUMN_SIZE = (3.5, 2.7)
_LEGEND_ROW = 0.15  # In inches.
_LETTERS_AN_INCH = 16  # In a legend.
_HANDLE_LETTERS = 5  # The width of the line or the marker before a label.
_LONGEST_LABEL = 60
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----")
BOUND_LINE: Any = {"color": "#777777", "linewidth": 0.8, "linestyle": "-"}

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
    "hatch.linewidth": 0.5,
    # Names are text: a $ in one starts no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


_TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def _save_with_true_type(figure: matplotlib.figure.Figure, *arguments: Any, **options: Any) -> None:
    """IEEE rejects the Type 3 fonts that Matplotlib embeds by default."""
    pages: Any = arguments[0] if arguments and isinstance(arguments[0], PdfPages) else None
    if pages and not pages.get_pagecount():
        # Such a file embeds its fonts as it closes, and all its pages must use one type.
        until_closed = contextlib.ExitStack()
        until_closed.callback(
            matplotlib.rcParams.update,
            {setting: matplotlib.rcParams[setting] for setting in _TRUE_TYPE},
        )
        until_closed.callback(pages.close)
        matplotlib.rcParams.update(_TRUE_TYPE)
        pages.close = until_closed.close
    with matplotlib.rc_context({} if pages else _TRUE_TYPE):
        matplotlib.figure.Figure.savefig(figure, *arguments, **options)


def _allow_math(drawn: Any) -> None:
    """Only a name with a $ stays literal. Any other text takes mathtext again, if it is changed."""
    for text in drawn.findobj(Text):
        if "$" not in text.get_text():
            text.set_parse_math(True)


class Figure(matplotlib.figure.Figure):
    """A figure that shows in a notebook without pyplot, and saves with TrueType fonts."""

    savefig = _save_with_true_type

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=130)
        return picture.getvalue()


class Figures(list[Figure]):
    """A list of figures that a notebook shows one after another."""

    def _ipython_display_(self) -> None:
        for figure in self:
            importlib.import_module("IPython.display").display(figure)


def bar(index: int) -> dict[str, Any]:
    look = {"hatch": _HATCHES[index % len(_HATCHES)], "edgecolor": "white", "linewidth": 0}
    return {"color": colour(index), "error_kw": {"lw": 0.8, "ecolor": "#777777"}, **look}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int, **changes: object) -> dict[str, Any]:
    dashes = _DASHES[index % len(_DASHES)]
    return {"color": colour(index), "linestyle": dashes, "linewidth": 1.5, **changes}


def point(index: int, **changes: object) -> dict[str, Any]:
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": colour(index), "marker": marker, "markersize": 4, **changes}


def with_unit(title: str) -> str:
    """Ages are in slots."""
    if "(sum over links)" in title:
        return title.replace("(sum", "(slots, sum")
    return f"{title} (slots)" if title.split()[-1] == "age" else title


def plain_numbers(axis: Axis) -> None:
    """Ticks such as 20 and 5,000, on a linear or a logarithmic axis."""
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        if high > 1e4 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1,)))
        elif high > 4 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        else:
            axis.set_major_locator(ticker.AutoLocator())
        axis.set_minor_formatter(ticker.NullFormatter())


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the axes, where it hides nothing. Beyond two rows, the figure grows with it."""
    # The space keeps a name such as _a from being left out.
    shown = [f" {shortened(label, _LONGEST_LABEL)}" for label in labels]
    figure: Any = axes.figure
    if not isinstance(figure, Figure):  # The user's own figure keeps its layout.
        axes.legend(handles, shown, framealpha=0.8, frameon=True, edgecolor="none")
        return
    # The most columns that fit, each as wide as its longest label.
    widths = {
        count: sum(
            _HANDLE_LETTERS + max(map(len, part), default=0)
            for part in np.array_split(shown, count)
        )
        for count in range(1, 5)
    }
    columns = max(
        (count for count in widths if widths[count] <= _LETTERS_AN_INCH * figure.get_figwidth()),
        default=1,
    )
    spacing = {"columnspacing": 0.9, "handletextpad": 0.2, "handlelength": 1.8, "labelspacing": 0.3}
    figure.legend(handles, shown, loc="outside lower center", ncols=columns, **spacing)
    figure.set_figheight(
        figure.get_figheight() + _LEGEND_ROW * max(0, -(-len(shown) // columns) - 2)
    )


def shortened(label: str, most: int) -> str:
    is_math = "$" in label and matplotlib.rcParams["text.parse_math"]
    return (
        label
        if len(label) <= most or is_math
        else f"{label[: most // 3]}…{label[-(most * 2 // 3) :]}"
    )


def _settings(escape: bool) -> Any:
    return matplotlib.rc_context(_SETTINGS | {"text.parse_math": not escape})


def drawing(title: str, draw: Callable[[Axes], None], escape: bool = True) -> Drawing:
    """Without a title, it is as wide as a paper's column."""

    def figure_drawn() -> Figure:
        with _settings(escape):
            figure = Figure(figsize=_PAGE_SIZE if title else _COLUMN_SIZE, layout="constrained")
            if title:
                figure.suptitle(title, wrap=True, fontsize=9)
            draw(figure.add_subplot())
            figure.draw_without_rendering()  # Ticks take their look when they are first made.
        _allow_math(figure)
        return figure

    return figure_drawn


def output(
    drawings: Mapping[str, Drawing], folder: archive.PathLike | None, overwrite: bool
) -> list[Any]:
    """The paths written in the folder; or with no folder, the figures."""
    if folder is None:
        return Figures(draw() for draw in drawings.values())
    return save_all(drawings, folder, overwrite)


def single_chart(
    name: str,
    draw: Callable[[Axes], None],
    axes: Axes | None,
    escape: bool = True,
    folder: archive.PathLike | None = None,
    overwrite: bool = False,
) -> Any:
    """One chart: on the user's axes, in a folder, or as a new figure."""
    if axes is None:
        made = output({name: drawing("", draw, escape)}, folder, overwrite)
        return made[0] if folder is None else made
    if folder is not None or not isinstance(axes, Axes):
        raise LaesError("ax must be Matplotlib's axes, and goes without a folder. Save its figure.")
    with _settings(escape):
        draw(axes)
    _allow_math(axes)
    figure: Any = axes.figure.figure
    figure.savefig = functools.partial(_save_with_true_type, figure)
    return axes


def save_all(
    drawings: Mapping[str, Drawing], folder: archive.PathLike, overwrite: bool, redraw: bool = False
) -> list[Path]:
    """Write each as PNG and PDF, by its name. With `redraw`, our own pictures may be replaced."""
    place = archive.writable_folder(folder)
    paths = {name: [place / file for file in picture_files(name)] for name in drawings}
    everything = [path for pair in paths.values() for path in pair]
    for path in everything:
        archive.refuse_to_overwrite(path, overwrite or (redraw and is_our_picture(path)))
    for name, draw in drawings.items():
        figure = draw()
        for path in paths[name]:
            with matplotlib.rc_context(_SETTINGS), archive.atomically(path) as scratch:
                figure.savefig(
                    scratch, format=path.suffix[1:], dpi=200, metadata=PICTURE_METADATA[path.suffix]
                )
    return everything

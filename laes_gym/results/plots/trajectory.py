"""The ages of one run over time: a strip for each link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from laes_gym.base.arrays import Bools, Ints
from laes_gym.base.errors import LaesError
from laes_gym.plotting import style

_USUAL_SLOTS = 200  # With more, single deliveries cannot be told apart.
_MOST_NAMES = 25
_STRIP = 0.8  # The share of a link's strip that the greatest age fills.
_INCHES_A_LINK = 0.25
_MOST_INCHES = 9


def _shown_slots(slots: range | None, horizon: int) -> Ints:
    if slots is None:
        return np.arange(min(horizon, _USUAL_SLOTS))
    if not isinstance(slots, range) or not slots or slots.step != 1 or not 0 <= slots[0] < horizon:
        raise LaesError(f"slots must be a range within the run, such as range({horizon}).")
    return np.arange(slots.start, min(slots.stop, horizon))


def plot_trajectory(
    names: Sequence[str],
    age: Ints,
    sent: Bools,
    delivered: Bools,
    slots: range | None,
    ax: Axes | None,
) -> Any:
    """The arrays are slots x links. All strips share one scale, which the label gives."""
    shown = _shown_slots(slots, len(age))
    oldest = max(1, int(age[shown].max()))
    links = np.arange(len(names))

    def draw(axes: Axes) -> None:
        if isinstance(axes.figure, style.Figure):  # A user's figure keeps its size.
            height = min(_MOST_INCHES, 1.5 + _INCHES_A_LINK * len(names))
            axes.figure.set_size_inches(7, height)
        for link in links:
            # The axis points down, so that link 0 is at the top.
            heights = link - _STRIP * age[shown, link] / oldest
            strip = axes.fill_between(shown, link, heights, step="post", color="#B8CCE0", lw=0)
        marks = []
        for events, look in (
            (delivered[shown], {"marker": "o", "markersize": 2, "color": style.colour(0)}),
            ((sent & ~delivered)[shown], {"marker": "x", "markersize": 4, "color": "#D55E00"}),
        ):
            when, where = np.nonzero(events)
            # In the layout, an unclipped line with no points would reach to the figure's corner.
            options: dict[str, Any] = {
                "linestyle": "",
                "clip_on": False,
                "in_layout": False,
                **look,
            }
            marks += axes.plot(shown[when], where, **options)
        named = links[:: -(-len(names) // _MOST_NAMES)]
        axes.set_yticks(named, [style.shortened(names[link], 24) for link in named])
        axes.set(xlabel="slot", ylabel="link", ylim=(len(names) - 0.7, -1))
        axes.set_xlim(shown[0], max(shown[-1], shown[0] + 1))
        axes.grid(False, axis="x")
        labels = [f"age (full height: {oldest} slots)", "delivery", "failed try"]
        handles = [strip, *marks]
        axes.legend(handles, labels, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)

    return style.single_chart("trajectory", draw, ax)

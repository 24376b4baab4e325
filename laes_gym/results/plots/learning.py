"""Learning curves over the levels of baselines."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from laes_gym.plotting import style


def draw_learning(
    axes: Axes,
    curves: Mapping[str, Sequence[tuple[int, float]]],
    levels: Mapping[str, float],
) -> None:
    """A poor start, and a baseline far below the rest, are left off the scale."""
    late = [reward for curve in curves.values() for _, reward in curve[len(curve) // 4 :]]
    shown = [*late, *sorted(levels.values())[1:]]
    margin = 0.25 * np.ptp(shown) + 0.005
    low = min(shown) - 2 * margin
    high = max(shown) + margin
    handles = [
        axes.plot(*zip(*curve, strict=True), linewidth=1, **style.point(index + 1))[0]
        for index, curve in enumerate(curves.values())
    ]
    handles += [
        axes.axhline(level, **style.line(index + 1, color="#555555", linewidth=1))
        for index, level in enumerate(levels.values())
    ]
    labels = [
        f"{name}: {level:.3f}{' (below)' if level < low else ''}" for name, level in levels.items()
    ]
    axes.set(xlabel="training steps", ylabel="reward per slot", xlim=(0, None), ylim=(low, high))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    style.legend(axes, handles, [*curves, *labels])

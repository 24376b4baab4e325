"""Learning curves over the levels of baselines."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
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
    # Seeds that were interrupted may have been measured at other steps.
    steps = [step for step, _ in next(iter(curves.values()))]
    rewards = np.array([np.interp(steps, *np.transpose(curve)) for curve in curves.values()])
    handles: list[Artist] = [*axes.plot(steps, rewards.mean(axis=0), linewidth=1, **style.point(1))]
    names = list(curves)
    if len(curves) > 1:
        lowest = rewards.min(axis=0)
        highest = rewards.max(axis=0)
        band = axes.fill_between(steps, lowest, highest, color=style.colour(1), alpha=0.25, lw=0)
        handles.append(band)
        names = [f"mean of {len(curves)} seeds", "worst to best seed"]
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
    style.legend(axes, handles, [*names, *labels])

"""The charts of a whole study, written into its folder."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

from laes_gym.plotting import style
from laes_gym.results.metrics import Comparison
from laes_gym.results.plots import evaluation
from laes_gym.results.plots.learning import draw_learning
from laes_gym.storage.archive import PathLike


def save_charts(
    results: Comparison,
    folder: PathLike,
    overwrite: bool,
    kinds: Sequence[str] = (),
    prefix: str = "",
) -> list[Path]:
    """Those `kinds`, or all that suit the network. Our own earlier pictures are replaced."""
    drawings = {prefix + kind: draw for kind, draw in evaluation.drawings(results, kinds).items()}
    return style.save_all(drawings, folder, overwrite, redraw=True)


def save_learning_curve(
    title: str,
    curves: Mapping[str, Sequence[tuple[int, float]]],
    levels: Mapping[str, float],
    folder: Path,
) -> Path:
    """`curves` has one for each seed, and `levels` the reward of each baseline."""
    draw = functools.partial(draw_learning, curves=curves, levels=levels)
    return style.save_all({"learning": style.drawing(title, draw)}, folder, overwrite=True)[0]

"""Saved results, of one evaluation or of a sweep."""

from pathlib import Path
from typing import Any

from laes_gym.results.results import RESULTS_FILE, read_results
from laes_gym.results.sweep import SWEEP_FILE, SweepResults, read_sweep
from laes_gym.storage import archive


def _sweep_file(path: Path) -> Path | None:
    is_sweep = (path / SWEEP_FILE).is_file() and not (path / RESULTS_FILE).exists()
    return path / SWEEP_FILE if is_sweep else path if path.name == SWEEP_FILE else None


def load_results(path: archive.PathLike) -> Any:
    """The results saved in a folder, by this or any earlier release.

    Args:
        path: The folder, or its `results.npz`.

    Returns:
        What `evaluate` or `sweep` gave. A metric that their release did not record is NaN.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> laes_gym.evaluate(env, {"UCB": laes_agents.UCB(env)}, runs=5).save("out/ucb")
        >>> laes_gym.load_results("out/ucb").runs
        5
    """
    file = _sweep_file(archive.as_path(path))
    return read_sweep(file) if file else read_results(path)


def draw_saved(path: archive.PathLike, out: Path | None, overwrite: bool) -> list[Path]:
    """Draw a sweep, or the results in a folder or in each of its folders."""
    from laes_gym.plotting import style
    from laes_gym.results.plots import evaluation

    path = archive.as_path(path)
    inner = sorted(file.parent for file in path.glob(f"*/{RESULTS_FILE}"))
    found = {f"{folder.name}_": folder for folder in inner if not (path / RESULTS_FILE).exists()}
    drawings = {}
    for prefix, folder in (({"": path} if _sweep_file(path) else {}) | found or {"": path}).items():
        if isinstance(results := load_results(folder), SweepResults):
            drawings["sweep"] = style.drawing("", results.chart())
        else:
            drawings |= {prefix + it: draw for it, draw in evaluation.drawings(results).items()}
    home = path.parent if path.is_file() else path
    return style.save_all(drawings, out or home, overwrite, redraw=not out)

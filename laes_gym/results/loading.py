"""Saved results, of one evaluation or of a sweep."""

from pathlib import Path
from typing import Any

from laes_gym.results.results import read_results
from laes_gym.results.sweep import SweepResults, indexed_folders, read_sweep
from laes_gym.storage import archive
from laes_gym.storage.file_names import RESULTS_FILE, SWEEP_FILE
from laes_gym.storage.folders import require_finished


def _sweep_file(path: Path) -> Path | None:
    if (path / SWEEP_FILE).is_file() and not (path / RESULTS_FILE).exists():
        return path / SWEEP_FILE
    return path if path.name == SWEEP_FILE else None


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
    require_finished(path)
    if _sweep_file(path):
        parts = (
            [path / name for name in indexed_folders(path / SWEEP_FILE)] if path.is_dir() else []
        )
        folders = {"": path} | {f"{part.name}_": part for part in parts}
    elif (path / RESULTS_FILE).exists():
        folders = {"": path}
    else:
        parts = sorted(file.parent for file in path.glob(f"*/{RESULTS_FILE}"))
        folders = {f"{part.name}_": part for part in parts} or {"": path}
    drawings = {}
    for prefix, folder in folders.items():
        results = load_results(folder)
        if isinstance(results, SweepResults):
            drawings["sweep"] = style.drawing("", results.chart())
        else:
            drawings |= {prefix + name: draw for name, draw in evaluation.drawings(results).items()}
    home = path.parent if path.is_file() else path
    return style.save_all(drawings, out or home, overwrite, redraw=not out)

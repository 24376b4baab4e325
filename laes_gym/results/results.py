"""The results that users get: they print, export, draw, and save to a file."""

from pathlib import Path
from typing import Any, overload

import numpy as np

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.results import tables, tidy
from laes_gym.results.figures import AgentResults, Comparison
from laes_gym.results.sheets import Sheet, Tabular
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive
from laes_gym.theory.ceiling import Ceiling

RESULTS_FILE = "results.npz"
SAVED_FILES = (RESULTS_FILE, *(f"{table}.csv" for table in tidy.CSV_TABLES))
_KIND, _FORMAT = "result", 2


class Results(Tabular, Comparison):
    """Each agent's figures by its name. Printed, it is a table with 95% intervals."""

    def _sheet(self) -> Sheet:
        return tables.rewards_sheet(self)

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each agent's means and intervals as plain data: what `laes evaluate --json` prints."""
        return tidy.summary(self)

    def to_csv(
        self, path: archive.PathLike, table: str = "runs", *, overwrite: bool = False
    ) -> None:
        """Write a tidy table, of "runs", "links" or "curves", with the settings in every row."""
        archive.refuse_to_overwrite(path, overwrite)
        tidy.write_csv(self, checks.one_of("table", table, tidy.CSV_TABLES), path)

    def save(self, folder: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write `results.npz`, which holds the whole network too, and the three CSV tables."""
        place = archive.writable_folder(folder)
        for name in SAVED_FILES:
            archive.refuse_to_overwrite(place / name, overwrite)
        # A user's code is not saved, so a ceiling that needs it could not be found later.
        keeps_ceiling = "ceiling" in vars(self) or self.settings.has_user_code
        document = {
            "version": self.version,
            "settings": self.settings.document(),
            "seed": self.seed,
            "checkpoints": self.checkpoints,
            "agents": [[name, agent.about, agent._stored] for name, agent in self.items()],
            "ceiling": self.ceiling if keeps_ceiling else None,
        }
        archive.write(place / RESULTS_FILE, _KIND, _FORMAT, document)
        for table in tidy.CSV_TABLES:
            self.to_csv(place / f"{table}.csv", table, overwrite=True)

    @overload
    def plot(self) -> list[Any]: ...

    @overload
    def plot(self, folder: archive.PathLike, *, overwrite: bool = False) -> list[Path]: ...

    def plot(self, folder: archive.PathLike | None = None, *, overwrite: bool = False) -> list[Any]:
        """Draw regret, delivery ratios, mean age and reward.

        Into a folder as PNG and PDF, giving the paths; with none, give Matplotlib's figures.
        """
        from laes_gym.results.plots import evaluation, style

        drawings = evaluation.drawings(self)
        if folder is None:
            return [draw() for draw in drawings.values()]
        return style.save_all(drawings, folder, overwrite)


def load_results(path: archive.PathLike) -> Results:
    """The results saved in a folder (or its `results.npz`), by this or any earlier release."""
    given = archive.as_path(path)
    file = given if given.is_file() else given / RESULTS_FILE
    if not file.exists():
        raise LaesError(
            f"There is no {RESULTS_FILE} in {path}. Give the folder of saved results; if the "
            "command that made it was interrupted, run that again first."
        )
    with archive.reading(file, _KIND, _FORMAT) as stored:
        agents = {}
        for name, about, figures in stored["agents"]:
            not_in_format_1 = {"age_cost": np.full_like(figures["reward"], np.nan)}
            agents[name] = AgentResults(about, not_in_format_1 | figures)
        settings = Settings.from_document(stored["settings"])
        results = Results(
            agents, settings, stored["seed"], stored["checkpoints"], stored["version"]
        )
        if stored.get("ceiling"):
            results.ceiling = Ceiling(*stored["ceiling"])
        return results


def draw_saved(path: archive.PathLike, out: Path | None, overwrite: bool) -> list[Path]:
    """Draw the results in a folder, or those in each of its folders. Their own are redrawn."""
    from laes_gym.results.plots import evaluation, style

    path = archive.as_path(path)
    inner = sorted(file.parent for file in path.glob(f"*/{RESULTS_FILE}"))
    found = {f"{folder.name}_": folder for folder in inner if not (path / RESULTS_FILE).exists()}
    drawings = {
        prefix + kind: draw
        for prefix, folder in (found or {"": path}).items()
        for kind, draw in evaluation.drawings(load_results(folder)).items()
    }
    home = path.parent if path.is_file() else path
    return style.save_all(drawings, out or home, overwrite, redraw=not out)

"""The results that users get: they print, export, draw, and save to a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.results import tables, tidy
from laes_gym.results.facts import AgentFacts
from laes_gym.results.formats import Tabular, data_frame
from laes_gym.results.metrics import AgentResults, Comparison
from laes_gym.results.text_table import Layout, TextTable
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive, folders
from laes_gym.storage.file_names import CSV_TABLES, RESULTS_FILE, RESULTS_FILES
from laes_gym.theory.bounds import UpperBound, multipliers_of, with_multipliers

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from laes_gym.plotting.looks import Styles

_KIND = "result"
_FORMAT = 6


class Results(Tabular, Comparison):
    """What `evaluate` gives: each agent's metrics by its name, as in `results["LAES"].reward`.

    Printed, it is a table with 95% intervals.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> results = laes_gym.evaluate(env, {"UCB": laes_agents.UCB(env)}, runs=5)
        >>> results["UCB"].delivery_ratio.shape
        (5, 10)
    """

    def _table(self, layout: Layout) -> TextTable:
        return tables.comparison_table(self, layout)

    def to_pandas(
        self, table: Literal["runs", "links", "curves"] = "runs", *, metrics: Sequence[str] = ()
    ) -> "pandas.DataFrame":
        """A tidy DataFrame, as `to_csv` writes it: a row for each run, link or point of a curve."""
        checks.one_of("table", table, CSV_TABLES)
        return data_frame(*tidy.tidy_table(self, table, metrics))

    def summary(self, *, metrics: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """Each agent's means and intervals as plain data: what `laes evaluate --json` prints."""
        return tidy.summary(self, metrics)

    def to_csv(
        self,
        path: archive.PathLike,
        table: str = "runs",
        *,
        metrics: Sequence[str] = (),
        overwrite: bool = False,
    ) -> None:
        """Write a tidy table, of "runs", "links" or "curves", with the settings in every row.

        `metrics` are further columns for the runs, such as "age_above_10".
        """
        archive.refuse_to_overwrite(path, overwrite)
        checks.one_of("table", table, CSV_TABLES)
        with archive.atomically(path) as scratch:
            tidy.write_csv(self, table, scratch, metrics)

    def save(self, folder: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write `results.npz`, which holds the whole network too, and the three CSV tables."""
        with folders.saving(folder, RESULTS_FILES, self.digest(), overwrite) as place:
            write_results(self, place)

    def plot(
        self,
        folder: archive.PathLike | None = None,
        *,
        overwrite: bool = False,
        metric: str | None = None,
        ax: "Axes | None" = None,
        escape: bool = True,
        styles: "Styles | None" = None,
    ) -> Any:
        """Draw one metric, or all the charts that suit the network.

        Args:
            folder: Where to write the charts as PNG and PDF.
            overwrite: Replace files that are there.
            metric: Draw this alone, as wide as a paper's column. "regret", "mean_age",
                "reward_regret" and "reward_curve" are drawn over time. "frontier" is regret
                against mean age, and "age_tail" is P(age > k).
            ax: Matplotlib axes to draw it on.
            escape: With False, an agent's name may hold mathtext between dollar signs.
            styles: By an agent's name, Matplotlib's options for it, such as {"color": "red"}.

        Returns:
            With `folder`, the paths. Otherwise `ax` if it was given, the figure of `metric`, or a
            list of figures.
        """
        from laes_gym.plotting import style
        from laes_gym.results.plots import evaluation

        if metric is None and ax is None:
            return style.output(
                evaluation.drawings(self, escape=escape, styles=styles), folder, overwrite
            )
        metric = metric or tables.usual_metrics(self)[0]
        return style.single_chart(
            metric, evaluation.chart(self, metric, styles), ax, escape, folder, overwrite
        )


def write_results(results: Results, folder: Path) -> None:
    """The file that is loaded comes last, so that it is never newer than the tables beside it."""
    # A user's code is not saved, so an upper bound that needs it could not be found later.
    keeps_bound = "ceiling" in vars(results) or results.settings.has_user_code
    document = {
        "version": results.version,
        "settings": results.settings.to_dict(),
        "seed": results.seed,
        "libraries": results.libraries,
        "regret_reference": results.regret_reference,
        "warmup": results.warmup,
        "checkpoints": results.checkpoints,
        "agents": [[name, vars(agent.facts), agent._stored] for name, agent in results.items()],
        "ceiling": results.ceiling if keeps_bound else None,
        "multipliers": dict(multipliers_of(results.ceiling)) if keeps_bound else {},
    }
    with archive.together([folder / name for name in RESULTS_FILES]) as (*table_files, main_file):
        for table, file in zip(CSV_TABLES, table_files, strict=True):
            tidy.write_csv(results, table, file)
        archive.write_directly(main_file, _KIND, _FORMAT, document)


def read_results(path: archive.PathLike) -> Results:
    """Those of one evaluation."""
    location = archive.as_path(path)
    file = location if location.is_file() else location / RESULTS_FILE
    if not location.is_file():
        folders.require_finished(location)
    if not file.exists():
        raise LaesError(
            f"There is no {RESULTS_FILE} in {path}. Give the folder of saved results; if the "
            "command that made it was interrupted, run that again first."
        )
    with archive.reading(file, _KIND, _FORMAT) as stored:
        is_flat = stored["format_version"] <= 5
        read_facts = AgentFacts.from_format_5 if is_flat else AgentFacts.from_stored
        agents = {
            name: AgentResults(read_facts(facts), metrics)
            for name, facts, metrics in stored["agents"]
        }
        settings = Settings.from_dict(stored["settings"])
        results = Results(
            agents,
            settings,
            stored["seed"],
            stored["checkpoints"],
            stored["version"],
            stored.get("warmup", 0),
        )
        results.libraries = stored.get("libraries", {})
        results.regret_reference = stored.get("regret_reference")
        if stored.get("ceiling"):
            bound = UpperBound(*stored["ceiling"])
            results.ceiling = with_multipliers(bound, stored.get("multipliers", {}))
        return results

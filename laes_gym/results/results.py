"""What `evaluate` measured, and its file."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__
from laes_gym.results import tables as reports
from laes_gym.results.intervals import Interval, interval
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive
from laes_gym.theory.ceiling import Ceiling, ceiling

RESULTS_FILE = "results.npz"
_KIND, _FORMAT = "result", 1


class UnknownAgentError(LaesError, KeyError):
    """No agent of the results has this name."""

    __str__ = LaesError.__str__


class AgentResults:
    """One agent's figures, each with the run as its first axis: means over any training seeds."""

    def __init__(self, about: Mapping[str, Any], stored: Mapping[str, Floats]) -> None:
        self.about = dict(about)
        """The agent's kind and arguments, and whether it is an oracle."""
        self._stored = dict(stored)

    def by_seed(self, figure: str) -> Floats:
        """A figure as [training seed, run, ...]."""
        checks.one_of("figure", figure, ["regret", "mean_age", *self._stored])
        if figure in self._stored:
            return self._stored[figure]
        return self._stored[f"{figure}_curve"][..., -1]

    def _by_run(self, figure: str) -> Floats:
        mean: Floats = self.by_seed(figure).mean(axis=0)
        return mean

    @property
    def reward(self) -> Floats:
        return self._by_run("reward")

    @property
    def regret(self) -> Floats:
        return self._by_run("regret")

    @property
    def mean_age(self) -> Floats:
        return self._by_run("mean_age")

    @property
    def delivery_ratio(self) -> Floats:
        """Runs x links, in the network's own order even where links were shuffled."""
        return self._by_run("delivery_ratio")

    @property
    def regret_curve(self) -> Floats:
        """Regret so far, runs x `Results.checkpoints`."""
        return self._by_run("regret_curve")

    @property
    def mean_age_curve(self) -> Floats:
        """Mean age so far, runs x `Results.checkpoints`."""
        return self._by_run("mean_age_curve")


class Results(Mapping[str, AgentResults]):
    """Each agent's figures by its name. Printed, it is a table with 95% intervals."""

    def __init__(
        self,
        agents: Mapping[str, AgentResults],
        settings: Settings,
        seed: int,
        checkpoints: Ints,
        version: str = __version__,
    ) -> None:
        self._agents = dict(agents)
        self.settings, self.seed, self.checkpoints = settings, seed, checkpoints
        self.version = version
        self.runs = len(next(iter(agents.values())).reward)
        self.approximate = not settings.network.interference.exact
        """Whether schedules and regret rest on a heuristic for the best schedule."""

    def __getitem__(self, name: str) -> AgentResults:
        if name not in self._agents:
            raise UnknownAgentError(f"Unknown agent {name!r}. {checks.suggestion(name, self)}")
        return self._agents[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._agents)

    def __len__(self) -> int:
        return len(self._agents)

    def __repr__(self) -> str:
        return reports.table(self)

    def interval(self, agent: str, figure: str = "reward") -> Interval:
        """The (mean, low, high) of a figure, at 95%."""
        return interval(self[agent].by_seed(figure))

    def difference(self, agent: str, other: str, figure: str = "reward") -> Interval:
        """The (mean, low, high) of `agent` less `other`, paired by run, at 95%."""
        return interval(self[agent].by_seed(figure), self[other].by_seed(figure))

    @functools.cached_property
    def ceiling(self) -> Ceiling:
        """The long-run optimum where that is quick to find, else a bound: `value` and `kind`."""
        return ceiling(self.settings, self.seed, self.runs)

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each agent's means and intervals as plain data: what `laes evaluate --json` prints."""
        return reports.summary(self)

    def to_csv(
        self, path: archive.PathLike, table: str = "runs", *, overwrite: bool = False
    ) -> None:
        """Write a tidy table, of "runs", "links" or "curves", with the settings in every row."""
        archive.refuse_to_overwrite(Path(path), overwrite)
        reports.write_csv(self, checks.one_of("table", table, reports.CSV_TABLES), path)

    def save(self, folder: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write `results.npz`, which holds the whole network too, and the three CSV tables."""
        place = archive.writable_folder(folder)
        for name in (RESULTS_FILE, *(f"{table}.csv" for table in reports.CSV_TABLES)):
            archive.refuse_to_overwrite(place / name, overwrite)
        document = {
            "version": self.version,
            "settings": self.settings.document(),
            "seed": self.seed,
            "checkpoints": self.checkpoints,
            "agents": [[name, agent.about, agent._stored] for name, agent in self.items()],
        }
        archive.write(place / RESULTS_FILE, _KIND, _FORMAT, document)
        for table in reports.CSV_TABLES:
            self.to_csv(place / f"{table}.csv", table, overwrite=True)

    def plot(self, folder: archive.PathLike, *, overwrite: bool = False) -> list[Path]:
        """Draw reward, regret, delivery ratios and mean age as PNG and PDF; give the paths."""
        from laes_gym.results.plots.figures import draw_results

        return draw_results(self, Path(folder), overwrite)


def load_results(path: archive.PathLike) -> Results:
    """The results saved in a folder (or its `results.npz`), by this or any earlier release."""
    file = Path(path) if Path(path).is_file() else Path(path) / RESULTS_FILE
    if not file.exists():
        raise LaesError(
            f"There is no {RESULTS_FILE} in {path}. Give the folder of saved results; if the "
            "command that made it was interrupted, run that again first."
        )
    with archive.reading(file, _KIND, _FORMAT) as stored:
        agents = {name: AgentResults(about, figures) for name, about, figures in stored["agents"]}
        settings = Settings.from_document(stored["settings"])
        return Results(agents, settings, stored["seed"], stored["checkpoints"], stored["version"])

"""The results of several tasks, as one table and one picture."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from laes_gym.base import checks
from laes_gym.envs.tasks import short_name, task_id
from laes_gym.results.intervals import Interval
from laes_gym.results.leads import Leads
from laes_gym.results.results import Results
from laes_gym.results.series import ResultsByKey
from laes_gym.results.text_table import Layout, TextTable
from laes_gym.storage.archive import PathLike

if TYPE_CHECKING:
    from laes_gym.plotting.looks import Styles

PICTURE = "suite"


class SuiteResults(ResultsByKey[str]):
    """What `laes_agents.suite` gives: each task's `Results` by its id. Printed, it is one table."""

    def __init__(
        self,
        by_task: Mapping[str, Results],
        hand_made: Sequence[str],
        baseline: str = "round robin",
    ) -> None:
        super().__init__(by_task, "task")
        self._leads = Leads(by_task, hand_made, baseline)

    def __getitem__(self, task: str) -> Results:
        try:
            return super().__getitem__(task_id(task))
        except ValueError as error:
            raise KeyError(str(error)) from None

    def score(self, agent: str, task: str | None = None) -> Interval:
        """The agent's score: on each task, 0 is round robin and 1 the best hand-made scheduler.

        Args:
            agent: The agent's name.
            task: One task. Default: the mean over the tasks that the agent played.

        Returns:
            (mean, low, high), with a 95% bootstrap interval over runs and training seeds.
        """
        checks.one_of("agent", agent, self[task] if task else self._leads.agents)
        return self._leads.score(agent, task and task_id(task))

    def _key_text(self, key: str) -> str:
        return short_name(key)

    def _heading(self) -> str:
        first = next(iter(self.values()))
        return f"The suite: {first.runs:,} runs of each task, {self._seeds_text()}"

    def _standing(self, name: str) -> str:
        """Scores stand side by side only if they are over the same tasks."""
        wins, ties, losses = self._leads.record(name)
        record = f"- {name}: wins {wins}, ties {ties}, losses {losses}"
        played = wins + ties + losses
        if played < len(self):
            return f"{record}; no score, since it played {played} of the {len(self)} tasks"
        score = self.score(name)
        ends = f" ({score.low:z.3f} to {score.high:z.3f})" if score.low <= score.high else ""
        iqm = self._leads.interquartile_mean(name)
        return f"{record}; score {score.mean:z.3f}{ends}; IQM {iqm:z.3f}"

    def _notes(self) -> list[str]:
        notes = [
            "A win or a loss is a lead whose interval leaves out 0.",
            "A score is 0 for round robin and 1 for the best hand-made scheduler, averaged "
            "over the tasks. One task can move that mean a lot; the interquartile mean (IQM) "
            "leaves out the lowest and the highest quarter.",
        ]
        notes += map(self._standing, self._leads.agents)
        methods: dict[tuple[bool, str], list[str]] = {}
        for task, results in self.items():
            how = results.ceiling.value is not None, results.ceiling.reason
            methods.setdefault(how, []).append(short_name(task))
        return [*notes, ""] + [
            f"The upper bound on {', '.join(tasks)} was found {how}."
            if is_found
            else f"There is no upper bound on {', '.join(tasks)}. {how}"
            for (is_found, how), tasks in methods.items()
        ]

    def _table(self, layout: Layout) -> TextTable:
        table = self._metrics_table(
            self._heading(), layout.metrics or ["reward"], layout, self._notes()
        )
        if layout.metrics or layout.wide:
            return table
        more = []
        for task, results in self.items():
            bound = "none" if results.ceiling.value is None else f"{results.ceiling.value:.3f}"
            for name in results:
                is_best = name == self._leads.best(task)
                more.append(["the best" if is_best else str(self._leads.lead(task, name)), bound])
        return table._replace(
            header=[*table.header, "lead over best hand-made (paired)", "upper bound"],
            rows=[[*row, *cells] for row, cells in zip(table.rows, more, strict=True)],
        )

    def plot(
        self,
        folder: PathLike | None = None,
        *,
        overwrite: bool = False,
        escape: bool = True,
        styles: "Styles | None" = None,
    ) -> list[Any]:
        """Draw the leads: into a folder as PNG and PDF, or with none as a Matplotlib figure."""
        from laes_gym.plotting import style
        from laes_gym.plotting.looks import Looks
        from laes_gym.results.plots import leads

        draw = functools.partial(
            leads.draw_leads, leads=self._leads, looks=Looks(styles, self._leads.agents)
        )
        drawing = style.drawing(f"{self._heading()}, 95% intervals", draw, escape)
        return style.output({PICTURE: drawing}, folder, overwrite)

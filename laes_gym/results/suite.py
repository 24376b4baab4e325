"""The results of several tasks, as one table and one picture."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from laes_gym.envs.tasks import short_name, task_id
from laes_gym.results import tables
from laes_gym.results.leads import Leads
from laes_gym.results.results import Results
from laes_gym.results.sheets import Sheet, Tabular
from laes_gym.storage.archive import PathLike

PICTURE = "suite"


class SuiteResults(Tabular, Mapping[str, Results]):
    """Each task's `Results` by its id. Printed, it is one table."""

    def __init__(self, by_task: Mapping[str, Results], hand_made: Sequence[str]) -> None:
        self._by_task, self._leads = dict(by_task), Leads(by_task, hand_made)

    def __getitem__(self, task: str) -> Results:
        try:
            return self._by_task[task_id(task)]
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_task)

    def __len__(self) -> int:
        return len(self._by_task)

    def _heading(self) -> str:
        first = next(iter(self.values()))
        return f"The suite: {first.runs:,} runs of each task, seed {first.seed}"

    def _rows(self, task: str) -> Iterator[list[str]]:
        results, best = self[task], self._leads.best(task)
        ceiling = "none" if results.ceiling.value is None else f"{results.ceiling.value:.3f}"
        for name in results:
            lead = "the best" if name == best else str(self._leads.lead(task, name))
            reward = str(results.interval(name))
            yield [short_name(task), tables.label(results, name), reward, lead, ceiling]

    def _ceiling_notes(self) -> list[str]:
        methods: dict[str, list[str]] = {}
        for task, results in self.items():
            methods.setdefault(results.ceiling.reason, []).append(short_name(task))
        return [f"The ceiling on {', '.join(tasks)}: {how}." for how, tasks in methods.items()]

    def _sheet(self) -> Sheet:
        header = ["task", "agent", "reward", "lead over best hand-made (paired)", "ceiling"]
        notes = ["± is a 95% interval. A win or a loss is a lead whose interval leaves out 0."]
        for name in self._leads.agents:
            wins, ties, losses = self._leads.record(name)
            notes.append(f"- {name}: wins {wins}, ties {ties}, losses {losses}")
        rows = [row for task in self for row in self._rows(task)]
        return Sheet(self._heading(), header, rows, [*notes, "", *self._ceiling_notes()])

    def summary(self) -> dict[str, Any]:
        """Each task's `Results.summary()`: what `laes suite --json` prints."""
        return {task: results.summary() for task, results in self.items()}

    def plot(self, folder: PathLike | None = None, *, overwrite: bool = False) -> list[Any]:
        """Draw the leads: into a folder as PNG and PDF, or with none as a Matplotlib figure."""
        from laes_gym.results.plots import leads, style

        draw = functools.partial(leads.draw_leads, leads=self._leads)
        drawing = style.drawing(f"{self._heading()}, 95% intervals", draw)
        if folder is None:
            return [drawing()]
        return style.save_all({PICTURE: drawing}, folder, overwrite)

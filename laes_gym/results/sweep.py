"""The results of a sweep: one evaluation for each value of a parameter."""

import functools
from collections.abc import Sequence
from typing import Any

from laes_gym.base import checks
from laes_gym.results import tables
from laes_gym.results.formats import TextTable
from laes_gym.results.series import ResultsByKey
from laes_gym.storage.archive import PathLike


class SweepResults(ResultsByKey[Any]):
    """What `laes_agents.sweep` gives: each value's `Results`. Printed, it is one table."""

    def _table(self, metrics: Sequence[str] | None = None) -> TextTable:
        first = next(iter(self.values()))
        usual = dict.fromkeys(metric for it in self.values() for metric in tables.usual_metrics(it))
        heading = (
            f"A sweep of {self._key_name}: {first.runs:,} runs of each value, seed {first.seed}"
        )
        return self._metrics_table(heading, metrics or list(usual), ["± is a 95% interval."])

    def plot(
        self,
        folder: PathLike | None = None,
        *,
        metric: str | None = None,
        relative_to: str | None = None,
        ax: Any = None,
        escape: bool = True,
        overwrite: bool = False,
    ) -> Any:
        """Draw a metric against the swept values, with 95% bands and any bound on it.

        Args:
            folder: Where to write the chart, as sweep.png and sweep.pdf.
            metric: Default: the reward, or the weighted age where packets have no value.
            relative_to: An agent's name. Each line is then the paired difference from that agent.
            ax: Matplotlib axes to draw on.
            escape: With False, an agent's name may hold mathtext between dollar signs.
            overwrite: Replace files that are there.

        Returns:
            With `folder`, the paths. Otherwise `ax` if it was given, or the figure.
        """
        from laes_gym.plotting import style
        from laes_gym.results.plots import sweep

        if relative_to is not None:
            checks.one_of("agent", relative_to, {name: 0 for it in self.values() for name in it})
        draw = functools.partial(
            sweep.draw_sweep,
            by_value=self,
            parameter=self._key_name,
            metric=metric or tables.usual_metrics(next(iter(self.values())))[0],
            relative_to=relative_to,
        )
        return style.single_chart("sweep", draw, ax, escape, folder, overwrite)

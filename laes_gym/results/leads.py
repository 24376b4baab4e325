"""Agents against the best hand-made scheduler, task by task."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.results.intervals import Interval, mean_of_known
from laes_gym.results.metrics import Comparison

_RESAMPLES = 1000  # Of the bootstrap.


class Leads:
    """`by_task` has the results of each task. `hand_made` names the schedulers to beat.

    `baseline` names the one whose score is 0.
    """

    def __init__(
        self, by_task: Mapping[str, Comparison], hand_made: Sequence[str], baseline: str
    ) -> None:
        self.baseline = baseline
        self.by_task = by_task
        self.hand_made = list(hand_made)
        self.agents = list(dict.fromkeys(name for results in by_task.values() for name in results))

    def best(self, task: str) -> str:
        """The hand-made scheduler with the greatest mean reward on this task."""
        results = self.by_task[task]
        return max(
            (name for name in self.hand_made if name in results),
            key=lambda name: results[name].reward.mean(),
        )

    def lead(self, task: str, agent: str) -> Interval:
        return self.by_task[task].difference(agent, self.best(task))

    def tasks_of(self, agent: str) -> Iterator[str]:
        return (task for task, results in self.by_task.items() if agent in results)

    def _task_scores(self, task: str, agent: str) -> Floats:
        """The score on all runs, and then on resamples of the runs and of the training seeds."""
        results = self.by_task[task]
        rng = np.random.default_rng(list(task.encode()))
        rewards, zero, best_rewards = (
            results[name].by_seed("reward") for name in (agent, self.baseline, self.best(task))
        )

        def score(seeds: Ints | slice, runs: Ints | slice) -> float:
            low = zero[:, runs].mean()
            high = best_rewards[:, runs].mean()
            return (
                float((rewards[seeds][:, runs].mean() - low) / (high - low))
                if high > low
                else np.nan
            )

        seed_count, run_count = rewards.shape
        scores = [score(slice(None), slice(None))]
        for _ in range(_RESAMPLES):
            seeds = rng.integers(seed_count, size=(seed_count,))
            runs = rng.integers(run_count, size=(run_count,))
            scores.append(score(seeds, runs))
        return np.array(scores)

    def score(self, agent: str, task: str | None = None) -> Interval:
        tasks = list(self.tasks_of(agent)) if task is None else [task]
        means = mean_of_known(np.array([self._task_scores(played, agent) for played in tasks]))
        known = means[1:][~np.isnan(means[1:])]
        has_spread = known.size and self.by_task[tasks[0]].runs > 1
        return Interval(
            float(means[0]),
            *map(float, np.percentile(known, [2.5, 97.5]) if has_spread else [np.nan] * 2),
        )

    def interquartile_mean(self, agent: str) -> float:
        """Of the scores of every task and training seed (Agarwal et al., arXiv:2108.13264)."""
        from scipy.stats import trim_mean

        scores = []
        for task in self.tasks_of(agent):
            results = self.by_task[task]
            low, high = (results[name].reward.mean() for name in (self.baseline, self.best(task)))
            rewards = results[agent].by_seed("reward").mean(axis=1)
            if high > low:  # Otherwise the task has no scale for a score.
                scores += list((rewards - low) / (high - low))
        return float(trim_mean(scores, 0.25)) if scores else np.nan

    def record(self, agent: str) -> tuple[int, int, int]:
        """Wins, ties and losses. It is a tie where the interval of the lead holds 0."""
        leads = (self.lead(task, agent) for task in self.tasks_of(agent))
        signs = Counter(int(lead.low > 0) - int(lead.high < 0) for lead in leads)
        return signs[1], signs[0], signs[-1]

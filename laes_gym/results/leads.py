"""Agents against the best hand-made scheduler, task by task."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from laes_gym.results.figures import Comparison
from laes_gym.results.intervals import Interval


class Leads:
    """`by_task` has the results of each task; `hand_made` names the schedulers to beat."""

    def __init__(self, by_task: Mapping[str, Comparison], hand_made: Sequence[str]) -> None:
        self.by_task, self.hand_made = by_task, list(hand_made)
        self.agents = list(dict.fromkeys(name for it in by_task.values() for name in it))

    def best(self, task: str) -> str:
        """The hand-made scheduler with the greatest mean reward on this task."""
        return max(self.hand_made, key=lambda name: self.by_task[task][name].reward.mean())

    def lead(self, task: str, agent: str) -> Interval:
        return self.by_task[task].difference(agent, self.best(task))

    def tasks_of(self, agent: str) -> Iterator[str]:
        return (task for task, results in self.by_task.items() if agent in results)

    def record(self, agent: str) -> tuple[int, int, int]:
        """Wins, ties and losses. It is a tie where the interval of the lead holds 0."""
        leads = (self.lead(task, agent) for task in self.tasks_of(agent))
        signs = Counter(int(lead.low > 0) - int(lead.high < 0) for lead in leads)
        return signs[1], signs[0], signs[-1]

"""Each agent's lead over the best hand-made scheduler, a row for each task."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from laes_gym.envs.tasks import short_name
from laes_gym.plotting import style
from laes_gym.plotting.looks import Looks
from laes_gym.results import tables
from laes_gym.results.leads import Leads

_FURTHEST_BEHIND = -0.1  # A lead below it is drawn at the edge, so that the rest can be read.


def draw_leads(axes: Axes, leads: Leads, looks: Looks) -> None:
    tasks = list(leads.by_task)
    handles = []
    figure: Any = axes.figure
    figure.set_figheight(1.6 + len(tasks) * max(0.3, 0.06 * len(leads.agents)))
    for index, agent in enumerate(leads.agents):
        played = list(leads.tasks_of(agent))
        mean, low, _ = np.array([leads.lead(task, agent) for task in played]).T
        rows = np.array([tasks.index(task) for task in played]) - 0.4
        rows += 0.8 * (index + 0.5) / len(leads.agents)
        look = looks.point(index, agent, elinewidth=0.8)
        near = mean >= _FURTHEST_BEHIND
        error = np.nan_to_num(mean - low)[near]
        handles.append(axes.errorbar(mean[near], rows[near], xerr=error, **look))
        at_edge = np.full((~near).sum(), 1.08 * _FURTHEST_BEHIND)
        axes.plot(at_edge, rows[~near], **looks.point(index, agent, fillstyle="none"))
    for row in range(0, len(tasks), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", zorder=0)
    axes.axvline(0, color="#777777", linewidth=0.8)
    style.plain_numbers(axes.xaxis)
    axes.set_yticks(range(len(tasks)), list(map(short_name, tasks)))
    axes.grid(False, axis="y")
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    axes.set_xlabel(f"lead over the best hand-made scheduler (hollow: below {_FURTHEST_BEHIND})")
    every = leads.by_task.values()
    labels = [looks.label(agent, tables.common_label(every, agent)) for agent in leads.agents]
    style.legend(axes, handles, labels)

"""Regret against mean age: a line for each family of agents, a point for each other agent."""

import numpy as np
from matplotlib.axes import Axes

from laes_gym.plotting import style
from laes_gym.results import tables
from laes_gym.results.metrics import Comparison

_LEAST_SWEPT = 3  # Fewer agents of a family are drawn as points.


def _knob(results: Comparison, name: str) -> tuple[str, float]:
    about = results[name].about
    return about["knob"], about[about["knob"]]


def families(results: Comparison) -> dict[str, list[str]]:
    """The agents of each family whose knob was swept, in the knob's order.

    A sweep of ours names its agents by their knob, as in "laes:eta=30". Beside such agents, one
    with a name of the user's own stands alone, so that it keeps that name.
    """
    members: dict[str, list[str]] = {}
    for name, agent in results.items():
        if "family" in agent.about and "note" not in agent.about:
            members.setdefault(agent.about["family"], []).append(name)
    swept = {}
    for family, names in members.items():
        by_knob = [name for name in names if f":{_knob(results, name)[0]}=" in name]
        on_line = by_knob if len(by_knob) >= _LEAST_SWEPT else names
        if len(on_line) >= _LEAST_SWEPT:
            swept[family] = sorted(on_line, key=lambda name: _knob(results, name))
    return swept


def draw_frontier(axes: Axes, results: Comparison) -> None:
    swept = families(results)
    alone = [name for name in results if not any(name in names for names in swept.values())]
    series = {**swept, **{tables.label(results, name): [name] for name in alone}}
    handles = []
    for index, names in enumerate(series.values()):
        age, regret = (
            np.array([results.interval(name, figure) for name in names]).T
            for figure in ("mean_age", "regret")
        )
        look = style.point(index) | (
            style.line(index) if names[1:] else {"ls": "", "markersize": 7}
        )
        errors = (np.nan_to_num(figure[2] - figure[0]) for figure in (regret, age))
        handles.append(axes.errorbar(age[0], regret[0], *errors, elinewidth=0.8, **look))
        if index == 0 and names[1:]:
            for place in range(len(names) - 1, -1, -3):
                knob = "{} {:g}".format(*_knob(results, names[place]))
                where = age[0, place], regret[0, place]
                axes.annotate(knob, where, (4, 3), textcoords="offset points", fontsize=7)
    for axis, figure, label in (
        (axes.xaxis, "mean_age", style.with_unit(tables.title_of(results, "mean_age"))),
        (axes.yaxis, "regret", "regret"),
    ):
        if all(results.interval(name, figure).mean > 0 for name in results):
            axes.set(**{f"{axis.axis_name}scale": "log"})
            label += ", log scale"
        axis.set_label_text(label)
        style.plain_numbers(axis)
    style.legend(axes, handles, list(series))

"""Regret against mean age: a line for each family of agents, a point for each other agent."""

import numbers
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from laes_gym.plotting import style
from laes_gym.plotting.looks import Looks
from laes_gym.results import tables
from laes_gym.results.metrics import Comparison

# Our own schedulers have these unless they are told otherwise, so a label leaves them out.
_USUAL = ("ucb", "random")


class Family(NamedTuple):
    """Agents of one class that differ in one parameter, in its order."""

    kind: str
    parameter: str
    members: list[str]


def _candidates(results: Comparison) -> Iterator[Family]:
    """For each parameter of each class, the agents that agree in all else."""
    groups: dict[tuple[str, str, str], list[str]] = {}
    for name, agent in results.items():
        facts = agent.facts
        for parameter, value in facts.arguments.items():
            is_swept = isinstance(value, numbers.Real) and not facts.tuned
            if is_swept and not facts.links_shuffled:
                others = repr({**facts.arguments, parameter: facts.oracle})
                groups.setdefault((facts.kind, parameter, others), []).append(name)
    for (kind, parameter, _), names in groups.items():
        # `frontier` names its own agents as in "laes:eta=30". Beside those, a user's stands alone.
        ours = [name for name in names if f":{parameter}=" in name]
        members = ours if len(ours) > 1 else names
        values = {name: results[name].facts.arguments[parameter] for name in members}
        if 1 < len(values) == len(set(values.values())):
            yield Family(kind, parameter, sorted(values, key=values.__getitem__))


def _label(results: Comparison, family: Family, every: list[Family]) -> str:
    """The class, and the arguments that tell this family from others of that class."""
    own = results[family.members[0]].facts.arguments
    siblings = [
        results[other.members[0]].facts.arguments for other in every if other.kind == family.kind
    ]
    telling = [
        value if isinstance(value, str) else f"{name}={value}"
        for name, value in own.items()
        if name != family.parameter
        and value not in _USUAL
        and any(arguments.get(name) != value for arguments in siblings)
    ]
    return f"{family.kind} ({', '.join(telling)})" if telling else family.kind


def families(results: Comparison) -> dict[str, Family]:
    """By their labels. An agent is in one at most, the largest."""
    chosen: list[Family] = []
    for family in sorted(_candidates(results), key=lambda candidate: -len(candidate.members)):
        if not any(set(family.members) & set(other.members) for other in chosen):
            chosen.append(family)
    chosen.sort(key=lambda family: list(results).index(family.members[0]))
    by_label: dict[str, Family] = {}
    for family in chosen:
        label = _label(results, family, chosen)
        by_label[f"{label} from {family.members[0]}" if label in by_label else label] = family
    return by_label


def _annotate(axes: Axes, results: Comparison, family: Family) -> None:
    """The parameter's value beside every third point, from the last."""
    for name in family.members[::-3]:
        text = f"{family.parameter} {results[name].facts.arguments[family.parameter]:g}"
        where = results.interval(name, "mean_age").mean, results.interval(name, "regret").mean
        axes.annotate(text, where, (4, 3), textcoords="offset points", fontsize=7)


def draw_frontier(axes: Axes, results: Comparison, looks: Looks) -> None:
    swept = families(results)
    series = [(label, family.members) for label, family in swept.items()]
    joined = {name for _, names in series for name in names}
    series += [(name, [name]) for name in results if name not in joined]
    handles = []
    labels = []
    for index, (title, names) in enumerate(series):
        age, regret = (
            np.array([results.interval(name, metric) for name in names]).T
            for metric in ("mean_age", "regret")
        )
        styled = next((name for name in (title, *names) if name in looks), title)
        look = looks.line(index, styled) if names[1:] else looks.point(index, styled, markersize=7)
        errors = (np.nan_to_num(high - mean) for mean, _, high in (regret, age))
        handles.append(axes.errorbar(age[0], regret[0], *errors, elinewidth=0.8, **look))
        marks = tables.label(results, names[0]).removeprefix(names[0])
        labels.append(looks.label(title, title + marks))
    for family in list(swept.values())[:1]:
        _annotate(axes, results, family)
    for axis, metric, label in (
        (axes.xaxis, "mean_age", style.with_unit(tables.title_of(results, "mean_age"))),
        (axes.yaxis, "regret", "regret"),
    ):
        if all(results.interval(name, metric).mean > 0 for name in results):
            axes.set(**{f"{axis.axis_name}scale": "log"})
            label += ", log scale"
        axis.set_label_text(label)
        style.plain_numbers(axis)
    style.legend(axes, handles, labels)

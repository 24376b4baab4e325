"""The trade-off between regret and age: each family of schedulers, with its knob swept."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from laes_agents.schedulers.laes import LAES
from laes_agents.schedulers.ucb import UCB
from laes_agents.schedulers.whittle import Whittle
from laes_gym import LaesError, Results, evaluate, theory
from laes_gym.results import tables as reports
from laes_gym.storage import PathLike
from laes_gym.toolkit import EnvLike, checks

BASELINES = ("laes", "whittle", "ucb")
ETAS = (0, 5, 10, 20, 30, 50, 70, 100, 140, 200, 300, 500, 1000)
_PENALTIES = (1, 0.03, 0.01, 3e-3, 1e-3, 5e-4, 2.5e-4, 1e-4, 3e-5, 1e-5)
_ESTIMATES = ("mean", "thompson")


def frontier(
    env: EnvLike,
    agents: Mapping[str, object] | None = None,
    *,
    baselines: Sequence[str] = BASELINES,
    etas: Sequence[float] = ETAS,
    **options: Any,
) -> Results:
    """Trace the trade-off between regret and age: LAES at each eta, and Whittle at each penalty.

    Args:
        env: The env to evaluate on.
        agents: Further agents. Those of one class that differ in one parameter are joined into a
            line, and any other is a point.
        baselines: Which of ours to show.
        etas: The values of eta to sweep.
        options: Those of `evaluate`.

    Returns:
        The results. Their `plot` draws regret against mean age.

    Example:
        >>> results = laes_agents.frontier(gym.make("LAES-v0"), runs=5)
        >>> results.plot(metric="frontier").axes[0].get_ylabel()
        'regret, log scale'
    """
    names = [baselines] if isinstance(baselines, str) else baselines
    wanted = [checks.one_of("baseline", name, BASELINES) for name in names]
    ours: dict[str, Any] = {}
    if "laes" in wanted:
        for eta in sorted(checks.non_negative("eta", eta) for eta in etas):
            ours[f"laes:eta={eta:g}"] = LAES(env, eta)
    if "whittle" in wanted:
        for estimate, penalty in itertools.product(_ESTIMATES, _PENALTIES):
            name = f"whittle:age_penalty={penalty:g},estimate={estimate}"
            ours[name] = Whittle(env, penalty, estimate=estimate)
    if "ucb" in wanted:
        ours["ucb"] = UCB(env)
    return evaluate(env, {**ours, **(agents or {})}, **options)


def frontier_table(results: Results) -> str:
    metrics = ("mean_age", "regret")
    rows = [
        [reports.label(results, name), *(str(results.interval(name, metric)) for metric in metrics)]
        for name in results
    ]
    return reports.framed(results, ["agent", "mean age", "regret"], rows).text()


def which_eta(results: Results, most_age: float) -> str:
    """The greatest swept eta whose whole interval is under the age, and Proposition 1's."""
    ages = {
        agent.about["eta"]: results.interval(name, "mean_age")
        for name, agent in results.items()
        if agent.about["kind"] == LAES.__name__ and agent.about["estimate"] == "ucb"
    }
    under = [eta for eta, age in ages.items() if max(age.mean, age.high) <= most_age]
    if under:
        best = max(under)
        measured = f"eta = {best:g} keeps mean age under {most_age:g} (it has {ages[best]})"
        if above := [eta for eta in ages if eta > best]:
            measured += f"; the next swept, eta = {min(above):g}, has {ages[min(above)]}"
    else:
        least = min(ages, key=lambda eta: ages[eta].mean)
        measured = f"no eta keeps mean age under {most_age:g}; eta = {least:g} has {ages[least]}"
    try:
        at_zero = theory.age_bound(results.settings.network, 0)
    except LaesError as error:
        return f"Measured: {measured}.\n{error}"
    proved = f"for any eta up to {most_age / at_zero - 1:.3g}"
    if most_age < at_zero:
        proved = f"for no eta: its bound is {at_zero:,.0f} at eta = 0"
    return f"Measured: {measured}.\nProposition 1 guarantees it {proved}."


def draw(results: Results, out: PathLike, overwrite: bool) -> list[Path]:
    from laes_gym.results.plots.saving import save_charts

    return save_charts(results, out, overwrite)

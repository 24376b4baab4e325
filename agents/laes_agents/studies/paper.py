"""The experiment of the paper's Section V, and its metrics beside its bounds."""

from collections.abc import Callable, Iterator
from typing import Any

from laes_agents.schedulers.laes import LAES
from laes_agents.schedulers.ucb import UCB
from laes_gym import LaesError, Results, evaluate, theory
from laes_gym.results import tables as reports
from laes_gym.storage import Claim, PathLike, Work, claimed, picture_files
from laes_gym.toolkit import EnvLike, Scheduler, Settings

NETWORKS = ("nonfading", "fading")
ETAS = (0, 10, 50, 100, 200)
_FIGURES = ("regret", "delivery_ratio", "mean_age")


def paper_agents(env: EnvLike) -> dict[str, Scheduler]:
    return {"UCB": UCB(env), **{f"LAES {eta}": LAES(env, eta) for eta in ETAS}}


def _bound(bound: Callable[..., float], *arguments: object) -> str:
    try:
        return f"{bound(*arguments):,.0f}"
    except LaesError:
        return "none"


def _table(results: Results) -> str:
    network = results.settings.network
    rows = []
    for name, agent in results.items():
        eta = agent.about.get("eta")
        ratios = results.interval(name, "delivery_ratio")
        rows.append(
            [
                name,
                str(results.interval(name, "regret")),
                _bound(theory.regret_bound, network, eta, results.settings.horizon),
                str(results.interval(name, "mean_age")),
                _bound(theory.age_bound, network, eta),
                f"{ratios.mean[0]:.3f}",
            ]
        )
    header = ["agent", "regret", "Proposition 2", "mean age", "Proposition 1", "link 0's ratio"]
    remark = (
        f"Remark 3's bound on mean age, for any eta: {_bound(theory.fading_age_bound, network)}."
    )
    return f"{reports.framed(results, header, rows).text()} {remark}"


def reproduce(
    out: PathLike, horizon: int, runs: int, seed: int, overwrite: bool, **options: Any
) -> Iterator[str]:
    """Run both networks and draw the six plots; give each table as it is ready."""
    from laes_gym.results.plots.saving import save_charts

    envs = {network: Settings(network, horizon) for network in NETWORKS}
    claim = Claim(Work.PAPER, {"horizon": horizon, "seed": seed}, {"runs": runs})
    names = [f"{network}_{kind}" for network in NETWORKS for kind in _FIGURES]
    with claimed(out, claim, picture_files(*names), overwrite, parts=NETWORKS) as folder:
        for network, env in envs.items():
            place = folder.path / network
            results = evaluate(env, paper_agents(env), runs, seed, out=place, **options)
            yield _table(results)
            save_charts(results, folder.path, True, _FIGURES, prefix=f"{network}_")

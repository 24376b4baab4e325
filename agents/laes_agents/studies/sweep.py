"""One evaluation for each value of a parameter."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from laes_agents.studies.env_modes import Build, built, checked_builds
from laes_agents.studies.points import Point, draw_into, evaluate_each, folder_for
from laes_gym import LaesError
from laes_gym.base.functions import parameters_of
from laes_gym.results.sweep import (
    SweepResults,
    folder_names,
    index_digest,
    refuse_to_drop_values,
    write_index,
)
from laes_gym.simulator.settings import settings_of
from laes_gym.storage import SWEEP_FILES, Claim, PathLike, Work
from laes_gym.toolkit import EnvLike, checks


def sweep(
    make_env: Callable[[Any], EnvLike],
    values: Iterable[object],
    agents: Mapping[str, Build],
    runs: int = 100,
    seed: int | None = None,
    workers: int = 1,
    *,
    warmup: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: object,
) -> SweepResults:
    """Evaluate agents on `make_env(value)` for each value, for a plot of a metric against it.

    Args:
        make_env: A function from a value to an env. The name of its parameter labels the axis.
        values: Such as numbers of links, arrival rates or penalties.
        agents: Names, and functions from an env to an agent. One may give a list, of an agent's
            training seeds, or None to leave that value out.
        options: Such as `cluster` and `tails`. These and the rest are as for `evaluate`.

    Returns:
        Each value's `Results`. It prints as one table, and has `plot`, `to_latex` and `save`.

    Example:
        >>> def make_env(links):
        ...     return gym.make("LAES-v0", network=laes_gym.Network(channels=[1] * links))
        >>> results = laes_agents.sweep(make_env, [3, 5], {"greedy": laes_agents.MaxAgeFirst})
        >>> round(results[5].interval("greedy", "weighted_age").mean, 1)
        3.0
    """
    builds = checked_builds(agents)
    parts = folder_names(values)
    if not callable(make_env) or not builds:
        raise LaesError("sweep needs a function from a value to an env, and one agent at least.")

    def build_point(value: Hashable) -> Point:
        env = make_env(value)
        settings_of(env)  # A fault of the env's is not blamed on an agent.
        return Point(env, {name: built(name, build, env) for name, build in builds.items()})

    options |= {"runs": runs, "seed": seed, "workers": workers, "warmup": warmup}
    claim = Claim(Work.SWEEP, {"seed": 0 if seed is None else checks.whole("seed", seed, 0)}, {})
    with folder_for(out, claim, SWEEP_FILES, overwrite, list(parts.values())) as folder:
        if folder:
            refuse_to_drop_values(folder.path, parts.values())
        by_value = evaluate_each(
            "The sweep", parts, build_point, builds, folder, progress, **options
        )
        results = SweepResults(by_value, next(iter(parameters_of(make_env)), "value"))
        if folder:
            folder.digest = index_digest(results)
            write_index(results, folder.path)
    if folder:
        draw_into(folder.path, results.plot)
    return results

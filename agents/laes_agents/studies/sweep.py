"""One evaluation for each value of a parameter."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from laes_agents.studies.env_modes import Build, built, check_all_played, checked_builds
from laes_gym import LaesError, evaluate
from laes_gym.base.functions import parameters_of
from laes_gym.base.terminal import progress_bar
from laes_gym.results.sweep import SWEEP_FILE, SweepResults, folder_names, write_index
from laes_gym.simulator.settings import settings_of
from laes_gym.storage.archive import PathLike
from laes_gym.storage.folders import Claim, claimed
from laes_gym.storage.ownership import picture_files


def _folder_names(values: Any) -> dict[Any, str]:
    """Each value, and the name of the folder for its results."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    listed = [it.item() if isinstance(it, np.generic) else it for it in values] if is_list else []
    try:
        distinct = len(set(listed))
    except TypeError:  # Such as a list inside a tuple.
        distinct = 0
    if not distinct:
        raise LaesError(
            f"values must be a list of numbers, names or tuples of those; got {values!r}."
        )
    if distinct < len(listed):
        raise LaesError(f"The values {listed!r} are not all different. Give each once.")
    return dict(zip(listed, folder_names(listed), strict=True))


def sweep(
    make_env: Callable[[Any], Any],
    values: Iterable[Any],
    agents: Mapping[str, Build],
    runs: int = 100,
    seed: int = 0,
    workers: int = 1,
    *,
    warmup: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> SweepResults:
    """Evaluate agents on `make_env(value)` for each value, for a plot of a metric against it.

    Args:
        make_env: A function from a value to an env. The name of its parameter labels the axis.
        values: Such as numbers of links, arrival rates or penalties.
        agents: Names, and functions from an env to an agent. One may give a list, of an agent's
            training seeds, or None to leave that value out.
        options: `cluster` and `deterministic`. These and the rest are as for `evaluate`.

    Returns:
        Each value's `Results`. It prints as one table, and has `plot`, `to_latex` and `save`.

    Example:
        >>> def make_env(links):
        ...     return gym.make("LAES-v0", network=laes_gym.Network(channels=[1] * links))
        >>> results = laes_agents.sweep(make_env, [3, 5], {"greedy": laes_agents.MaxAgeFirst})
        >>> round(results[5].interval("greedy", "weighted_age").mean, 1)
        3.0
    """
    builds, folders = checked_builds(agents), _folder_names(values)
    if not callable(make_env) or not builds:
        raise LaesError("sweep needs a function from a value to an env, and one agent at least.")
    envs = {value: make_env(value) for value in folders}
    for env in envs.values():
        settings_of(env)  # A mistake is reported before any work.
    by_value, folder = {}, None
    with contextlib.ExitStack() as stack:
        if out is not None:
            claim, parts = Claim("a sweep", {"seed": seed}, {}), list(folders.values())
            products = [*picture_files("sweep"), SWEEP_FILE]
            folder = stack.enter_context(claimed(out, claim, products, overwrite, parts)).path
        advance = stack.enter_context(progress_bar("The sweep", len(envs), progress))
        for value, env in envs.items():
            made = {name: built(name, build, env) for name, build in builds.items()}
            playing = {name: agent for name, agent in made.items() if agent is not None}
            place = folder / folders[value] if folder else None
            by_value[value] = evaluate(
                env,
                playing,
                runs,
                seed,
                workers,
                warmup=warmup,
                out=place,
                progress=progress,
                **options,
            )
            advance(1)
        check_all_played(builds, by_value)
        results = SweepResults(by_value, next(iter(parameters_of(make_env)), "value"))
        if folder:
            write_index(results, folder)
            results.plot(folder, overwrite=True)
    return results

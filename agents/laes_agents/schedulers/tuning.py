"""The search for the parameters with the best reward, on runs that no evaluation plays."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from laes_gym.toolkit import (
    TUNING,
    EnvLike,
    LaesError,
    Scheduler,
    Settings,
    Trials,
    Tuning,
    checks,
    keywords_taken,
    parameters_of,
    progress_bar,
)

Agent = TypeVar("Agent")

_FINER_STEPS = (2, 2**0.5, 2**0.25)
_MOST_POINTS = 10_000


def mark_as_tuned(agent: object, values: dict[str, Any], at_ends: tuple[str, ...] = ()) -> None:
    """Tables then show the values beside its name."""
    with contextlib.suppress(TypeError):  # A method, or an object with slots, takes no mark.
        vars(agent)[TUNING] = Tuning(values, at_ends)


def best_eta(settings: Settings, build: Callable[[Settings, float], Scheduler]) -> float:
    """Try 0 and factors of 4 about 1 / age_penalty, then finer steps about the best."""
    if not settings.network.has_values:
        return 0.0
    rewards: dict[float, float] = {}
    greedy = 1 / max(settings.age_penalty, 1e-6)
    coarse = [0, *(greedy * 4.0**power for power in range(-4, 2))]
    with progress_bar("Tuning eta", len(coarse) + 2 * len(_FINER_STEPS)) as advance:
        trials = Trials(settings)

        def best_with(etas: Iterable[float]) -> float:
            for eta in sorted({float(f"{eta:.3g}") for eta in etas} - set(rewards)):
                rewards[eta] = trials.reward(build(trials.settings, eta), advance)
            return max(rewards, key=rewards.__getitem__)

        best = best_with(coarse)
        for factor in _FINER_STEPS:
            best = best_with([best / factor, best * factor])
    return best


def _checked_grid(name: str, grid: Any) -> list[Any]:
    is_list = isinstance(grid, Iterable) and not isinstance(grid, str)
    values = list(itertools.islice(grid, _MOST_POINTS + 1)) if is_list else []
    if not values:
        raise LaesError(
            f"{name} must be a list of values to try, such as [1, 3, 10]; got {grid!r}."
        )
    return [value.tolist() if hasattr(value, "tolist") else value for value in values]


def _checked_grids(build: Callable[..., object], grids: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not callable(build) or not grids:
        raise LaesError(
            "tune needs a class or a function `build(env, **parameters)`, and values to try, as in "
            "tune(env, LAES, eta=[10, 30, 100])."
        )
    for name in set(grids) - set(keywords_taken(build, grids)):
        checks.one_of("parameter", name, list(parameters_of(build))[1:])
    checked = {name: _checked_grid(name, grid) for name, grid in grids.items()}
    if math.prod(map(len, checked.values())) > _MOST_POINTS:
        raise LaesError(
            f"These grids have over {_MOST_POINTS:,} points. Tune on coarser ones first, and then "
            "on finer ones around the best point."
        )
    return checked


def _is_at_end(value: object, grid: list[Any]) -> bool:
    are_numbers = all(type(point) in (int, float) for point in grid)
    return are_numbers and len(set(grid)) > 1 and value in (min(grid), max(grid))


def tune(env: EnvLike, build: Callable[..., Agent], **grids: Iterable[Any]) -> Agent:
    """The agent with the best reward over a grid, found on runs that no evaluation plays.

    Tables show its values as they show LAES's eta, and say if one is at its grid's end.

    Args:
        env: The env that the agent is to act in.
        build: A class or a function, which is called as `build(env, **parameters)`.
        grids: For each parameter, the values to try. Every combination is tried.

    Returns:
        The agent.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> laes_agents.tune(env, laes_agents.LAES, eta=[0, 30, 1000]).eta
        30.0
    """
    checked = _checked_grids(build, grids)
    points = [
        dict(zip(checked, point, strict=True)) for point in itertools.product(*checked.values())
    ]
    trials = Trials(env)
    with progress_bar("Tuning", len(points)) as advance:
        best = max(points, key=lambda point: trials.reward(build(env, **point), advance))
    agent = build(env, **best)
    mark_as_tuned(
        agent, best, tuple(name for name in best if _is_at_end(best[name], checked[name]))
    )
    return agent

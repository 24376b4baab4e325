"""The one loop of the suite and of a sweep: an evaluation at each of several points."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from laes_agents.studies.env_modes import Build
from laes_gym import LaesError, Results, evaluate
from laes_gym.storage import Claim, Folder, PathLike, claimed
from laes_gym.toolkit import EnvLike, progress_bar

Key = TypeVar("Key")


class Point(NamedTuple):
    """An env and its agents. An agent that is None sits this point out."""

    env: EnvLike
    agents: Mapping[str, object]


@contextlib.contextmanager
def folder_for(
    out: PathLike | None,
    claim: Claim,
    products: Sequence[str],
    overwrite: bool,
    parts: Sequence[str],
) -> Iterator[Folder | None]:
    """`claimed`, if there is an `out`."""
    if out is None:
        yield None
        return
    with claimed(out, claim, products, overwrite, parts) as folder:
        yield folder


def evaluate_each(
    title: str,
    parts: Mapping[Key, str],
    build_point: Callable[[Key], Point],
    users_builds: Mapping[str, Build],
    folder: Folder | None,
    progress: bool,
    **options: Any,
) -> dict[Key, Results]:
    """`parts` has the name of each point's folder, and `options` are those of `evaluate`.

    Each point is built just before it is played, as in a plain loop. So an agent may read a global
    that was set when its env was made.
    """
    by_key = {}
    with progress_bar(title, len(parts), progress) as advance:
        for key, part in parts.items():
            env, agents = build_point(key)
            playing = {name: agent for name, agent in agents.items() if agent is not None}
            out = folder.path / part if folder else None
            by_key[key] = evaluate(env, playing, out=out, progress=progress, **options)
            advance(1)
    for name in users_builds:
        if not any(name in results for results in by_key.values()):
            raise LaesError(f"The function for {name!r} gave no agent. It must return one.")
    return by_key


def draw_into(folder: Path, plot: Callable[..., object]) -> None:
    """A chart that fails never costs the results."""
    try:
        plot(folder, overwrite=True)
    except Exception as error:
        warnings.warn(f"The results are saved, but their chart failed: {error}", stacklevel=3)

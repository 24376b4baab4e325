"""The ten tasks, with a user's agents beside the baselines."""

import contextlib
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym

from laes_agents.learned.loading import pretrained
from laes_agents.schedulers.laes import LAES, AgeBased
from laes_agents.schedulers.lookahead import Lookahead
from laes_agents.schedulers.references import RoundRobin
from laes_agents.schedulers.whittle import Whittle
from laes_agents.studies.entrants import Build, entrant
from laes_gym import LaesError, evaluate
from laes_gym.base.terminal import progress_bar
from laes_gym.envs.tasks import TASKS, short_name, task_id
from laes_gym.results.suite import PICTURE, SuiteResults
from laes_gym.storage.archive import PathLike
from laes_gym.storage.folders import Claim, claimed
from laes_gym.storage.ownership import picture_files

HAND_MADE: dict[str, Build] = {
    "age-based": AgeBased,
    "round robin": RoundRobin,
    "tuned LAES": LAES,
    "Whittle": Whittle,
    "Lookahead": Lookahead,
}


def task_ids(tasks: Iterable[str] | str | None) -> list[str]:
    names = TASKS if tasks is None else [tasks] if isinstance(tasks, str) else tasks
    if not (ids := list(dict.fromkeys(map(task_id, names)))):
        raise LaesError("tasks is empty. Name one at least, or leave it out for all ten.")
    return ids


def _checked(agents: Any) -> Mapping[str, Build]:
    if not isinstance(agents, Mapping) or not all(map(callable, agents.values())):
        raise LaesError(
            "Give names, and functions that build an agent from each task's env, such as "
            '{"mine": lambda env: MyAgent(env)}.'
        )
    return agents


def suite(
    agents: Mapping[str, Build] | None = None,
    tasks: Iterable[str] | None = None,
    runs: int = 200,
    seed: int = 0,
    workers: int = 1,
    *,
    action: str | None = None,
    observation: str | None = None,
    memory: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> SuiteResults:
    """Evaluate agents beside the hand-made schedulers and the shipped policy, on each task.

    Args:
        agents: Names, and functions from a task's env to an agent. One may give a list, of an
            agent's training seeds, or None to leave that task out.
        tasks: Ids, or names such as "blind". Default: all ten.
        action, observation, memory: The modes of the env that the functions get. Default: the
            task's own, or else the first in which the agent can play.
        options: `cluster` and `deterministic`. These and the rest are as for `evaluate`.
    """
    builds, ids = _checked({} if agents is None else agents), task_ids(tasks)
    modes = {"action": action, "observation": observation, "memory": memory}
    # A user's agent keeps its name, even where a baseline has it.
    named = {it: f"{it} (built in)" if it in builds else it for it in (*HAND_MADE, "pretrained")}
    by_task, folder = {}, None
    with contextlib.ExitStack() as stack:
        if out is not None:
            claim, parts = Claim("the suite", {"seed": seed}, {}), list(map(short_name, ids))
            pictures = picture_files(PICTURE)
            folder = stack.enter_context(claimed(out, claim, pictures, overwrite, parts)).path
        advance = stack.enter_context(progress_bar("The suite", len(ids), progress))
        for task in ids:
            make_env = functools.partial(gym.make, task)
            own = {name: entrant(name, build, make_env, modes) for name, build in builds.items()}
            env = make_env()
            playing = {named[name]: build(env) for name, build in HAND_MADE.items()}
            playing[named["pretrained"]] = pretrained(env)
            playing |= {name: agent for name, agent in own.items() if agent is not None}
            place = folder / short_name(task) if folder else None
            by_task[task] = evaluate(
                env, playing, runs, seed, workers, out=place, progress=progress, **options
            )
            advance(1)
        for name in builds:
            if not any(name in results for results in by_task.values()):
                raise LaesError(f"The function for {name!r} gave no agent. It must return one.")
        results = SuiteResults(by_task, [named[name] for name in HAND_MADE])
        if folder:
            results.plot(folder, overwrite=True)
    return results

"""The suite's tasks, with a user's agents beside the baselines."""

import functools
from collections.abc import Iterable, Mapping

import gymnasium as gym

from laes_agents.learned.loading import pretrained
from laes_agents.schedulers.laes import LAES, AgeBased
from laes_agents.schedulers.lookahead import Lookahead
from laes_agents.schedulers.randomized import MaxWeight
from laes_agents.schedulers.references import RoundRobin
from laes_agents.schedulers.tuned_indices import HarvestIndex, WakeupIndex
from laes_agents.schedulers.whittle import Whittle
from laes_agents.studies.env_modes import (
    Build,
    build_in_fitting_modes,
    checked_builds,
)
from laes_agents.studies.points import Point, draw_into, evaluate_each, folder_for
from laes_gym import LaesError
from laes_gym.envs.tasks import ALL_TASKS, TASKS, short_name, task_id
from laes_gym.results.suite import PICTURE, SuiteResults
from laes_gym.storage import Claim, PathLike, Work, picture_files
from laes_gym.toolkit import checks

HAND_MADE: dict[str, Build] = {
    "age-based": AgeBased,
    "round robin": RoundRobin,
    "tuned LAES": LAES,
    "Whittle": Whittle,
    "Lookahead": Lookahead,
}


# On these tasks, which the shipped policy was not trained for, these rivals stand in its place.
_SPECIALISTS: dict[str, dict[str, Build]] = {
    "LAES-Harvest-v0": {"tuned index": HarvestIndex},
    "LAES-Wakeup-v0": {"tuned index": WakeupIndex},
    "LAES-Age-v0": {"Max-Weight": MaxWeight},
}


def task_ids(tasks: Iterable[str] | str | None) -> list[str]:
    if tasks is None:
        tasks = TASKS
    names = [tasks] if isinstance(tasks, str) else tasks
    groups = (ALL_TASKS if str(name).lower() == "all" else [task_id(name)] for name in names)
    if not (ids := list(dict.fromkeys(task for group in groups for task in group))):
        raise LaesError("tasks is empty. Name one at least, or leave it out for the usual ten.")
    return ids


def suite(
    agents: Mapping[str, Build] | None = None,
    tasks: Iterable[str] | str | None = None,
    runs: int = 200,
    seed: int | None = None,
    workers: int = 1,
    *,
    action: str | None = None,
    observation: str | None = None,
    memory: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: object,
) -> SuiteResults:
    """Evaluate agents beside the hand-made schedulers and the shipped policy, on each task.

    Args:
        agents: Names, and functions from a task's env to an agent. One may give a list, of an
            agent's training seeds, or None to leave that task out.
        tasks: Ids, or names such as "blind", or "all" for thirteen. Default: the first ten.
        action, observation, memory: The modes of the env that the functions get. Default: the
            task's own, or else the first in which the agent can play.
        options: Such as `cluster` and `tails`. These and the rest are as for `evaluate`.

    Returns:
        Each task's `Results` by its id. It prints as one table, and has `score` and `plot`.

    Example:
        >>> results = laes_agents.suite({"mine": laes_agents.MaxAgeFirst}, ["random"], runs=10)
        >>> results.score("round robin").mean
        0.0
    """
    builds = checked_builds({} if agents is None else agents)
    parts = {task: short_name(task) for task in task_ids(tasks)}
    modes = {"action": action, "observation": observation, "memory": memory}

    def named(baseline: str) -> str:
        """A user's agent keeps its name, even where a baseline has it."""
        return f"{baseline} (built in)" if baseline in builds else baseline

    def build_point(task: str) -> Point:
        make_env = functools.partial(gym.make, task)
        users = {
            name: build_in_fitting_modes(name, build, make_env, modes, ALL_TASKS[task]["action"])
            for name, build in builds.items()
        }
        env = make_env()
        rivals = HAND_MADE | _SPECIALISTS.get(task, {"pretrained": pretrained})
        return Point(env, {named(name): build(env) for name, build in rivals.items()} | users)

    options |= {"runs": runs, "seed": seed, "workers": workers}
    claim = Claim(Work.SUITE, {"seed": 0 if seed is None else checks.whole("seed", seed, 0)}, {})
    with folder_for(out, claim, picture_files(PICTURE), overwrite, list(parts.values())) as folder:
        by_task = evaluate_each(
            "The suite", parts, build_point, builds, folder, progress, **options
        )
    hand_made = [*HAND_MADE, *(name for rivals in _SPECIALISTS.values() for name in rivals)]
    results = SuiteResults(by_task, list(map(named, hand_made)), named("round robin"))
    if folder:
        draw_into(folder.path, results.plot)
    return results

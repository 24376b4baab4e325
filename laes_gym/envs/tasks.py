"""The registered ids: `LAES-v0`, and the tasks of the suite."""

from typing import Any

import gymnasium

from laes_gym.base import checks
from laes_gym.base.version import ENV_ID
from laes_gym.network.named import NetworkLike


def _task(network: str, **changes: object) -> dict[str, Any]:
    return {"network": network, "action": "priority", **changes}


# Each id's arguments. They are fixed for good.
TASKS = {
    "LAES-Random-v0": _task("random"),
    "LAES-Large-v0": _task("large"),
    "LAES-Hidden-v0": _task("hidden"),
    "LAES-Bursty-v0": _task("bursty"),
    "LAES-Blind-v0": _task("blind"),
    "LAES-Drifting-v0": _task("drifting"),
    "LAES-Urgent-v0": _task("weighted", age_cost="quadratic", age_penalty=0.001),
    "LAES-Sporadic-v0": _task("sporadic"),
    "LAES-Mesh-v0": _task("mesh"),
    "LAES-Hubs-v0": _task("hubs"),
}


# `TASKS` are the suite's default.
ALL_TASKS = TASKS | {
    f"LAES-{name}-v0": _task(name.lower(), action="weight") for name in ("Harvest", "Wakeup", "Age")
}


def short_name(task: str) -> str:
    """ "Blind" for "LAES-Blind-v0"."""
    return task.split("-")[1]


def task_id(name: object) -> str:
    """A task's id, from that id or its short name in any letter case."""
    spellings = {
        spelling.lower(): task for task in ALL_TASKS for spelling in (task, short_name(task))
    }
    return spellings[checks.one_of("task", str(name).lower(), spellings)]


def env_arguments(network: NetworkLike | None, **changes: object) -> dict[str, Any]:
    """The env's arguments, where `network` may be a task's id too. One that is None is left out."""
    is_task = str(network).lower() in (*map(str.lower, ALL_TASKS), "urgent")
    arguments = ALL_TASKS[task_id(network)] if is_task else {"network": network}
    return arguments | {name: value for name, value in changes.items() if value is not None}


def register() -> None:
    # The env checks the order of calls and every action itself, so Gymnasium's wrappers for that
    # would only slow it down and hide `action_masks`. Saved specs name these entry points.
    for name, arguments in {ENV_ID: {}, **ALL_TASKS}.items():
        gymnasium.register(
            name,
            entry_point="laes_gym.envs.single:LaesEnv",
            vector_entry_point="laes_gym.envs.vector:LaesVectorEnv",
            order_enforce=False,
            disable_env_checker=True,
            kwargs=arguments,
        )

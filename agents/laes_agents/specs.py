"""Agents by name, as `--agent` takes them: `ucb`, `laes:eta=30,ties=first`, or a file's path."""

import contextlib
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from laes_agents.learned.loading import MODEL_ENDINGS, load, pretrained, read_zip
from laes_agents.schedulers.laes import LAES, UCB, AgeBased
from laes_agents.schedulers.oracles import Optimal, WhittleOracle, ZeroRegret
from laes_agents.schedulers.references import Random, RoundRobin
from laes_agents.schedulers.whittle import Whittle
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.evaluation.predictors import modes_of
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.storage.archive import PathLike, writable_folder

AGENTS: dict[str, Callable[..., Scheduler]] = {
    "laes": LAES,
    "ucb": UCB,
    "age-based": AgeBased,
    "whittle": Whittle,
    "pretrained": pretrained,
    "random": Random,
    "round-robin": RoundRobin,
    "zero-regret": ZeroRegret,
    "whittle-oracle": WhittleOracle,
    "optimal": Optimal,
}
_ALIASES = {"age": "age-based", "agebased": "age-based", "roundrobin": "round-robin"}


def _name(spec: str) -> str:
    name = spec.partition(":")[0].strip().lower().replace("_", "-")
    return _ALIASES.get(name, name)


def _is_path(spec: str) -> bool:
    if _name(spec) in AGENTS:
        return False
    exists = any(os.path.isfile(spec + ending) for ending in MODEL_ENDINGS)
    return exists or ("=" not in spec and bool(Path(spec).suffix or Path(spec).parent.name))


def _options(spec: str, allowed: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(None, spec.partition(":")[2].split(",")):
        key, equals, text = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not equals or key in options or not allowed:
            raise LaesError("options are key=value, each once, as in laes:eta=30,ties=first.")
        options[checks.one_of("option", key, allowed)] = text
        with contextlib.suppress(ValueError):
            options[key] = float(text)
    return options


def make(spec: str, env: Any) -> Any:
    """The agent that a name with options, or a file's path, stands for."""
    if _is_path(spec):
        return load(spec, env)
    build = AGENTS[checks.one_of("agent", _name(spec), AGENTS)]
    allowed = [name for name in inspect.signature(build).parameters if name not in ("env", "seed")]
    try:
        return build(env, **_options(spec, allowed))
    except LaesError as error:
        raise LaesError(f"In the agent {spec!r}: {error}") from None


def prepare(
    specs: Sequence[str], out: PathLike | None, **settings: Any
) -> tuple[Settings, dict[str, Any]]:
    """An env in the modes that any SB3 model among the agents needs, and the agents by name."""
    models = (read_zip(spec) for spec in specs if _is_path(spec))
    settings |= next((modes_of(model.model) for model in models if model), {"action": "priority"})
    env = Settings(**settings)
    for spec in specs:
        if not _is_path(spec):
            checks.one_of("agent", _name(spec), AGENTS)
    if out is not None:
        writable_folder(out)  # Before any eta is tuned.
    return env, {spec: make(spec, env) for spec in specs}

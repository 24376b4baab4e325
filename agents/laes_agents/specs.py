"""Agents as `--agent` takes them: `ucb`, `laes:eta=30`, a model's path, or `mine.py:build`."""

import contextlib
import functools
import glob
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from laes_agents.learned.loading import MODEL_ENDINGS, load, pretrained
from laes_agents.schedulers.laes import LAES, AgeBased
from laes_agents.schedulers.lookahead import Lookahead
from laes_agents.schedulers.oracles import Optimal, SolvedIndex, WhittleOracle, ZeroRegret
from laes_agents.schedulers.randomized import MaxWeight, StationaryRandomized
from laes_agents.schedulers.references import Aloha, MaxAgeFirst, Random, RoundRobin
from laes_agents.schedulers.ucb import LFG, UCB
from laes_agents.schedulers.whittle import Whittle
from laes_agents.studies.env_modes import Build, build_in_fitting_modes, usual_action, usual_modes
from laes_agents.user_code import imported
from laes_gym import LaesError, get_network
from laes_gym.base.functions import parameters_of
from laes_gym.envs.tasks import ALL_TASKS, env_arguments, short_name
from laes_gym.network.network import BaseNetwork
from laes_gym.storage import PathLike, writable_folder
from laes_gym.toolkit import AtMost, EnvLike, Scheduler, checks

AGENTS: dict[str, Callable[..., Scheduler]] = {
    "laes": LAES,
    "ucb": UCB,
    "age-based": AgeBased,
    "whittle": Whittle,
    "lookahead": Lookahead,
    "pretrained": pretrained,
    "random": Random,
    "round-robin": RoundRobin,
    "zero-regret": ZeroRegret,
    "whittle-oracle": WhittleOracle,
    "solved-index": SolvedIndex,
    "optimal": Optimal,
    "max-age-first": MaxAgeFirst,
    "stationary-randomized": StationaryRandomized,
    "max-weight": MaxWeight,
    "lfg": LFG,
    "aloha": Aloha,
}
_CODE = re.compile(r"(?P<module>.+\.py|[\w.]+):(?P<name>[^\W\d][\w.]*)")
_NAMED = re.compile(r"(?P<name>[^=:/\\]+)=(?P<spec>.+)")


def _name(spec: str) -> str:
    return spec.partition(":")[0].strip().lower().replace("_", "-")


def _exists(spec: str) -> bool:
    return any(os.path.exists(os.path.expanduser(spec) + ending) for ending in MODEL_ENDINGS)


def _is_path(spec: str) -> bool:
    return _exists(spec) or ("=" not in spec and bool(Path(spec).suffix or Path(spec).parent.name))


def _options(spec: str, allowed: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for option in filter(None, spec.partition(":")[2].split(",")):
        key, equals, text = (part.strip() for part in option.partition("="))
        key = key.replace("-", "_")
        if not equals or key in options or not allowed:
            raise LaesError("options are key=value, each once, as in laes:eta=30,ties=first.")
        options[checks.one_of("option", key, allowed)] = text
        with contextlib.suppress(ValueError):
            options[key] = int(text) if key == "version" else float(text)
    return options


def _built_in(spec: str, env: EnvLike) -> Scheduler:
    build = AGENTS[_name(spec)]
    allowed = [name for name in parameters_of(build) if name not in ("env", "seed")]
    try:
        return build(env, **_options(spec, allowed))
    except LaesError as error:
        raise LaesError(f"In the agent {spec!r}: {error}") from None


def _paths(pattern: str, task: str) -> list[str]:
    spellings = dict.fromkeys([task, short_name(task), short_name(task).lower()])
    patterns = (os.path.expanduser(pattern.replace("{task}", spelling)) for spelling in spellings)
    # Brackets are tried as they stand first, since a folder's name may have them.
    tried = (
        variant for expanded in patterns for variant in (expanded.replace("[", "[[]"), expanded)
    )
    return next(filter(None, (sorted(glob.glob(variant)) for variant in tried)), [])


def _models(pattern: str, trust: bool, env: Any) -> list[Any] | None:
    if not (paths := _paths(pattern, env.spec.id)):
        warnings.warn(
            f"No file matches {pattern} for the task {short_name(env.spec.id)}, so that agent is "
            "left out there.",
            stacklevel=2,
        )
    return [load(path, env, trust=trust) for path in paths] or None


def builder(spec: str, trust: bool = False) -> Build:
    """The function from an env to the agent that a spec stands for.

    A path with * stands for several training seeds, and {task} in it for each task's id or name.
    """
    if _name(spec) in AGENTS:
        return functools.partial(_built_in, spec)
    if code := _CODE.fullmatch(spec):
        return imported(code["module"], code["name"])
    if ("*" in spec or "{task}" in spec) and not _exists(spec):
        if not any(_paths(spec, task) for task in ALL_TASKS):
            raise LaesError(f"No file matches {spec}. Check the path.")
        return functools.partial(_models, spec, trust)
    if _is_path(spec):
        return functools.partial(load, spec, trust=trust)
    raise LaesError(
        f"Unknown agent {_name(spec)!r}. {checks.suggestion(_name(spec), AGENTS)} "
        "A model's path, or mine.py:build, will do too."
    )


def make(spec: str, env: EnvLike) -> object:
    return builder(spec)(env)


def _named(spec: str) -> tuple[str, str]:
    """NAME=SPEC gives an agent a name other than its spec."""
    named = None if _exists(spec) else _NAMED.fullmatch(spec)
    return (named["name"], named["spec"]) if named else (spec, spec)


def builders(specs: Sequence[str], trust: bool = False) -> dict[str, Build]:
    return {name: builder(spec, trust) for name, spec in map(_named, specs)}


def usual_agents(network: BaseNetwork, collisions: bool, action: str | None) -> list[str]:
    """The specs of the baselines that suit a network."""
    is_constrained = network.min_delivery is not None
    if network.has_values:
        suits = dict.fromkeys(["laes:eta=auto", "ucb", "age-based", "whittle", "lookahead"], True)
        suits["pretrained"] = network.rules.only_measure and not network.all_constraints
        suits["lfg"] = suits["max-weight"] = is_constrained
    else:
        suits = dict.fromkeys(["max-age-first", "max-weight", "whittle", "lookahead"], True)
        suits["stationary-randomized"] = (
            isinstance(network.interference, AtMost) and action != "priority"
        )
    return [spec for spec, is_used in (suits | {"aloha": collisions}).items() if is_used]


def prepare(
    specs: Sequence[str] | None,
    out: PathLike | None,
    modes: Mapping[str, Any],
    trust: bool = False,
    **settings: Any,
) -> tuple[Any, dict[str, Any]]:
    """The env, and the agents by name. Each plays in the modes that it needs.

    Without `specs`, the agents are the usual ones for the network.
    """
    settings = env_arguments(**settings)
    network = settings["network"] = get_network(settings["network"])
    collisions = settings.get("collisions", False)
    specs = usual_agents(network, collisions, modes.get("action")) if specs is None else specs
    make_env = functools.partial(gym.make, "LAES-v0", **settings)
    action = usual_action(network, collisions)
    env = make_env(**usual_modes(modes, action))
    builds = builders(specs, trust)
    agents = {}
    if out is not None:
        writable_folder(out)  # Before any eta is tuned.
    for name, spec in map(_named, specs):
        if _name(spec) in AGENTS:
            with contextlib.suppress(LaesError):  # Other modes may suit it.
                agents[name] = builds[name](env)
                continue
        agents[name] = build_in_fitting_modes(name, builds[name], make_env, modes, action)
        if agents[name] is None:
            raise LaesError(f"{spec} gave no agent for this env. It must return one.")
    return env, agents

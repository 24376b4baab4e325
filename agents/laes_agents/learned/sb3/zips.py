"""The policy in a Stable-Baselines3 zip, of any algorithm, with its normalisation."""

import copy
import json
import os
import pickle
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from laes_agents.learned.sb3.zoo import run_of
from laes_agents.user_code import also_search
from laes_gym import LaesError
from laes_gym.envs.layers import probe, wrapper_names
from laes_gym.evaluation import sb3
from laes_gym.evaluation.predictors import shapes_of
from laes_gym.simulator.settings import EnvLike
from laes_gym.storage.archive import PathLike, as_path

# By the package of a zip's policy, why it is not loaded here.
_NOT_LOADED = {
    "laes_agents.learned": "is a checkpoint. Let its training end, and load policy.npz.",
    "sbx": "is a model of SBX. Load it with SBX, as in sbx.PPO.load(path), and pass that model "
    "to evaluate.",
}


def _statistics_beside(path: Path) -> Path | None:
    # The second name is that of Stable-Baselines3's checkpoints.
    names = [
        f"{path.stem}_vecnormalize.pkl",
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", path.stem, count=1) + ".pkl",
        f"{path.stem}.pkl",
        "vecnormalize.pkl",
        "vec_normalize.pkl",
        f"{path.stem}/vecnormalize.pkl",
    ]
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def _normalizer(path: PathLike, space: object) -> tuple[VecNormalize, int]:
    """The statistics, and how many observations of their size the model sees at once."""
    try:
        normalizer = pickle.loads(as_path(path).read_bytes())
    except Exception as error:
        raise LaesError(
            f"Cannot read the statistics in {path} ({error}). Save them again."
        ) from error
    if isinstance(normalizer, VecNormalize):
        frames = max(1, sb3.width_of(space) // sb3.width_of(normalizer.observation_space))
        if shapes_of(normalizer.observation_space, frames) == shapes_of(space):
            return normalizer, frames
    raise LaesError(f"{path} is not this model's VecNormalize. Give the file saved with it.")


def _module_of_policy(path: Path) -> str:
    with zipfile.ZipFile(path) as zipped:
        return str(json.loads(zipped.read("data"))["policy_class"].get("__module__", ""))


def _check_wrappers(path: Path, trained_behind: Sequence[str], env: EnvLike) -> None:
    names = wrapper_names(env)
    for wrapper in trained_behind:
        text = (
            f"{path} was trained behind {wrapper}. Wrap the env so too, and give "
            "laes_gym.Wrapped(laes_agents.load(path, wrap(env)), wrap) to evaluate."
        )
        if not names:
            raise LaesError(text)
        if not any(name in wrapper for name in names):
            warnings.warn(f"This env has only {', '.join(names)}. {text}", stacklevel=4)


def _policy_and_data(path: Path) -> tuple[Any, dict[str, Any]]:
    data: Any
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    build = data["policy_class"]
    options = dict(data["policy_kwargs"])
    if data.get("use_sde"):
        options.setdefault("use_sde", True)
    schedule = [] if issubclass(build, ARSPolicy) else [lambda progress: 0.0]
    policy = build(data["observation_space"], data["action_space"], *schedule, **options)
    policy.load_state_dict(parameters["policy"])
    return policy, data


def _loaded(path: Path) -> tuple[Any, dict[str, Any]]:
    """The policy, and the model's attributes. Its class may be in a module of the user's."""
    try:
        module = _module_of_policy(path)
        reasons = (_NOT_LOADED[name] for name in _NOT_LOADED if f"{module}.".startswith(f"{name}."))
        if reason := next(reasons, None):
            raise LaesError(f"{path} {reason}")
        also_search(os.getcwd())
        return _policy_and_data(path)
    except LaesError:
        raise
    except ModuleNotFoundError as error:
        raise LaesError(
            f"{path} needs the module {error.name!r}, which is not found. Run this in the folder "
            "that holds it, or install it."
        ) from error
    except Exception as error:
        raise LaesError(
            f"{path} is cut off, damaged or not a Stable-Baselines3 model ({type(error).__name__}: "
            f"{error}). Copy it again from its source, or save it anew."
        ) from error


def read_model(
    path: Path, normalization: PathLike | Literal[False] | None, env: EnvLike
) -> sb3.Sb3Agent:
    """The env's own wrappers may do what those of the training did."""
    policy, data = _loaded(path)
    run = run_of(path)
    lost = ""
    _check_wrappers(path, run.wrappers if run else [], env)
    if run:
        usual = {"action": run.usual_action} if run.usual_action else {}
        attributes = vars(policy.action_space)
        attributes["laes_modes"] = usual | attributes.get("laes_modes", {}) | run.modes
    if normalization is None and run:
        normalization = run.statistics
    elif normalization is None and (data.get("_last_obs") is None or sb3.saw_normalised(data)):
        normalization = _statistics_beside(path)
        place = path.with_name(f"{path.stem}_vecnormalize.pkl")
        way_out = (
            f'Save the statistics with env.save("{place}"), or pass normalization=PATH; or '
            "normalization=False, if there were none."
        )
        lost = "" if normalization else sb3.lost_statistics(data, str(path), way_out)
    normalizer, frames = (
        _normalizer(normalization, policy.observation_space) if normalization else (None, 1)
    )
    frames = max(frames, run.frames if run else 1)
    seeds = sb3.training_seeds(data)
    agent = sb3.Sb3Agent(policy, normalizer, frames, seeds, lost, sb3.training_record(data))
    if lost and not any(map(sb3.has_negative, probe(copy.deepcopy(env)))):
        agent.refuse_plain_observations()
    return agent

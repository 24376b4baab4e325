"""The policy in a Stable-Baselines3 zip, of any algorithm, with its normalisation."""

import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any, Literal

from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from laes_agents.learned.zoo import run_of
from laes_gym import LaesError
from laes_gym.evaluation import sb3
from laes_gym.evaluation.predictors import shapes_of
from laes_gym.storage.archive import PathLike, as_path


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


def _statistics_needed(path: Path, data: dict[str, Any], is_wrapped: bool) -> Path | None:
    if data.get("_last_obs") is not None and not sb3.saw_normalised(data):
        return None
    statistics = _statistics_beside(path)
    if statistics is None and not is_wrapped:
        place = path.with_name(f"{path.stem}_vecnormalize.pkl")
        way_out = (
            f'Save the statistics with env.save("{place}"), or pass normalization=PATH; or '
            "normalization=False, if there were none."
        )
        sb3.refuse_if_normalised(data, str(path), way_out)
    return statistics


def _normalizer(path: PathLike, space: Any, frames: int) -> VecNormalize:
    try:
        normalizer = pickle.loads(as_path(path).read_bytes())
    except Exception as error:
        raise LaesError(
            f"Cannot read the statistics in {path} ({error}). Save them again."
        ) from error
    is_normalizer = isinstance(normalizer, VecNormalize)
    if not is_normalizer or shapes_of(normalizer.observation_space, frames) != shapes_of(space):
        raise LaesError(f"{path} is not this model's VecNormalize. Give the file saved with it.")
    return normalizer  # type: ignore[no-any-return]


def _is_checkpoint(path: Path) -> bool:
    with zipfile.ZipFile(path) as zipped:
        module = json.loads(zipped.read("data"))["policy_class"].get("__module__", "")
    return bool(module.startswith("laes_agents"))


def _policy_and_data(path: Path) -> tuple[Any, dict[str, Any]]:
    data: Any
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    build, options = data["policy_class"], dict(data["policy_kwargs"])
    if data.get("use_sde"):
        options.setdefault("use_sde", True)
    schedule = [] if issubclass(build, ARSPolicy) else [lambda progress: 0.0]
    policy = build(data["observation_space"], data["action_space"], *schedule, **options)
    policy.load_state_dict(parameters["policy"])
    return policy, data


def read_model(
    path: Path, normalization: PathLike | Literal[False] | None, *, is_wrapped: bool
) -> sb3.Sb3Agent:
    """With `is_wrapped`, the env's own wrappers may do what those of the training did."""
    try:
        found = None if _is_checkpoint(path) else _policy_and_data(path)
    except Exception as error:
        raise LaesError(
            f"{path} is cut off, damaged or not a Stable-Baselines3 model ({type(error).__name__}: "
            f"{error}). Copy it again from its source, or save it anew."
        ) from error
    if found is None:
        raise LaesError(f"{path} is a checkpoint. Let its training end, and load policy.npz.")
    (policy, data), run = found, run_of(path)
    if run and run.wrappers and not is_wrapped:
        raise LaesError(
            f"{path} was trained behind {run.wrappers[0]}. Wrap the env so too, and give "
            "laes_gym.Wrapped(laes_agents.load(path, wrap(env)), wrap) to evaluate."
        )
    if normalization is None:
        normalization = run.statistics if run else _statistics_needed(path, data, is_wrapped)
    frames, space = run.frames if run else 1, policy.observation_space
    normalizer = _normalizer(normalization, space, frames) if normalization else None
    return sb3.Sb3Agent(policy, normalizer, frames, sb3.training_seeds(data))

"""The policy in a Stable-Baselines3 zip, of any algorithm, with its normalisation."""

import pickle
import re
from pathlib import Path
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from laes_agents.learned.link_net import LinkActorCritic
from laes_gym import LaesError
from laes_gym.evaluation.predictors import Predictor
from laes_gym.storage.archive import PathLike


def _was_normalised(data: dict[str, Any]) -> bool:
    """The zip keeps the last observations as the model saw them, and ours are never below 0."""
    last = data.get("_last_obs")
    parts = last.values() if isinstance(last, dict) else [] if last is None else [last]
    return any((part < 0).any() for part in parts)


def _statistics_beside(path: Path) -> Path:
    # The second name is that of Stable-Baselines3's checkpoints, the last that of its Zoo.
    names = [
        f"{path.stem}_vecnormalize.pkl",
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", path.stem, count=1) + ".pkl",
        f"{path.stem}.pkl",
        "vecnormalize.pkl",
        "vec_normalize.pkl",
        f"{path.stem}/vecnormalize.pkl",
    ]
    for name in names:
        if (path.parent / name).is_file():
            return path.parent / name
    raise LaesError(
        f"{path} was trained on normalised observations, and its statistics are not beside it. "
        f'Save them with env.save("{path.parent / names[0]}"), or pass normalization=PATH.'
    )


def _normalizer(path: PathLike, space: spaces.Space[Any]) -> VecNormalize:
    try:
        normalizer = pickle.loads(Path(path).read_bytes())
    except Exception as error:
        raise LaesError(
            f"Cannot read the statistics in {path} ({error}). Save them again."
        ) from error
    if not isinstance(normalizer, VecNormalize) or normalizer.observation_space != space:
        raise LaesError(f"{path} is not this model's VecNormalize. Give the file saved with it.")
    return normalizer


def read_model(path: Path, normalization: PathLike | None) -> Predictor:
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        options = {"use_sde": True} if data.get("use_sde") else {}
        policy = data["policy_class"](
            data["observation_space"],
            data["action_space"],
            lambda progress: 0.0,
            **{**options, **data["policy_kwargs"]},
        )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise LaesError(
            f"{path} is cut off, damaged or not a Stable-Baselines3 model ({type(error).__name__}: "
            f"{error}). Copy it again from its source, or save it anew."
        ) from error
    if isinstance(policy, LinkActorCritic):
        raise LaesError(f"{path} is a checkpoint. Let its training end, and load policy.npz.")
    if normalization is None and _was_normalised(data):
        normalization = _statistics_beside(path)
    space = policy.observation_space
    return Predictor(policy, None if normalization is None else _normalizer(normalization, space))

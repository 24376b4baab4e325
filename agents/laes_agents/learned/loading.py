"""Agents from files: the shipped policy, saved policies and Stable-Baselines3's zips."""

import contextlib
import zipfile
from pathlib import Path
from typing import Any

from laes_agents.learned.link_policy import POLICY_FORMAT, POLICY_KIND, LinkPolicy
from laes_gym import LaesError
from laes_gym.base.errors import require_extra
from laes_gym.evaluation.predictors import Predictor
from laes_gym.simulator.settings import settings_of
from laes_gym.storage import archive

SHIPPED_POLICY = Path(__file__).with_name("pretrained-1.npz")
MODEL_ENDINGS = ("", ".zip", ".npz")


def require_rl() -> None:
    require_extra("rl", "stable_baselines3", "sb3_contrib")


def pretrained(env: Any, *, seed: int = 0) -> LinkPolicy:
    """The shipped RL policy, for any network. It needs no torch."""
    return read_policy(SHIPPED_POLICY, env, seed)


def read_policy(path: archive.PathLike, env: Any, seed: int = 0) -> LinkPolicy:
    with archive.reading(path, POLICY_KIND, POLICY_FORMAT) as stored:
        try:
            return LinkPolicy(env, stored["layers"], stored["training"], seed=seed)
        except LaesError as error:
            raise LaesError(f"{path}: {error}") from None


def model_file(path: archive.PathLike) -> Path:
    """The file at a path, which as in Stable-Baselines3 may leave out its ending."""
    for ending in MODEL_ENDINGS:
        if (file := Path(f"{path}{ending}")).is_file():
            return file
    raise LaesError(f"There is no file {path}. Give a saved policy (.npz) or an SB3 model (.zip).")


def read_zip(
    path: archive.PathLike, normalization: archive.PathLike | None = None
) -> Predictor | None:
    """The model in a Stable-Baselines3 zip, or None if the file is of another kind."""
    file, names = model_file(path), []
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as zipped:
        names = zipped.namelist()
    if "policy.pth" not in names and (names or file.suffix != ".zip"):
        return None
    require_rl()
    from laes_agents.learned.zips import read_model

    return read_model(file, normalization)


def load(path: archive.PathLike, env: Any, *, normalization: archive.PathLike | None = None) -> Any:
    """An agent for `env`, from a saved per-link policy or a Stable-Baselines3 zip.

    A zip and its statistics hold pickles, which can run code: load only files that you trust.

    Args:
        normalization: The file that `VecNormalize.save` wrote. Default: one beside the zip.
    """
    settings = settings_of(env)
    model = read_zip(path, normalization)
    if model is None:
        return read_policy(model_file(path), env)
    try:
        model.check_fits(settings)
    except LaesError as error:
        raise LaesError(f"The model {path} cannot play: {error}") from None
    return model

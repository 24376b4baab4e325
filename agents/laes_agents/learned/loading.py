"""Agents from files: the shipped policies, saved policies and Stable-Baselines3's zips."""

import contextlib
import zipfile
from pathlib import Path
from typing import Any, Literal

from laes_agents.learned.policy.link_policy import POLICY_FORMAT, POLICY_KIND, LinkPolicy
from laes_agents.learned.sb3.zoo import model_in
from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.envs.layers import single_env
from laes_gym.evaluation.link_policies import OneLink, is_parallel
from laes_gym.evaluation.predictors import check_spaces
from laes_gym.simulator.settings import EnvLike
from laes_gym.storage import archive

MODEL_ENDINGS = ("", ".zip", ".npz")
_NEWEST_SHIPPED = 2


def require_rl() -> None:
    require_extra("rl", "stable_baselines3", "sb3_contrib")


def pretrained(env: EnvLike, version: int | None = None, *, seed: int = 0) -> LinkPolicy:
    """A shipped RL policy, for any network of the base model. It needs no torch.

    It warns where the env has something that it was not trained on, such as a mechanism.

    Args:
        env: The env that the agent is to act in.
        version: 1 or 2. Default: the newest.
        seed: Seeds `predict`.

    Returns:
        The agent.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> agents = {"it": laes_agents.pretrained(env), "other": laes_agents.AgeBased(env)}
        >>> laes_gym.evaluate(env, agents).difference("it", "other").low > 0
        True
    """
    version = _NEWEST_SHIPPED if version is None else version
    checks.whole("version", version, 1, _NEWEST_SHIPPED)
    return read_policy(Path(__file__).parent / "policy" / f"pretrained-{version}.npz", env, seed)


def read_policy(path: archive.PathLike, env: EnvLike, seed: int = 0) -> LinkPolicy:
    with archive.reading(path, POLICY_KIND, POLICY_FORMAT) as stored:
        layers = stored["layers"]
        training = stored["training"]
        version = stored["format_version"]
        try:
            return LinkPolicy(env, layers, training, version, seed=seed)
        except LaesError as error:
            raise LaesError(f"{path}: {error}") from None


def model_file(path: archive.PathLike) -> Path:
    """The file at a path, which as in Stable-Baselines3 may leave out its ending."""
    stem = archive.as_path(path)
    for ending in MODEL_ENDINGS:
        if (file := Path(f"{stem}{ending}")).is_file():
            return file
    if stem.is_dir():
        return model_in(stem)
    raise LaesError(f"There is no file {path}. Give a saved policy (.npz) or an SB3 model (.zip).")


def _is_sb3_zip(file: Path) -> bool:
    names = []
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as zipped:
        names = zipped.namelist()
    return "data" in names or (not names and file.suffix == ".zip")


def load(
    path: archive.PathLike,
    env: EnvLike,
    *,
    normalization: archive.PathLike | Literal[False] | None = None,
) -> Any:
    """An agent for `env`, from a per-link policy, a Stable-Baselines3 zip or an RL Zoo run.

    A zip and its statistics hold pickles, which can run code: load only files that you trust.

    Args:
        path: The file, or a folder that holds it.
        env: The env that the agent is to act in.
        normalization: The file that `VecNormalize.save` wrote, or False for a model that was
            trained without one. Default: one beside the zip.

    Returns:
        The agent.

    Example:
        >>> env = gym.make("LAES-v0")
        >>> laes_agents.pretrained(env).save("policy.npz")
        >>> laes_agents.load("policy.npz", env).version
        2
    """
    played = OneLink(env) if is_parallel(env) else single_env(env)
    file = model_file(path)
    if not _is_sb3_zip(file):
        return read_policy(file, env)
    require_rl()
    from laes_agents.learned.sb3.zips import read_model

    model = read_model(file, normalization, played)
    model.is_for_link = is_parallel(env)
    try:
        model = model.fitted_to(played)
        check_spaces(model, played)
    except LaesError as error:
        raise LaesError(f"The model {path} cannot play: {error}") from None
    return model

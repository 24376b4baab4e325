"""Agents from files: the shipped policies, saved policies and Stable-Baselines3's zips."""

import contextlib
import os
import types
import zipfile
from pathlib import Path
from typing import Any, Literal

from laes_agents.learned.policy.link_policy import POLICY_FORMAT, POLICY_KIND, LinkPolicy
from laes_agents.user_code import also_search
from laes_gym import LaesError, Wrapped
from laes_gym.auctions.bidder import was_trained_to_bid
from laes_gym.base import checks
from laes_gym.base.errors import require_extra
from laes_gym.envs.layers import single_env, wrapper_names
from laes_gym.evaluation.agent_specs import playable
from laes_gym.evaluation.link_policies import OneLink, central_env, is_parallel
from laes_gym.evaluation.predictors import check_spaces
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.wrappers import GymWrappers
from laes_gym.sb3.zoo import model_in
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
    if any(name.endswith("/data.pkl") for name in names):
        raise LaesError(
            f"{file} is a file of torch.save or of policy.save, which holds no whole model. Save "
            "the model with model.save; or load this file yourself, and evaluate what it holds."
        )
    if "data" in names and file.suffix.lower() == ".npz":
        raise LaesError(
            f"{file} is a Stable-Baselines3 zip, under the name of a policy that holds no code. If "
            "that is what you expect, rename it to end in .zip."
        )
    return "data" in names or (not names and file.suffix == ".zip")


def load(
    path: archive.PathLike,
    env: EnvLike,
    *,
    normalization: archive.PathLike | Literal[False] | None = None,
    trust: bool = False,
) -> Any:
    """An agent for `env`, from a folder of `train`, a per-link policy, a zip or an RL Zoo run.

    A model plays as it was trained, or is refused.

    Args:
        path: The file, or a folder that holds it.
        env: The env that the agent is to act in.
        normalization: For a zip that is not from `train`: the file that `VecNormalize.save` wrote,
            or False if there was none. Default: one beside the zip that is shown to be its own.
        trust: Let the file run code. Only a model with a class or a wrapper of its own needs that.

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
    from laes_gym.sb3.loading import read_agent
    from laes_gym.sb3.zips import ModelZip

    if checks.flag("trust", trust):
        also_search(os.getcwd())  # The model's own classes may be in a module here.
    saved = ModelZip(file, trust)
    agent = read_agent(saved, normalization, played)
    record = saved.record()
    try:
        if record and agent.gym_wrappers and not wrapper_names(played):
            observations, actions = record.spaces(is_bare=True)
            check_spaces(
                types.SimpleNamespace(observation_space=observations, action_space=actions), played
            )
            return Wrapped(agent, GymWrappers(record.gym_wrappers()))
        return _fitted(agent, env, played)
    except LaesError as error:
        raise type(error)(f"The model {path} cannot play: {error}") from None


def _fitted(agent: Sb3Agent, env: EnvLike, played: EnvLike) -> object:
    if was_trained_to_bid(agent):
        return playable(agent, central_env(env) if is_parallel(env) else env)
    fitted = agent.fitted_to(played)
    check_spaces(fitted, played)
    return fitted

"""From a zip to an agent: by its record, or else with statistics that are shown to be its own."""

import re
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
from stable_baselines3.common.vec_env import VecNormalize

from laes_gym.base.errors import LaesError
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.evidence import LastSeen, SpacesOnly, could_give, shows_known_form
from laes_gym.sb3.models import facts_of_training, recorded_agent
from laes_gym.sb3.pickles import unpickled
from laes_gym.sb3.wrappers import Frozen, frame_stack, frozen
from laes_gym.sb3.zips import ModelZip
from laes_gym.sb3.zoo import ZooRun, run_of
from laes_gym.storage.archive import PathLike, as_path

_CHECKPOINT_ENDING = r"_\d+_steps$"  # Of the files of Stable-Baselines3's CheckpointCallback.


def _read_statistics(path: Path, trust: bool) -> Frozen:
    try:
        normalizer = unpickled(path.read_bytes(), str(path), trust)
    except LaesError:
        raise
    except Exception as error:
        raise LaesError(
            f"Cannot read the statistics in {path} ({error}). Save them again."
        ) from error
    if not isinstance(normalizer, VecNormalize):
        raise LaesError(f"{path} holds no VecNormalize. Give the file saved with the model.")
    return frozen(normalizer)


def _files_beside(path: Path, run: ZooRun | None) -> list[Path]:
    """Those that have a name which people give to a model's statistics."""
    names = [
        f"{path.stem}_vecnormalize.pkl",
        re.sub(_CHECKPOINT_ENDING, r"_vecnormalize\g<0>", path.stem) + ".pkl",
        "vecnormalize.pkl",
        "vec_normalize.pkl",
        f"{path.stem}/vecnormalize.pkl",
    ]
    files = [path.parent / name for name in names]
    return [file for file in (*files, run and run.statistics) if file and file.is_file()]


def _shapes(space: Any) -> list[tuple[int, ...]]:
    parts = space.values() if isinstance(space, gym.spaces.Dict) else [space]
    return [part.shape or () for part in parts]


def _frames(stacked: Any, single: Any) -> int | None:
    """How many observations of one space make one of the other, along the last axis."""
    wholes = _shapes(stacked)
    parts = _shapes(single)
    frames = wholes[0][-1] // parts[0][-1]
    return frames if wholes == [(*part[:-1], part[-1] * frames) for part in parts] else None


def _count(statistics: Any) -> int:
    """The observations that running statistics have seen."""
    moments = next(iter(statistics.values())) if isinstance(statistics, dict) else statistics
    return int(moments.count)


def _are_its_own(normalizer: Frozen, saved: ModelZip, last_seen: LastSeen, env: Any) -> bool:
    space = normalizer.state["observation_space"]
    if not _frames(saved["observation_space"], space):
        return False
    if not normalizer.normalises:
        return _count(normalizer.state["ret_rms"]) == saved["num_timesteps"] and (
            last_seen.observations is None
            or could_give(env, last_seen.newest_frame(space).observations)
        )
    count = _count(normalizer.state["obs_rms"])
    if kept := saved.get("laes_statistics", {}).get("obs_rms"):
        return count == _count(kept)
    # A callback saves in the middle of a step, when the statistics have already moved on.
    is_from_callback = saved["num_timesteps"] < saved["_total_timesteps"] or re.search(
        _CHECKPOINT_ENDING, saved.path.stem
    )
    can_look = last_seen.observations is not None and shows_known_form(env)
    if can_look and could_give(env, last_seen.newest_frame(space).unnormalised(normalizer)):
        return True
    # The first observations were counted too.
    has_same_steps = count == saved["num_timesteps"] + saved["n_envs"]
    return bool(has_same_steps and (is_from_callback or not can_look))


def _statistics(
    saved: ModelZip, last_seen: LastSeen, run: ZooRun | None, env: Any
) -> Frozen | None:
    if run and run.is_final:
        return _read_statistics(run.statistics, saved.trust) if run.statistics else None
    if last_seen.are_given_by(env):
        return None
    unreadable = []
    for file in _files_beside(saved.path, run):
        try:
            normalizer = _read_statistics(file, saved.trust)
        except LaesError as error:
            unreadable.append(error)
            continue
        if _are_its_own(normalizer, saved, last_seen, env):
            return normalizer
    raise unreadable[0] if unreadable else LaesError(last_seen.refusal)


def _unrecorded_agent(
    saved: ModelZip, normalization: PathLike | Literal[False] | None, env: Any
) -> Sb3Agent:
    path = saved.path
    model = saved.model()
    run = run_of(path)
    place = path.with_name(f"{path.stem}_vecnormalize.pkl")
    way_out = (
        f'Save its statistics with envs.save("{place}"), or pass normalization=PATH; or '
        "normalization=False, if it had none. Behind a wrapper of your own, evaluate the live "
        "model, or train it with laes_agents.train."
    )
    last_seen = LastSeen.of(saved, str(path), way_out)
    space = model.observation_space
    if hasattr(space, "laes_auction_features"):
        env = SpacesOnly(space)
    elif hasattr(model, "for_spaces"):  # It serves any number of links.
        model.for_spaces(env.observation_space, env.action_space)
    elif not _frames(space, env.observation_space):
        normalization = normalization or False  # The spaces will be refused, for their true cause.
    frames = run.frames if run else 1
    if frames > 1:
        space = env.observation_space if _frames(space, env.observation_space) == frames else space
        last_seen = last_seen.newest_frame(space)

    normalizer = None
    if normalization:
        normalizer = _read_statistics(as_path(normalization), saved.trust)
    elif normalization is None:
        normalizer = _statistics(saved, last_seen, run, env)
    wrappers = []
    if normalizer:
        space = normalizer.state["observation_space"]
        frames = _frames(model.observation_space, space) or 0
        if not frames:
            raise LaesError(f"Those are not the statistics of {path}. Give the file saved with it.")
        wrappers.append(normalizer)
    if frames > 1:
        wrappers.append(frame_stack(frames))
    if run:
        run.note_modes(model.action_space)
    gym_wrappers = run.wrappers if run else []
    training = facts_of_training(saved)
    return Sb3Agent(model, space, model.action_space, wrappers, gym_wrappers, **training)


def read_agent(
    saved: ModelZip, normalization: PathLike | Literal[False] | None, env: Any
) -> Sb3Agent:
    """The env's own wrappers may do what those of the training did."""
    record = saved.record()
    if record is None:
        return _unrecorded_agent(saved, normalization, env)
    # A record leaves no doubt for `normalization` to settle.
    return recorded_agent(saved.model(), record, saved)

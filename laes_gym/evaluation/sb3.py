"""Stable-Baselines3's models as agents, with their normalisation and frame stack."""

import contextlib
import copy
import functools
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from laes_gym.base.arrays import Bools, Singles
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_library, is_ours, is_sb3, parameters_of
from laes_gym.compiled.layout import QUANTITIES
from laes_gym.storage.archive import digest

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
    from torch.nn import Module


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small nets are fastest on one thread, and their sums then do not depend on the machine's."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def saw_normalised(attributes: Mapping[str, Any]) -> bool | None:
    """Whether a model, by its attributes, learned from normalised observations; None if unsure.

    It keeps its last observations as it saw them, and ours are never below 0. Where those were
    cleared, the unnormalised ones that it keeps under `VecNormalize` are a weaker sign.
    """
    last = attributes.get("_last_obs")
    if last is None:
        return False if attributes.get("_last_original_obs") is None else None
    return has_negative(last)


def has_negative(observation: object) -> bool:
    """Whether it has a negative number where ours never do. A mechanism's state may be one."""
    if isinstance(observation, Mapping):
        return any(has_negative(part) for name, part in observation.items() if name in QUANTITIES)
    return bool((np.asarray(observation) < 0).any())


def _vec_layers(env: "VecEnv | None") -> "Iterator[VecEnv]":
    while env is not None:
        yield env
        env = vars(env).get("venv")


def training_seeds(attributes: Mapping[str, Any]) -> range:
    """The seeds that a model's envs had: their own, or the model's. Our training replaces them."""
    if not attributes.get("num_timesteps") or "laes_curve" in attributes:
        return range(0)
    seed = attributes.get("seed")
    for layer in _vec_layers(attributes.get("env")):
        inner = [
            getattr(member, "unwrapped", member) for member in vars(layer).get("envs", [layer])
        ]
        first_seeds = [vars(member).get("first_seed") for member in inner]
        seed = seed if first_seeds[0] is None else first_seeds[0]
    return range(0) if seed is None else range(seed, seed + attributes.get("n_envs", 1))


def training_record(attributes: Mapping[str, Any]) -> dict[str, int | None]:
    """A model's steps and seed, by its attributes. A bare policy has neither, and gives None."""
    steps = attributes.get("num_timesteps")
    seed = attributes.get("laes_seed", attributes.get("seed"))
    return {"steps": steps and int(steps), "seed": seed and int(seed)}


def _by_key(change: Callable[..., Any], *observations: Any) -> Any:
    if isinstance(observations[0], Mapping):
        return {
            key: change(*(observation and observation[key] for observation in observations))
            for key in observations[0]
        }
    return change(*observations)


def width_of(observation_or_space: Any) -> int:
    """The length of the last axis of an observation or a space, or of a dict's `slot`."""
    is_dict = isinstance(observation_or_space, Mapping)
    array = observation_or_space
    if is_dict:
        array = array.get("slot", next(iter(array.values())))
    return int(array.shape[-1])


def _is_stock_module(module: "Module") -> bool:
    is_patched = "forward" in vars(module) or module._forward_hooks or module._forward_pre_hooks
    return (is_library(type(module)) or is_ours(type(module))) and not is_patched


class Sb3Agent:
    """A model or a policy, shown what it was shown in training: normalised, stacked, or both.

    `model` is never changed. With a stack of `frames`, show it every slot of an episode in order.
    `lost_statistics` is the refusal for observations that nothing has normalised. `training` is
    what `training_record` gives.
    """

    is_for_link = False
    """Whether it plays one link of a parallel env, whose observation ends with `rivals`."""

    def __init__(
        self,
        model: Any,
        normalizer: Any = None,
        frames: int = 1,
        seeds: range = range(0),
        lost_statistics: str = "",
        training: Mapping[str, Any] | None = None,
    ) -> None:
        self.training = dict(training or {})
        self.model = model
        self.normalizer = normalizer
        self.frames = frames
        self.seeds = seeds
        self.lost_statistics = lost_statistics
        self.batched = is_sb3(model.predict)
        self.takes_masks = "action_masks" in parameters_of(model.predict)
        self._stack: Any = None

    @property
    def is_stock(self) -> bool:
        """Whether all the code that it runs is that of Stable-Baselines3, torch or ours."""
        if not self.batched or not (self.normalizer is None or is_sb3(type(self.normalizer))):
            return False
        return all(map(_is_stock_module, getattr(self.model, "policy", self.model).modules()))

    def fitted_to(self, env: Any) -> "Sb3Agent":
        """The agent for this env's links, if its policy serves any number of them; else itself."""
        policy = getattr(self.model, "policy", self.model)
        is_normalised = getattr(self.normalizer, "norm_obs", False)
        if not hasattr(policy, "for_spaces"):
            return self
        fitted = policy.for_spaces(env.observation_space, env.action_space)
        if fitted is policy or is_normalised:  # Statistics are for one number of links.
            return self
        twin = copy.copy(self)
        twin.model = fitted
        return twin

    def refuse_plain_observations(self) -> None:
        if self.lost_statistics:
            raise LaesError(self.lost_statistics)

    def predict(
        self,
        observation: Any,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
        action_masks: object = None,
    ) -> Any:
        masks = {"action_masks": action_masks} if self.takes_masks else {}
        return self.model.predict(
            self._shown(observation, episode_start), state, episode_start, deterministic, **masks
        )

    def _shown(self, observation: Any, episode_start: Any) -> Any:
        normalise = self.normalizer.normalize_obs if self.normalizer else lambda seen: seen
        if self.frames == 1:
            return normalise(observation)
        width = width_of(self.model.observation_space)
        by_frame = self.normalizer and width_of(self.normalizer.observation_space) < width
        if width_of(observation) == width:  # A wrapper has stacked the frames already.
            return self._each_normalised(observation) if by_frame else normalise(observation)
        is_dict = isinstance(observation, Mapping)
        slot_at = [-2 if self.is_for_link else -1]
        is_first = observation["slot"] == 0 if is_dict else observation[..., slot_at] == 1
        if self.is_for_link and episode_start is not None:  # A wrapper may have added entries.
            is_first = np.reshape(episode_start, is_first.shape)
        frame = normalise(observation) if by_frame else observation
        self._stack = _by_key(functools.partial(self._stacked, is_first), frame, self._stack)
        return self._stack if by_frame else normalise(self._stack)

    def _each_normalised(self, stack: Singles) -> Any:
        """The zeros that pad a stack stay zeros."""
        frames = stack.reshape(*stack.shape[:-1], self.frames, -1)
        normalised = self.normalizer.normalize_obs(frames) * frames.any(axis=-1, keepdims=True)
        return normalised.reshape(stack.shape)

    def _stacked(self, is_first: Bools, frame: Singles, stack: Singles) -> Singles:
        """As `VecFrameStack` does it: the newest frame last, and zeros before the first."""
        empty = np.zeros_like(np.tile(frame, self.frames))
        is_new = stack is None or stack.shape != empty.shape
        stack = empty if is_new else np.where(is_first, empty, stack)
        return np.concatenate([stack[..., frame.shape[-1] :], frame], axis=-1)

    def fingerprint(self) -> str:
        """Changes when the weights, the architecture or the statistics do."""
        policy = getattr(self.model, "policy", self.model)
        weights = {key: value.cpu().numpy() for key, value in policy.state_dict().items()}
        statistics = getattr(self.normalizer, "obs_rms", {})
        for key, kept in (statistics if isinstance(statistics, dict) else {"": statistics}).items():
            weights[f"normalizer {key}"] = [kept.mean, kept.var]
        options = [
            getattr(self.normalizer, option, None) for option in ("clip_obs", "epsilon", "norm_obs")
        ]
        return digest({"weights": weights, "parts": repr([policy, self.frames, options])})


def is_model(agent: object) -> bool:
    """Whether it is one of Stable-Baselines3's algorithms or policies, or of a subclass."""
    return hasattr(agent, "predict") and any(map(is_sb3, type(agent).__mro__))


def lost_statistics(attributes: Mapping[str, Any], name: str, way_out: str) -> str:
    """Why a model with no statistics must not be given plain observations; empty if it may."""
    normalised = saw_normalised(attributes)
    if normalised is None and "buffer_size" in attributes:
        # Off-policy models keep the weaker sign whether or not they were normalised.
        warnings.warn(
            f"Nothing shows whether {name} was trained on normalised observations, and it has no "
            f"statistics. If it was: {way_out}",
            stacklevel=2,
        )
    elif normalised is not False:
        return f"{name} was trained on normalised observations, and has no statistics. {way_out}"
    return ""


def as_agent(model: Any, deterministic: bool) -> Sb3Agent:
    """The model with the statistics and the frame stack of the envs that it holds."""
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
    lost = ""
    way_out = (
        "Load it with laes_agents.load(path, env), which finds the statistics beside the zip, or "
        "with env=VecNormalize.load(statistics, envs)."
    )
    if normalizer is None:
        lost = lost_statistics(vars(model), f"this {type(model).__name__}", way_out)
    else:
        kept = getattr(normalizer, "obs_rms", {})
        counts = [
            statistics.count for statistics in (kept.values() if isinstance(kept, dict) else [kept])
        ]
        if model.num_timesteps and any(count < 1 for count in counts):
            raise LaesError(f"its VecNormalize is new, and has seen no observation. {way_out}")
    stacks = [
        vars(layer)["stacked_obs"]
        for layer in _vec_layers(vars(model).get("env"))
        if "stacked_obs" in vars(layer)
    ]
    # An algorithm holds envs and logs that cannot travel; greedy acts need only its policy.
    is_greedy = is_sb3(model.predict) and deterministic
    acting = getattr(model, "policy", model) if is_greedy else model
    frames = stacks[0].n_stack if stacks else 1
    seeds = training_seeds(vars(model))
    return Sb3Agent(acting, normalizer, frames, seeds, lost, training_record(vars(model)))


def keeps_noise_by_row(agent: object, deterministic: bool) -> bool:
    """Under gSDE, a batch as large as that of training would get each training env's noise."""
    if deterministic or not isinstance(agent, Sb3Agent):
        return False
    return any(
        getattr(module, "use_sde", False)
        for module in getattr(agent.model, "policy", agent.model).modules()
    )

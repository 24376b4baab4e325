"""Stable-Baselines3's models as agents, with their normalisation and frame stack."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_sb3, parameters_of
from laes_gym.storage.archive import digest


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
    return any((part < 0).any() for part in (last.values() if isinstance(last, dict) else [last]))


def training_seeds(attributes: Mapping[str, Any]) -> range:
    """The seeds that a model gave its envs. Our own training replaces them."""
    seed = attributes.get("seed")
    if seed is None or not attributes.get("num_timesteps") or "laes_curve" in attributes:
        return range(0)
    return range(seed, seed + attributes.get("n_envs", 1))


class Sb3Agent:
    """A model or a policy, shown what it was shown in training: normalised, and then stacked.

    `model` is never changed. With a stack of `frames`, show it every slot of an episode in order.
    """

    def __init__(
        self, model: Any, normalizer: Any = None, frames: int = 1, seeds: range = range(0)
    ) -> None:
        self.model, self.normalizer, self.frames, self.seeds = model, normalizer, frames, seeds
        self.batched = is_sb3(model.predict)
        self.takes_masks = "action_masks" in parameters_of(model.predict)
        self._stack: Any = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        seen = (
            observation if self.normalizer is None else self.normalizer.normalize_obs(observation)
        )
        if self.frames > 1:
            is_dict = isinstance(observation, Mapping)
            is_first = observation["slot"] == 0 if is_dict else observation[..., -1:] == 1
            self._stack = seen = self._stacked(self._stack, seen, is_first)
        masks = {"action_masks": action_masks} if self.takes_masks else {}
        return self.model.predict(seen, state, episode_start, deterministic, **masks)

    def _stacked(self, stack: Any, frame: Any, is_first: Any) -> Any:
        """As `VecFrameStack` does it: the newest frame last, and zeros before the first."""
        if isinstance(frame, Mapping):
            stacks = stack or {}
            return {key: self._stacked(stacks.get(key), it, is_first) for key, it in frame.items()}
        empty = np.zeros_like(np.tile(frame, self.frames))
        stack = (
            empty
            if stack is None or stack.shape != empty.shape
            else np.where(is_first, empty, stack)
        )
        return np.concatenate([stack[..., frame.shape[-1] :], frame], axis=-1)

    def fingerprint(self) -> str:
        """Changes when the weights or the statistics do."""
        state = getattr(self.model, "policy", self.model).state_dict()
        weights = {key: value.cpu().numpy() for key, value in state.items()}
        statistics = getattr(self.normalizer, "obs_rms", {})
        for key, kept in (statistics if isinstance(statistics, dict) else {"": statistics}).items():
            weights[f"normalizer {key}"] = [kept.mean, kept.var]
        return digest(weights)


def is_model(agent: Any) -> bool:
    """Whether it is one of Stable-Baselines3's algorithms or policies, or of a subclass."""
    return hasattr(agent, "predict") and any(map(is_sb3, type(agent).__mro__))


def _check_normalisation(model: Any, normalizer: Any) -> None:
    way_out = (
        "Load it with laes_agents.load(path, env), which finds the statistics beside the zip, or "
        "with env=VecNormalize.load(statistics, envs)."
    )
    if normalizer is not None:
        kept = getattr(normalizer, "obs_rms", {})
        counts = [it.count for it in (kept.values() if isinstance(kept, dict) else [kept])]
        if model.num_timesteps and any(count < 1 for count in counts):
            raise LaesError(f"its VecNormalize is new, and has seen no observation. {way_out}")
        return
    refuse_if_normalised(vars(model), f"this {type(model).__name__}", way_out)


def refuse_if_normalised(attributes: Mapping[str, Any], name: str, way_out: str) -> None:
    """For a model that is about to be given plain observations."""
    normalised = saw_normalised(attributes)
    if normalised is None and "buffer_size" in attributes:
        # Off-policy models keep the weaker sign whether or not they were normalised.
        warnings.warn(
            f"Nothing shows whether {name} was trained on normalised observations, and it is "
            f"given plain ones. If it was: {way_out}",
            stacklevel=2,
        )
    elif normalised is not False:
        raise LaesError(
            f"{name} was trained on normalised observations, and has no statistics. {way_out}"
        )


def as_agent(model: Any, deterministic: bool, is_wrapped: bool) -> Sb3Agent:
    """Behind wrappers, which may do the normalising, a model is taken as it is."""
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
    if not is_wrapped:
        _check_normalisation(model, normalizer)
    # An algorithm holds envs and logs that cannot travel; greedy acts need only its policy.
    is_greedy = is_sb3(model.predict) and deterministic
    acting = getattr(model, "policy", model) if is_greedy else model
    return Sb3Agent(acting, normalizer, seeds=training_seeds(vars(model)))

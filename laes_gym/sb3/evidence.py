"""What a model that has no record of its wrappers shows of them: the observations it last saw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.envs.layers import wrapper_names
from laes_gym.envs.single import LaesEnv
from laes_gym.sb3.wrappers import Frozen


class SpacesOnly(NamedTuple):
    """Stands for the auction, whose observations have one form in every env."""

    observation_space: Any


def _is_auction(env: Any) -> bool:
    return hasattr(env.observation_space, "laes_auction_features")


def shows_known_form(env: Any) -> bool:
    """Whether its observations can be told from changed ones by looking."""
    return _is_auction(env) or (isinstance(env.unwrapped, LaesEnv) and not wrapper_names(env))


def _lie_in(space: Any, observations: Any) -> bool:
    """NaN stands for an entry that is unknown."""
    if isinstance(space, gym.spaces.Dict):
        return all(_lie_in(part, observations[name]) for name, part in space.items())
    if not isinstance(space, gym.spaces.Box):
        return True
    rounding = 1e-4
    return not (
        (observations < space.low - rounding) | (observations > space.high + rounding)
    ).any()


def could_give(env: Any, observations: Any) -> bool:
    """Whether this batch could be of the env's own observations."""
    if _is_auction(env):
        channels = observations[:, 0]  # The auction's first feature is -1 or 1.
        return not (abs(abs(channels) - 1) > 1e-4).any()
    if shows_known_form(env):
        return bool(env.unwrapped.simulator.observations.could_be(observations))
    return _lie_in(env.observation_space, observations)


class LastSeen(NamedTuple):
    """`observations` are None where the model was loaded onto envs, which clears them."""

    observations: Any
    had_normalizer: bool
    refusal: str

    @classmethod
    def of(cls, attributes: Mapping[str, Any], subject: str, way_out: str) -> "LastSeen":
        observations = attributes.get("_last_obs")
        # On-policy models keep unnormalised observations only under VecNormalize. Off-policy ones
        # always do, so for them that is a doubt only where nothing else is known.
        had_normalizer = attributes.get("_last_original_obs") is not None and (
            "buffer_size" not in attributes or observations is None
        )
        if "laes_curve" in attributes:  # Our trainings up to 0.5 kept any statistics here.
            had_normalizer = "obs_rms" in attributes.get("laes_statistics", {})
        knows = "may have been" if observations is None else "was"
        refusal = (
            f"{subject} {knows} trained on normalised observations, or behind another wrapper that "
            f"changes them, and nothing here is shown to be that wrapper. {way_out}"
        )
        return cls(observations, had_normalizer, refusal)

    def are_given_by(self, env: Any) -> bool:
        if self.observations is None:
            return not self.had_normalizer
        is_doubtful = self.had_normalizer and not shows_known_form(env)
        return could_give(env, self.observations) and not is_doubtful

    def require_given_by(self, env: Any) -> None:
        if not self.are_given_by(env):
            raise LaesError(self.refusal)

    def newest_frame(self, space: Any) -> "LastSeen":
        """Where frames were stacked along the last axis, the part that is of this space."""
        return self._replace(observations=_newest(self.observations, space))

    def unnormalised(self, normalizer: Frozen) -> Any:
        """The observations as they were, if these are their statistics. Clipped entries are NaN."""
        state = normalizer.state

        def restored(shown: Any, moments: Any) -> Any:
            raw = shown * np.sqrt(moments.var + state["epsilon"]) + moments.mean
            return np.where(abs(shown) < state["clip_obs"], raw, np.nan)

        if not isinstance(state["obs_rms"], dict):
            return restored(self.observations, state["obs_rms"])
        return self.observations | {
            name: restored(self.observations[name], moments)
            for name, moments in state["obs_rms"].items()
        }


def _newest(observations: Any, space: Any) -> Any:
    if observations is None:
        return None
    if isinstance(observations, Mapping):
        return {name: _newest(part, space[name]) for name, part in observations.items()}
    return observations[..., -space.shape[-1] :] if space.shape else observations

"""Frozen copies of the wrappers that a model trained behind, to be put around other envs."""

import contextlib
import copy
import inspect
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from laes_gym.base.functions import is_sb3
from laes_gym.envs.layers import UNSEEN, layers_that_matter

# Stock wrappers that change nothing which a model sees or does.
_BYSTANDERS = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")
# Stock wrappers that change only observations, and serve any number of envs.
_OF_OBSERVATIONS = ("VecNormalize", "VecFrameStack", "VecExtractDictObs", "VecTransposeImage")
_TIED_TO_THE_ENV = ("class_attributes", "_cached_spec", "reset_infos", "_seeds", "_options")


class Frozen(NamedTuple):
    """A wrapper without its env. `links` are the attributes that led to the envs beneath it."""

    kind: Any
    state: dict[str, Any]
    links: tuple[str, ...] = ("venv",)

    @property
    def is_stock(self) -> bool:
        return is_sb3(self.kind) and self.kind.__name__ in _OF_OBSERVATIONS

    @property
    def normalises(self) -> bool:
        return "obs_rms" in self.state and bool(self.state.get("norm_obs"))

    @property
    def moments(self) -> dict[str, Any]:
        """Its statistics of observations, by their key in a dict; empty unless it normalises."""
        kept = self.state["obs_rms"] if self.normalises else {}
        return kept if isinstance(kept, dict) else {"": kept}

    @property
    def only_scales_rewards(self) -> bool:
        return self.is_stock and self.kind.__name__ == "VecNormalize" and not self.normalises


def _is_vec_env(value: object) -> bool:
    return any(is_sb3(kind) and kind.__name__ == "VecEnv" for kind in type(value).__mro__)


def vec_layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper to the `VecEnv` itself."""
    while _is_vec_env(env):
        yield env
        env = vars(env).get("venv")


def vec_wrappers(env: Any) -> list[Any]:
    """Those that may matter to a model, the innermost first."""
    *wrappers, _ = vec_layers(env)
    return [
        wrapper
        for wrapper in reversed(wrappers)
        if not (is_sb3(type(wrapper)) and type(wrapper).__name__ in _BYSTANDERS)
    ]


def gym_wrapper_names(env: Any) -> list[str]:
    """Those of the Gymnasium wrappers inside a `VecEnv` that may matter to a model."""
    *_, base = vec_layers(env)
    if members := vars(base).get("envs"):
        return [type(layer).__name__ for layer in layers_that_matter(members[0])]
    if "remotes" not in vars(base) or base.closed:
        return []
    # An env in another process tells its wrappers as text, such as <Monitor<LaesEnv<LAES-v0>>>.
    *names, _ = re.findall(r"<(\w+)(?=[< ])", base.env_method("__str__", indices=0)[0])
    return [name for name in names if _may_matter(name)]


def _may_matter(name: str) -> bool:
    unseen = ("Monitor", *(kind.__name__ for kind in UNSEEN))
    return name not in unseen and not name.endswith("Reward")


def frame_stack(frames: int, channels_order: Any = None) -> Frozen:
    from stable_baselines3.common.vec_env import VecFrameStack

    return Frozen(VecFrameStack, {"n_stack": frames, "channels_order": channels_order})


def _channels_order(stack: Any) -> Any:
    if parts := getattr(stack, "sub_stacked_observations", None):
        return {key: _channels_order(part) for key, part in parts.items()}
    return "first" if stack.channels_first else "last"


def _is_frame_stack(kind: type) -> bool:
    return is_sb3(kind) and kind.__name__ == "VecFrameStack"


def frozen(wrapper: Any) -> Frozen:
    """A Gymnasium wrapper or a `VecEnv` wrapper, as it is now."""
    if _is_frame_stack(type(wrapper)):
        return frame_stack(wrapper.stacked_obs.n_stack, _channels_order(wrapper.stacked_obs))
    attributes = vars(wrapper)
    links = [
        name
        for name, value in attributes.items()
        if name == "venv" or _is_vec_env(value) or isinstance(value, gym.Env)
    ]
    state = {
        name: value for name, value in attributes.items() if name not in (*links, *_TIED_TO_THE_ENV)
    }
    return Frozen(type(wrapper), _copied(state), tuple(links))


def _copied(state: dict[str, Any]) -> dict[str, Any]:
    """An attribute that cannot be copied, such as an open file, is shared."""
    copies = dict(state)
    memo: dict[int, object] = {}
    for name, value in state.items():
        with contextlib.suppress(Exception):
            copies[name] = copy.deepcopy(value, memo)
    return copies


def _thawed(wrapper: Frozen, inner: Any) -> Any:
    if _is_frame_stack(wrapper.kind):
        return wrapper.kind(inner, **wrapper.state)
    twin = wrapper.kind.__new__(wrapper.kind)
    attributes = vars(twin)
    attributes.update(_copied(wrapper.state), **dict.fromkeys(wrapper.links, inner))
    if isinstance(inner, gym.Env):
        attributes["_cached_spec"] = None
        return twin
    attributes["class_attributes"] = dict(inspect.getmembers(wrapper.kind))
    attributes["num_envs"] = inner.num_envs
    if "training" in attributes:  # Statistics stay as they were learned.
        attributes["training"] = False
    if "ret_rms" in attributes:
        attributes["returns"] = np.zeros(inner.num_envs)
    return twin


def put_around(env: Any, wrappers: Sequence[Frozen]) -> Any:
    """The env behind fresh copies of the wrappers, of which the innermost comes first."""
    for wrapper in wrappers:
        env = _thawed(wrapper, env)
    return env


class GymWrappers:
    """The `wrap` that puts a model's own Gymnasium wrappers around an env."""

    def __init__(self, wrappers: Sequence[Frozen]) -> None:
        self._wrappers = wrappers
        self.__name__ = ", ".join(wrapper.kind.__name__ for wrapper in reversed(wrappers))

    def __call__(self, env: gym.Env[Any, Any]) -> Any:
        return put_around(env, self._wrappers)

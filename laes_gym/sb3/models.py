"""Live models: what they hold, and how they become agents."""

import contextlib
import copy
import io
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_sb3
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.evidence import LastSeen
from laes_gym.sb3.record import ATTRIBUTE, Record
from laes_gym.sb3.wrappers import Frozen, frozen, gym_wrapper_names, vec_layers, vec_wrappers

# A model's attributes that say how far its training has come, or where it reports.
_PROGRESS = (
    *("start_time", "verbose", "tensorboard_log", "ep_info_buffer", "ep_success_buffer"),
    *("_last_obs", "_last_original_obs", "_last_episode_starts", "_last_lstm_states"),
    *("laes_curve", "laes_seconds", ATTRIBUTE),
)
_WAY_OUT = (
    "Load it with laes_agents.load(path, env), or onto the envs that it trained on, as with "
    "env=VecNormalize.load(statistics, envs)."
)


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small nets are fastest on one thread, and their sums then do not depend on the machine's."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def is_torch_module(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch.nn"), "Module", ()))


def on_cpu(module: Any) -> Any:
    """A torch module itself, or its copy if it is on another device."""
    if all(tensor.device.type == "cpu" for tensor in module.state_dict().values()):
        return module
    torch = sys.modules["torch"]
    torch.save(module, saved := io.BytesIO(), pickle_module=cloudpickle)
    saved.seek(0)
    return torch.load(saved, map_location="cpu", weights_only=False)


def is_model(agent: object) -> bool:
    """Whether it is one of Stable-Baselines3's algorithms or policies, or of a subclass."""
    return any(is_sb3(kind) and "predict" in vars(kind) for kind in type(agent).__mro__)


def training_seeds(attributes: Mapping[str, Any]) -> range:
    """The seeds that a model's envs had: their own, or the model's. Our training replaces them."""
    if not attributes.get("num_timesteps") or "laes_curve" in attributes:
        return range(0)
    seed = attributes.get("seed")
    for layer in vec_layers(attributes.get("env")):
        first = vars(layer)["envs"][0].unwrapped if "envs" in vars(layer) else layer
        if (own_seed := vars(first).get("first_seed")) is not None:
            seed = own_seed
    return range(0) if seed is None else range(seed, seed + attributes.get("n_envs", 1))


def facts_of_training(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments `seeds` and `training` of an agent. A bare policy knows neither."""
    steps = attributes.get("num_timesteps")
    seed = attributes.get("laes_seed", attributes.get("seed"))
    training = {"steps": steps and int(steps), "seed": seed and int(seed)}
    return {"seeds": training_seeds(attributes), "training": training}


def without_envs(model: Any) -> Any:
    """A light copy on the CPU, whose `predict` is the model's. Envs and logs cannot travel."""
    if not hasattr(model, "policy"):
        return on_cpu(model)
    twin = copy.copy(model)
    held_apart = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")
    vars(twin).update(dict.fromkeys(held_apart))
    twin.policy = on_cpu(model.policy)
    twin.action_space = copy.deepcopy(model.action_space)
    twin.device = twin.policy.device
    return twin


def _refuse_new_statistics(wrappers: list[Frozen]) -> None:
    for wrapper in wrappers:
        if any(moments.count < 1 for moments in wrapper.moments.values()):
            raise LaesError(f"its VecNormalize is new, and has seen no observation. {_WAY_OUT}")


def recorded_agent(model: Any, record: Record, attributes: Mapping[str, Any]) -> Sb3Agent:
    observation_space, action_space = record.spaces()
    return Sb3Agent(
        model,
        observation_space,
        action_space,
        wrappers=record.vec_wrappers(),
        gym_wrappers=record.gym_wrapper_names(),
        **facts_of_training(attributes),
    )


def as_agent(model: Any) -> Sb3Agent:
    """The model behind the wrappers of its record, or else of the envs that it holds."""
    attributes = vars(model)
    subject = f"this {type(model).__name__}"
    acting = without_envs(model)
    if record := Record.of(attributes, subject, trust=True):
        return recorded_agent(acting, record, attributes)
    envs = list(vec_layers(attributes.get("env")))
    inner = envs[-1] if envs else model
    wrappers = list(map(frozen, vec_wrappers(envs[0]))) if envs else []
    if attributes.get("num_timesteps"):
        _refuse_new_statistics(wrappers)
    gym_wrappers = gym_wrapper_names(envs[0]) if envs else []
    has_trained_there = bool(gym_wrappers) and attributes.get("_last_obs") is not None
    is_explained = bool(wrappers) or has_trained_there
    return Sb3Agent(
        acting,
        inner.observation_space,
        inner.action_space,
        wrappers,
        gym_wrappers,
        None if is_explained else LastSeen.of(attributes, subject, _WAY_OUT),
        **facts_of_training(attributes),
    )


def lasting_attributes(model: Any) -> dict[str, Any]:
    """All that a model's play and its further learning depend on, but for its envs."""
    attributes = vars(model)
    if not hasattr(model, "policy"):
        # Asking a policy for an action changes its mode and its last distribution.
        model.set_training_mode(False)
        return {name: value for name, value in attributes.items() if name != "action_dist"}
    left_out = {*model._excluded_save_params(), *_PROGRESS} - {"policy"}
    model.policy.set_training_mode(False)
    return {name: value for name, value in attributes.items() if name not in left_out}


def reports_somewhere(model: Any) -> bool:
    """Whether it was given a logger, a folder for TensorBoard, or leave to print."""
    return bool(model._custom_logger or model.tensorboard_log or model.verbose)


@contextlib.contextmanager
def refilling_buffer(model: Any) -> Iterator[None]:
    """A checkpoint has no replay buffer, so learning waits for it as long as it did at first."""
    with contextlib.ExitStack() as stack:
        if hasattr(model, "learning_starts"):
            stack.callback(setattr, model, "learning_starts", model.learning_starts)
            model.learning_starts += model.num_timesteps
        yield


def close_files(model: Any) -> None:
    """Those of the logger and the monitors of a model that is thrown away."""
    model.get_env().close()
    if model._custom_logger:
        model.logger.close()

"""Stable-Baselines3's zips, read without running their code."""

import base64
import contextlib
import copy
import io
import json
import pickle
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import QRDQN
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.qrdqn.policies import QRDQNPolicy
from stable_baselines3 import DQN
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from laes_gym.base.errors import LaesError
from laes_gym.sb3.pickles import UntrustedError, unpickled
from laes_gym.sb3.record import Record
from laes_gym.sb3.wrappers import frozen, vec_wrappers

_PICKLE = ":serialized:"
# By the package of a zip's policy, why it is not loaded here.
_NOT_LOADED = {
    "laes_agents.learned": "is a checkpoint. Let its training end, and load policy.npz.",
    "sbx": "is a model of SBX. Load it with SBX, as in sbx.PPO.load(path), and pass that model "
    "to evaluate.",
}
# The algorithms whose `predict` is more than their policy's: they explore when asked to sample.
_EXPLORERS = {DQNPolicy: DQN, QRDQNPolicy: QRDQN}
# What a model is built with. A checkpoint leaves these as the user's code made them.
_OPTIONS = (
    *(
        "policy_kwargs",
        "replay_buffer_kwargs",
        "rollout_buffer_kwargs",
        "train_freq",
        "action_noise",
    ),
    *("observation_space", "action_space", "obs_spaces", "learning_starts", "tensorboard_log"),
    *("verbose", "_last_obs", "_last_lstm_states"),
)


@contextlib.contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except LaesError:
        raise
    except Exception as error:
        raise LaesError(
            f"{path} is cut off, damaged or not a Stable-Baselines3 model ({type(error).__name__}: "
            f"{error}). Copy it again from its source, or save it anew."
        ) from error


class ModelZip(Mapping[str, Any]):
    """A saved model's attributes. One that is a pickle is opened only when it is asked for."""

    def __init__(self, path: Path, trust: bool) -> None:
        self.path = path
        self.trust = trust
        with _naming_damage(path), zipfile.ZipFile(path) as zipped:
            self._members = {name: zipped.read(name) for name in zipped.namelist()}
            self._fields: dict[str, Any] = dict(json.loads(self._members["data"]))
            package = str(self._fields["policy_class"].get("__module__", ""))
        self.package_of_policy = package

    def __getitem__(self, name: str) -> Any:
        field = self._fields[name]
        if not (isinstance(field, dict) and _PICKLE in field):
            return field
        with _naming_damage(self.path):
            return unpickled(
                base64.b64decode(field[_PICKLE]), f"{self.path}, for {name},", self.trust
            )

    def __contains__(self, name: object) -> bool:
        return name in self._fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def record(self) -> Record | None:
        return Record.of(self, str(self.path), self.trust)

    def tensors(self, name: str) -> Any:
        with _naming_damage(self.path):
            content = io.BytesIO(self._members[f"{name}.pth"])
            try:
                return torch.load(content, map_location="cpu", weights_only=not self.trust)
            except pickle.UnpicklingError:
                raise UntrustedError(
                    f"{name}.pth in {self.path} holds more than tensors, which could run any code. "
                    "If you trust where the file came from, pass trust=True (or --trust)."
                ) from None

    def model(self) -> Any:
        """What has the model's `predict`: its policy, or its algorithm where that does more."""
        for package, reason in _NOT_LOADED.items():
            if f"{self.package_of_policy}.".startswith(f"{package}."):
                raise LaesError(f"{self.path} {reason}")
        record = self.record()
        try:
            if record and (algorithm := record.own_algorithm()):
                return algorithm.load(self.path, device="cpu")
            return self._with_exploration(self._policy())
        except LaesError:
            raise
        except Exception as error:
            raise LaesError(
                f"The model in {self.path} cannot be built again ({type(error).__name__}: "
                f"{error}). Its code, or that of Stable-Baselines3, may have changed since it was "
                "saved. Load it with its own class, and pass that model to evaluate."
            ) from error

    def _policy(self) -> Any:
        kind = self["policy_class"]
        if not issubclass(kind, BasePolicy):
            raise TypeError(f"{kind.__name__} is no policy")
        options = dict(self["policy_kwargs"])
        if self.get("use_sde"):
            options.setdefault("use_sde", True)
        schedule = [] if issubclass(kind, ARSPolicy) else [_no_learning]
        with torch.random.fork_rng(devices=[]):  # Building a net draws its first weights.
            policy = kind(self["observation_space"], self["action_space"], *schedule, **options)
        # torch.compile puts this into the names of a part's weights.
        weights = self.tensors("policy").items()
        policy.load_state_dict({name.replace("_orig_mod.", ""): value for name, value in weights})
        return policy

    def _with_exploration(self, policy: Any) -> Any:
        for kind, algorithm in _EXPLORERS.items():
            if isinstance(policy, kind):
                model: Any = object.__new__(algorithm)
                model.policy = policy
                model.observation_space = policy.observation_space
                model.action_space = copy.deepcopy(policy.action_space)
                model.exploration_rate = float(self["exploration_rate"])
                return model
        return policy

    def restore(self, model: Any) -> None:
        """Bring an untrained model, and its wrappers, to where this checkpoint of theirs stood."""
        parts, variables = model._get_torch_save_params()
        model.set_parameters({name: self.tensors(name) for name in parts}, device=model.device)
        for name, value in self.tensors("pytorch_variables").items() if variables else ():
            if value is not None:
                getattr(model, name).data = value.data.to(model.device)
        for name in self:
            if _is_learned(name, vars(model).get(name)):
                vars(model)[name] = self[name]
        record = self.record()
        assert record is not None
        wrappers = vec_wrappers(model.get_env())
        for wrapper, stored in zip(wrappers, record.stored["vec_wrappers"], strict=True):
            untrained = frozen(wrapper).state
            for name, text in stored["state"].items():
                if _is_learned(name, untrained.get(name)) and name not in (
                    "n_stack",
                    "channels_order",
                ):
                    vars(wrapper)[name] = record.opened(text, f"The wrapper {stored['name']}")


def _is_learned(name: str, untrained: object) -> bool:
    is_code = callable(untrained) and not isinstance(untrained, torch.nn.Module)
    return name not in _OPTIONS and not is_code


def _no_learning(progress: float) -> float:
    return 0.0

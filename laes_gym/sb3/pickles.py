"""Unpickling that runs no code: a pickle may name only the classes of an exact list."""

import base64
import functools
import io
import pickle
from typing import Any

import cloudpickle
import numpy as np

from laes_gym.base.errors import LaesError

# By module, the names that spaces, arrays and stock models are made of.
_PLAIN = {
    "collections": "OrderedDict deque",
    "gymnasium.spaces.box": "Box",
    "gymnasium.spaces.dict": "Dict",
    "gymnasium.spaces.discrete": "Discrete",
    "gymnasium.spaces.multi_binary": "MultiBinary",
    "gymnasium.spaces.multi_discrete": "MultiDiscrete",
    "laes_agents.sb3": "EquivariantPolicy",
    "numpy": "dtype",
    "numpy._core.multiarray": "scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.random._pcg64": "PCG64",
    "numpy.random._pickle": "__bit_generator_ctor __generator_ctor",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
    "stable_baselines3.common.running_mean_std": "RunningMeanStd",
    "stable_baselines3.common.sb2_compat.rmsprop_tf_like": "RMSpropTFLike",
    "stable_baselines3.common.torch_layers": "CombinedExtractor FlattenExtractor NatureCNN",
    "stable_baselines3.common.vec_env.vec_extract_dict_obs": "VecExtractDictObs",
    "stable_baselines3.common.vec_env.vec_frame_stack": "VecFrameStack",
    "stable_baselines3.common.vec_env.vec_normalize": "VecNormalize",
    "stable_baselines3.common.vec_env.vec_transpose": "VecTransposeImage",
    "torch.nn.modules.activation": "ELU GELU LeakyReLU Mish ReLU ReLU6 SELU SiLU Sigmoid Softplus "
    "Tanh",
    "torch.optim.adam": "Adam",
    "torch.optim.adamw": "AdamW",
    "torch.optim.rmsprop": "RMSprop",
    "torch.optim.sgd": "SGD",
}


class UntrustedError(LaesError):
    """A file holds code, or an object that might run some."""


@functools.cache
def _allowed() -> frozenset[tuple[str, str]]:
    from sb3_contrib import ARS, QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO
    from stable_baselines3 import DQN, PPO, SAC, TD3

    algorithms = (ARS, DQN, PPO, QRDQN, SAC, TD3, TQC, CrossQ, MaskablePPO, RecurrentPPO)
    policies = [policy for stock in algorithms for policy in stock.policy_aliases.values()]
    plain = {(module, name) for module, names in _PLAIN.items() for name in names.split()}
    return frozenset(plain | {(policy.__module__, policy.__name__) for policy in policies})


def _empty_array(*arguments: object) -> Any:
    """Stands for NumPy's own constructors, which would take raw bytes for pointers to objects."""
    return np.empty(0)


class _ListedOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        module = module.replace("numpy.core.", "numpy._core.")  # As NumPy 1 called it.
        if (module, name) in (("numpy", "ndarray"), ("numpy._core.multiarray", "_reconstruct")):
            return _empty_array
        if (module, name) not in _allowed():
            is_code = module.startswith("cloudpickle")
            raise UntrustedError(
                "a function or a class of its own" if is_code else f"{module}.{name}"
            )
        return super().find_class(module, name)


def unpickled(content: bytes, subject: str, trust: bool) -> Any:
    """`subject` names the pickle in messages."""
    try:
        return pickle.loads(content) if trust else _ListedOnly(io.BytesIO(content)).load()
    except UntrustedError as error:
        raise UntrustedError(
            f"{subject} needs {error}, which could run any code as it loads. If you trust where "
            "the file came from, pass trust=True (or --trust)."
        ) from None
    except (ImportError, AttributeError) as error:
        raise LaesError(
            f"{subject} needs code that is not found ({error}). Run this in the folder that holds "
            "that code, or install it."
        ) from error


def as_text(value: object) -> str:
    """A pickle as Stable-Baselines3 puts it into JSON."""
    return base64.b64encode(cloudpickle.dumps(value)).decode()


def from_text(text: str, subject: str, trust: bool) -> Any:
    return unpickled(base64.b64decode(text), subject, trust)

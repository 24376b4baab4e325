"""What results record so that a reviewer can check them: the models, and the libraries."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence

from laes_gym.evaluation.agent_specs import AgentSpec
from laes_gym.evaluation.sb3 import Sb3Agent

_ALWAYS_USED = ("numpy", "scipy", "numba", "gymnasium")
_USED_BY_MODELS = ("torch", "stable-baselines3", "sb3-contrib")


def model_records(members: Sequence[AgentSpec]) -> list[dict[str, object]]:
    """For each trained model, a digest of its weights, its steps and its training seed."""
    records = []
    for spec in members:
        training = getattr(spec.agent, "training", None)
        if isinstance(training, dict) and hasattr(spec.agent, "fingerprint"):
            facts = {"steps": training.get("steps"), "seed": training.get("seed")}
            records.append({"digest": spec.agent.fingerprint(), **facts})
    return records


def library_versions(specs: Sequence[AgentSpec]) -> dict[str, str]:
    """Those of Python, and of the libraries that these agents' runs went through."""
    names: tuple[str, ...] = _ALWAYS_USED
    if any(isinstance(spec.agent, Sb3Agent) for spec in specs):
        names += _USED_BY_MODELS
    versions = {"python": platform.python_version()}
    for name in names:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions

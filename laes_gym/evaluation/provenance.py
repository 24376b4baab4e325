"""What results record so that a reviewer can check them: the models, and the libraries."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence

from laes_gym.evaluation.agent_specs import AgentSpec

_ALWAYS_USED = ("numpy", "scipy", "numba", "gymnasium")
_USED_BY_MODELS = ("torch", "stable-baselines3", "sb3-contrib")


def with_model_record(spec: AgentSpec) -> AgentSpec:
    """For a trained model, with a digest of its weights, its steps and its training seed."""
    trained = spec.model or spec.agent
    training = getattr(trained, "training", None)
    if not (isinstance(training, dict) and hasattr(trained, "fingerprint")):
        return spec
    facts = {"steps": training.get("steps"), "seed": training.get("seed")}
    return spec.noting(models=({"digest": trained.fingerprint(), **facts},))


def library_versions(specs: Sequence[AgentSpec]) -> dict[str, str]:
    """Those of Python, and of the libraries that these agents' runs went through."""
    names: tuple[str, ...] = _ALWAYS_USED
    if any(spec.model for spec in specs):
        names += _USED_BY_MODELS
    versions = {"python": platform.python_version()}
    for name in names:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions

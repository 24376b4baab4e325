"""Agents known only by their `predict`: Stable-Baselines3's models, and users' own."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Iterator
from typing import Any

import cloudpickle

from laes_gym.base.errors import LaesError
from laes_gym.envs.actions import Actions
from laes_gym.envs.observations import Observations
from laes_gym.simulator.settings import ACTION_MODES, Settings
from laes_gym.storage.archive import digest

_SB3_PACKAGES = ("stable_baselines3", "sb3_contrib")


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small nets are fastest on one thread, and their sums then do not depend on the machine's."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def modes_of(model: Any) -> dict[str, str]:
    """The env's modes that have spaces of the same kind as a model's."""
    actions = dict(zip(("Discrete", "MultiBinary", "Box"), ACTION_MODES, strict=True))
    return {
        "action": actions.get(type(model.action_space).__name__, "discrete"),
        "observation": "dict" if type(model.observation_space).__name__ == "Dict" else "flat",
    }


class Predictor:
    """Calls a model's `predict` with normalised observations, and with masks if it takes them."""

    def __init__(self, model: Any, normalizer: Any = None, deterministic: bool = True) -> None:
        if not callable(getattr(model, "predict", None)) or inspect.isclass(model):
            raise LaesError(
                f"{model!r} is not an agent: it needs a method predict(observation, state, "
                "episode_start, deterministic). For a function that gives weights, use IndexAgent."
            )
        self.kind, self.deterministic = type(model).__name__, deterministic
        self.normalizer = normalizer or getattr(model, "get_vec_normalize_env", lambda: None)()
        # An algorithm holds envs and logs that cannot travel; greedy acts need only its policy.
        is_stock = getattr(model.predict, "__module__", "").partition(".")[0] in _SB3_PACKAGES
        self.model = getattr(model, "policy", model) if is_stock and deterministic else model
        parameters = inspect.signature(self.model.predict).parameters.values()
        self._takes = {parameter.name for parameter in parameters}
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            self._takes |= {"state", "episode_start", "deterministic"}
        self.takes_masks = "action_masks" in self._takes
        self.takes_batches = True  # Until a batch fails.

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(observation)
        offered = {
            "state": state,
            "episode_start": episode_start,
            "deterministic": deterministic,
            "action_masks": action_masks,
        }
        taken = {name: value for name, value in offered.items() if name in self._takes}
        return self.model.predict(observation, **taken)

    def check_fits(self, settings: Settings) -> None:
        """Refuse an env whose spaces are not the model's, if the model states them."""
        spaces = {"action": Actions(settings).space, "observation": Observations(settings).space}
        if not all(hasattr(self.model, f"{role}_space") for role in spaces):
            return
        for role, space in spaces.items():
            if (own := getattr(self.model, f"{role}_space")) != space:
                modes = ", ".join(f"{key}={mode!r}" for key, mode in modes_of(self.model).items())
                raise LaesError(
                    f"it was built for another env: its {role} space is {own}, and this env's is "
                    f"{space}. It needs {modes}, and a network with the links and interference "
                    "that it was trained on. Only the per-link policy serves any network."
                )

    def about(self) -> dict[str, Any]:
        return {"kind": self.kind, "oracle": False, "deterministic": self.deterministic}

    def fingerprint(self) -> str:
        """Changes when the model does."""
        if not hasattr(self.model, "state_dict"):
            return pickled_fingerprint(self.model)
        weights = {key: value.cpu().numpy() for key, value in self.model.state_dict().items()}
        statistics = getattr(self.normalizer, "obs_rms", {})
        for key, kept in (statistics if isinstance(statistics, dict) else {"": statistics}).items():
            weights[f"normalizer {key}"] = [kept.mean, kept.var]
        return digest(weights)


def pickled_fingerprint(thing: Any) -> str:
    try:
        return hashlib.sha256(cloudpickle.dumps(thing)).hexdigest()[:16]
    except Exception as error:
        raise LaesError(
            f"it cannot be pickled ({error}), so stored runs could not be told from another "
            "agent's. Leave `out` away, and call results.save()."
        ) from error

"""How an agent is asked for an action, and whether it fits an env's spaces."""

import inspect
import sys
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import keywords_taken, package_of, parameters_of
from laes_gym.envs.actions import modes_with
from laes_gym.envs.observations import READ_AS_GIVEN
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.models import is_torch_module
from laes_gym.scheduling.scheduler import Scheduler

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_USUAL = ("state", "episode_start", "deterministic")


# Other libraries' policies have a `predict` or a call of another meaning.
_ONE_LINERS = {
    "d3rlpy": "lambda observation: policy.predict(observation[None])[0]",
    "tianshou": "lambda observation: policy.compute_action(observation)",
}


def check_is_agent(agent: object) -> None:
    for library in {package_of(kind) for kind in type(agent).__mro__} & set(_ONE_LINERS):
        raise LaesError(f"For a policy of {library}, pass the function `{_ONE_LINERS[library]}`.")
    if inspect.isclass(agent):
        name = agent.__name__
        build = f"{name}(env)" if issubclass(agent, Scheduler) else f"an instance, {name}(...)"
        raise LaesError(f"{name} is a class, and is not an agent. Pass {build}.")
    if not (callable(getattr(agent, "predict", None)) or callable(agent)):
        raise LaesError(
            f"{agent!r} is not an agent. Give a function from an observation to an action, or an "
            "object with predict(observation, state, episode_start, deterministic)."
        )


def declares_batches(agent: Any) -> bool:
    """`batched = True` speaks for the `predict` beside it, and not for one that overrides that."""
    for holder in (agent, *type(agent).__mro__):
        attributes = getattr(holder, "__dict__", {})
        if "batched" in attributes:
            return agent.batched is True
        if "predict" in attributes:
            break
    return False


class _TorchModule:
    """Calls a `torch.nn.Module` on the observation as it is, or else as a tensor."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self._needs_tensors = False
        self.__signature__ = inspect.Signature(
            [
                parameter
                for parameter in parameters_of(module.forward).values()
                if parameter.kind is not parameter.VAR_KEYWORD
            ]
        )

    def __call__(self, observation: Any, **options: object) -> Any:
        torch = sys.modules["torch"]
        if self._needs_tensors:
            is_dict = isinstance(observation, dict)
            observation = (
                {key: torch.as_tensor(part) for key, part in observation.items()}
                if is_dict
                else torch.as_tensor(observation)
            )
        try:
            with torch.no_grad():
                action = self._module(observation, **options)
        except (TypeError, AttributeError):
            if self._needs_tensors:
                raise
            self._needs_tensors = True
            return self(observation, **options)
        return action.cpu().numpy() if torch.is_tensor(action) else action


class ActionGetter:
    """Asks one agent for its actions through one episode, and keeps its `state` between them."""

    def __init__(self, agent: Any, deterministic: bool) -> None:
        self._is_function = not callable(getattr(agent, "predict", None))
        self._ask = agent if self._is_function else agent.predict
        if self._is_function and is_torch_module(agent):
            self._ask = _TorchModule(agent)
        parameters = parameters_of(self._ask)
        self._takes = keywords_taken(self._ask, _USUAL)
        self._named = [name for name in _USUAL if name in parameters]
        self.takes_masks = getattr(agent, "takes_masks", "action_masks" in parameters)
        self._takes += ["action_masks"] if self.takes_masks else []
        self._offered = {"state": None, "episode_start": None, "deterministic": deterministic}

    @property
    def takes_mode(self) -> bool:
        return "deterministic" in self._takes

    def _options(self, rows: int, masks: Bools | None) -> dict[str, Any]:
        offered: dict[str, Any] = self._offered
        offered["episode_start"] = np.full(rows, offered["episode_start"] is None)
        offered["action_masks"] = masks
        return {name: offered[name] for name in self._takes}

    def __call__(self, observation: Any, rows: int, masks: Bools | None) -> Any:
        options = self._options(rows, masks) if self._takes else {}
        try:
            answer = self._ask(observation, **options)
        except TypeError as error:
            # A decorator's **kwargs may stand for a function that takes fewer.
            refused = (
                argument
                for argument in self._takes
                if f"unexpected keyword argument {argument!r}" in str(error)
            )
            if (name := next(refused, None)) is None or name in self._named:
                raise
            self._takes.remove(name)
            self._offered["episode_start"] = None
            return self(observation, rows, masks)
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        # A function gives the action alone, unless it is some agent's `predict`.
        if self._is_function and not (is_pair and (answer[1] is None or "state" in self._takes)):
            return answer
        if not is_pair:
            raise LaesError("predict must return a pair, (action, state); the state may be None.")
        action, self._offered["state"] = answer
        return action


def can_sample(agent: object) -> bool:
    """Whether it can be told not to act greedily. A scheduler's draws are part of its algorithm."""
    return not isinstance(agent, Scheduler) and ActionGetter(agent, True).takes_mode


def _modes_of(model: "BaseAlgorithm") -> dict[str, str]:
    """The env's modes that have spaces of the same kind as a model's."""
    recorded = getattr(model.action_space, "laes_modes", {})
    observation = "dict" if type(model.observation_space).__name__ == "Dict" else "flat"
    if hasattr(model.observation_space, "laes_features"):
        observation = "links"
    return {
        "action": recorded.get("action", modes_with(model.action_space)[0]),
        "observation": observation,
    }


def _shapes_of(space: Any) -> object:
    if isinstance(space, gym.spaces.Dict):
        return {name: _shapes_of(part) for name, part in space.items()}
    return space.shape


def check_spaces(agent: Any, env: Any) -> None:
    """Refuse an env, wrapped or not, whose spaces are not those that the agent is known to need."""
    if isinstance(agent, Scheduler):
        needed = env.unwrapped
        actions = env.action_space
        is_clipped = isinstance(actions, gym.spaces.Box) and not actions.is_bounded()
        if _shapes_of(needed.observation_space) != _shapes_of(env.observation_space):
            raise LaesError(f"it cannot read what the env's wrappers show. {READ_AS_GIVEN}")
        if actions != needed.action_space and not (
            is_clipped and actions.shape == needed.action_space.shape
        ):
            raise LaesError(f"a wrapper changes the env's action space. {READ_AS_GIVEN}")
        return
    if isinstance(agent, Sb3Agent):
        agent.check_gym_wrappers(env)
    _check_modes(agent, env)
    spaces = {role: getattr(agent, f"{role}_space", None) for role in ("action", "observation")}
    for role, needed in spaces.items():
        space = getattr(env, f"{role}_space")
        if None not in spaces.values() and needed != space:
            modes = ", ".join(f"{key}={mode!r}" for key, mode in _modes_of(agent).items())
            raise LaesError(
                f"it was built for another env: its {role} space is {needed}, and this env's "
                f"is {space}. It needs {modes}, and the links, interference and `memory` that "
                "it was trained on; give it any wrappers with laes_gym.Wrapped(agent, wrap). "
                "A model from the auction serves any number of links."
            )
    if isinstance(agent, Sb3Agent) and agent.last_seen:
        agent.last_seen.require_given_by(env)


def _check_modes(agent: Any, env: Any) -> None:
    """Some modes share a space, and mean different things in it."""
    space = getattr(agent, "action_space", None)
    trained = getattr(space, "laes_modes", {})
    played = getattr(env.action_space, "laes_modes", {})
    if {trained.get("action"), played.get("action")} == {"discrete", "binary"}:
        # These share a space only for one link with choices, and there they mean the same.
        trained = trained | {"action": played["action"]}
    differing = [
        f"{key}={mode!r}" for key, mode in trained.items() if played.get(key, mode) != mode
    ]
    if differing and space == env.action_space:
        raise LaesError(
            f"it was built for another env, with {' and '.join(differing)}. Make this env so too."
        )

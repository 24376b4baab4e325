"""A policy for one link of the parallel env, as an agent of the central env."""

from typing import Any

import gymnasium as gym

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import is_ours
from laes_gym.envs.local_views import LocalViews
from laes_gym.evaluation import sb3
from laes_gym.evaluation.copies import Copier
from laes_gym.evaluation.predictors import ActionGetter, check_is_agent
from laes_gym.evaluation.wrappers import Wrapped
from laes_gym.scheduling.truth import ACTIVE_RUNS
from laes_gym.simulator.settings import Settings


def central_env(env: Any) -> tuple[Any, bool]:
    """The Gymnasium env under a parallel env, and True; or any other env, and False."""
    if isinstance(env, gym.Env) or not hasattr(env, "possible_agents"):
        return env, False
    if not is_ours(type(env)) or "step" in vars(env):
        raise LaesError(
            f"This cannot apply {type(env).__name__} to a parallel env. Pass the env that "
            "laes_gym.parallel_env gives, and let the policy do what the wrapper does."
        )
    return env.central, True


class LinkPolicies:
    """Each link plays its own copy of the policy, on its own observation."""

    def __init__(self, policy: Any, settings: Settings, deterministic: bool) -> None:
        if isinstance(policy, Wrapped):
            raise LaesError("Wrapped is for the central env. Let the policy do what it would do.")
        check_is_agent(policy)
        self.policy = sb3.as_agent(policy, deterministic) if sb3.is_model(policy) else policy
        self._views, self._deterministic = LocalViews(settings), deterministic
        self._links: list[ActionGetter] = []
        if isinstance(self.policy, sb3.Sb3Agent):
            self.policy.refuse_plain_observations()

    def __call__(self, central_observation: Any) -> Any:
        active = ACTIVE_RUNS.get()
        assert active is not None
        seen = self._views.observations(central_observation, active.simulator)
        if not self._links:
            copier = Copier([self.policy], {})
            self._links = [ActionGetter(copier.copies()[0], self._deterministic) for _ in seen]
        masks = active.simulator.actions.link_masks(active.simulator.state[0, 0, :, 0] > 0)
        actions = [
            ask(own, 1, mask) for ask, own, mask in zip(self._links, seen, masks, strict=True)
        ]
        return active.simulator.actions.from_links([f"link_{n}" for n in range(len(seen))], actions)

"""A policy that was trained in the auction, as a scheduler."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from laes_gym.auctions.bids import BidRule
from laes_gym.auctions.features import Features
from laes_gym.base.arrays import Floats, Ints, Singles
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import name_of
from laes_gym.compiled import layout
from laes_gym.results.facts import AgentFacts
from laes_gym.sb3.agent import Sb3Agent
from laes_gym.sb3.evidence import SpacesOnly
from laes_gym.sb3.models import as_agent, is_model
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import EnvLike, Settings


def was_trained_to_bid(model: object) -> bool:
    """Whether a model, or a policy, has the spaces of an auction."""
    return hasattr(getattr(model, "action_space", None), "laes_bid_rule")


class Bidder(Scheduler):
    """Serves the links with the greatest total bid, for a policy from `laes_gym.auction`.

    It plays any number of links, any graph and every mode. `evaluate` and `load` make one of a
    Stable-Baselines3 model by themselves.

    Args:
        env: The env that the agent is to act in.
        policy: A function from rows x features to rows x actions, which answers each row on its
            own. Or anything with Stable-Baselines3's `predict`, whose `state` is kept for each row.
        seed: Seeds `predict`.

    Example:
        >>> env = gym.make("LAES-Random-v0")
        >>> age = laes_gym.auction(env).feature_names.index("age")
        >>> oldest_first = laes_agents.Bidder(env, lambda rows: rows[:, [age]] / 10)
        >>> laes_gym.evaluate(env, {"it": oldest_first}, runs=2).runs
        2
    """

    def __init__(
        self, env: EnvLike, policy: Callable[[Singles], Any] | Any, *, seed: int = 0
    ) -> None:
        super().__init__(env, seed=seed)
        if not callable(getattr(policy, "predict", policy)):
            raise LaesError(
                f"policy must be a function from rows x features to rows x actions; got {policy!r}."
            )
        self.policy: Any = as_agent(policy) if is_model(policy) else policy
        self.deterministic = True
        """What a policy with `predict` is told. `evaluate` sets it."""
        self._state: Any = None
        self._features = Features(self.settings)
        self._rule = BidRule.of(self.settings)
        if was_trained_to_bid(self.policy):
            self._take_meanings_of(self.policy)
        elif isinstance(self.policy, Sb3Agent):
            raise LaesError(
                "This model was not trained in the auction. Pass it to evaluate as it is, or train "
                "one on laes_agents.make_sb3_env(env, auction=True)."
            )

    def _take_meanings_of(self, model: Any) -> None:
        """A model's inputs and outputs mean what they did in its training."""
        if isinstance(model, Sb3Agent) and model.last_seen:
            model.last_seen.require_given_by(SpacesOnly(model.observation_space))
        self._features = Features(self.settings, model.observation_space.laes_auction_features)
        trained = BidRule(**model.action_space.laes_bid_rule)
        if trained.choices != self._rule.choices:
            raise LaesError(
                f"it makes the choices {trained.choices}, and this env has {self._rule.choices}. "
                "Give the env the mechanisms that it was trained with, or train a model on it."
            )
        self._rule = trained

    @property
    def runs_user_code(self) -> bool:
        return not (isinstance(self.policy, Sb3Agent) and self.policy.is_stock)

    @property
    def remembers(self) -> bool:
        return True

    def facts(self, settings: Settings) -> AgentFacts:
        kind = self.policy.kind if isinstance(self.policy, Sb3Agent) else name_of(self.policy)
        return AgentFacts(f"Bidder({kind})")

    def own_attributes(self) -> dict[str, object]:
        return {"policy": self.policy, "deterministic": self.deterministic}

    def __repr__(self) -> str:
        return self.facts(self.settings).kind

    def _actions_for(self, rows: Singles, starting: Any) -> Floats:
        if hasattr(self.policy, "predict"):
            state = None if starting.all() else self._state
            actions, self._state = self.policy.predict(rows, state, starting, self.deterministic)
        else:
            actions = self.policy(rows)
        shape = (len(rows), 1 + len(self._rule.choices))
        actions = np.asarray(actions, float)
        if actions.shape not in (shape, (math.prod(shape),)) or actions.shape[0] != len(rows):
            raise LaesError(f"The policy gave actions of shape {actions.shape}; give {shape}.")
        if np.isnan(actions).any():
            raise LaesError("The policy gave an action that is NaN; each must be in [-1, 1].")
        return np.asarray(np.clip(actions, -1, 1))

    def decide_in_python(
        self, settings: Settings, known: Floats, slots: Ints | int
    ) -> dict[int, Floats]:
        runs, _, links = known.shape
        starting = np.repeat(np.broadcast_to(slots, runs) == 0, links)
        actions = self._actions_for(self._features.rows(known, slots), starting)
        actions = actions.reshape(runs, links, -1)
        choice_rows = (settings.network.rules.choice_rows[name] for name in self._rule.choices)
        choices = dict(zip(choice_rows, self._rule.chosen(actions), strict=True))
        return {layout.WEIGHT: self._rule.bids(actions, known[:, layout.AGE]), **choices}

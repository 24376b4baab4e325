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

    runs_a_net = True

    def __init__(
        self, env: EnvLike, policy: Callable[[Singles], Any] | Any, *, seed: int = 0
    ) -> None:
        super().__init__(env, seed=seed)
        if not callable(getattr(policy, "predict", policy)):
            raise LaesError(
                f"policy must be a function from rows x features to rows x actions; got {policy!r}."
            )
        self.policy = policy
        self.deterministic = True
        """What a policy with `predict` is told. `evaluate` sets it."""
        self._state: Any = None
        self._features = Features(self.settings)
        self._rule = BidRule.of(self.settings)
        if was_trained_to_bid(policy):
            self._take_meanings_of(policy)

    def _take_meanings_of(self, model: Any) -> None:
        """A model's inputs and outputs mean what they did in its training."""
        spaces = getattr(model, "env_spaces", (model.observation_space, model.action_space))
        self._features = Features(self.settings, spaces[0].laes_auction_features)
        trained = BidRule(**spaces[1].laes_bid_rule)
        if trained.choices != self._rule.choices:
            raise LaesError(
                f"it makes the choices {trained.choices}, and this env has {self._rule.choices}. "
                "Give the env the mechanisms that it was trained with, or train a model on it."
            )
        self._rule = trained

    @property
    def remembers(self) -> bool:
        return True

    def about(self) -> dict[str, object]:
        return {"kind": f"Bidder({name_of(self.policy)})", "oracle": False}

    def __repr__(self) -> str:
        return str(self.about()["kind"])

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
        return np.clip(actions, -1, 1)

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

"""The per-link policy in training, as a Stable-Baselines3 actor-critic.

The actor scores each link. Links are drawn one after another, each with a chance in proportion to
exp(score) among those that are ON and still fit (Plackett-Luce), so no schedules are listed. The
action gives the chosen links falling priorities, which records their order. The critic is the mean
of one small net over the links.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from laes_agents.learned.link_env import CHANNEL_COLUMN, KIND_COLUMN
from laes_agents.learned.link_policy import FEATURES
from laes_gym.base.arrays import Bools, Singles
from laes_gym.network.interference.base import Interference

_WIDTHS, _KIND_FEATURES = [32, 32], 4
_RELU: Any = functools.partial(nn.ReLU, inplace=True)
# Adam moves each weight by about its learning rate, and a sharp policy needs scores far apart.
_SCORE_SCALE = 4.0
_CRITIC_SCALE = 10.0
_NEVER = -1e4


class LinkActorCritic(ActorCriticPolicy):
    """`interferences` has that of each kind of env in the `LinkVecEnv`."""

    def __init__(self, *args: Any, interferences: Sequence[Interference], **kwargs: Any) -> None:
        self._interferences = list(interferences)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = nn.Sequential(*create_mlp(FEATURES, 1, _WIDTHS, _RELU))
        self.critic = nn.Sequential(*create_mlp(KIND_COLUMN + _KIND_FEATURES, 1, _WIDTHS, _RELU))
        self.kinds = nn.Embedding(len(self._interferences), _KIND_FEATURES)
        self.init_weights(self.actor[-1], gain=0.01)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    def layers(self) -> list[Singles]:
        """The actor as `LinkPolicy` takes it."""
        linear = [layer for layer in self.actor if isinstance(layer, nn.Linear)]
        layers = [torch.column_stack([it.bias, it.weight]).detach().cpu().numpy() for it in linear]
        return [*layers[:-1], layers[-1] * _SCORE_SCALE]

    def scores(self, view: Tensor) -> Tensor:
        scores: Tensor = self.actor(view[..., :FEATURES]).squeeze(-1) * _SCORE_SCALE
        return scores

    def predict_values(self, obs: Any) -> Tensor:
        kind = self.kinds(obs[:, :1, KIND_COLUMN].long()).expand(-1, obs.shape[1], -1)
        values: Tensor = self.critic(torch.cat([obs[..., :KIND_COLUMN], kind], dim=-1))
        return values.mean(dim=1) * _CRITIC_SCALE

    def _room(self, chosen: Bools, kinds: Any) -> Bools:
        room = np.empty_like(chosen)
        for interference in set(self._interferences):
            rows = np.array([own is interference for own in self._interferences])[kinds]
            room[rows] = interference.room(chosen[rows])
        return room

    def _draws(self, view: Tensor, priority: Any) -> tuple[Bools, Bools]:
        """Take links by priority while any fits: who could be drawn, and who was, at each turn."""
        columns = view.numpy()
        on, kinds = columns[..., CHANNEL_COLUMN] > 0, columns[:, 0, KIND_COLUMN].astype(int)
        chosen, places = np.zeros_like(on), np.arange(on.shape[1])
        candidates: list[Bools] = []
        drawn: list[Bools] = []
        while (fitting := self._room(chosen, kinds) & on).any() or not drawn:
            first = np.where(fitting, priority, -np.inf).argmax(axis=1, keepdims=True)
            candidates.append(fitting)
            drawn.append(fitting & (places == first))
            chosen |= drawn[-1]
        return np.array(candidates), np.array(drawn)

    def _judge(self, scores: Tensor, candidates: Bools, drawn: Bools) -> tuple[Tensor, Tensor]:
        """The log of the chance of these draws, and the sum of their entropies."""
        fitting = torch.from_numpy(candidates)
        logs = torch.where(fitting, scores, _NEVER).log_softmax(dim=-1) * fitting
        entropy = -(logs.exp() * logs).sum(dim=(0, 2))
        return (logs * torch.from_numpy(drawn)).sum(dim=(0, 2)), entropy

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        scores = self.scores(obs)
        # Sorting scores with Gumbel noise added is the same as drawing links one after another.
        noise = 0 if deterministic else -torch.empty_like(scores).exponential_().log()
        candidates, drawn = self._draws(obs, (scores + noise).detach().numpy())
        priority = np.where(drawn.any(axis=0), 1 - drawn.argmax(axis=0) / len(drawn), -1)
        action = torch.from_numpy(priority.astype(np.float32))
        return action, self.predict_values(obs), self._judge(scores, candidates, drawn)[0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        candidates, drawn = self._draws(obs, actions.numpy())
        return self.predict_values(obs), *self._judge(self.scores(obs), candidates, drawn)

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

"""The per-link policy in training: Stable-Baselines3's DQN, with a Q-function in two parts.

    the greater Q = worth(features, price)        Q(take) - Q(pass) = bid(features) - price

So a link takes its offer if it bids more than the price, and only the net of bids is kept. Both
choices of a link are replayed together, so that what is random in both cancels out of its bid.
"""

import functools
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from laes_agents.learned.policy.format2_bids import GREATEST_POWER, OUTPUTS
from laes_agents.learned.policy.format2_inputs import FEATURES
from laes_agents.learned.policy.net import net_table
from laes_agents.learned.sb3.priced_rollouts import COLUMN
from laes_gym.base.arrays import Singles

_BID_WIDTHS = [64, 48]
_WORTH_WIDTHS = [96, 64]
_RELU: Any = functools.partial(nn.ReLU, inplace=True)
# A link's bid is off by a share like this, which breaks ties and spreads the states that it meets.
_BID_NOISE = 0.05
_MISTAKES = 0.01  # The probability that it does the opposite of what its bid says.
_LINKS_FOR_ONE_KEPT = 4


def _net(inputs: int, widths: list[int]) -> nn.Sequential:
    layers: Any = create_mlp(inputs, OUTPUTS, widths, _RELU)
    nn.init.zeros_(layers[-1].weight)
    return nn.Sequential(*layers)


def _plain_and_steep(outputs: Tensor) -> Tensor:
    return torch.add(outputs[:, 0], outputs[:, 1].clamp(max=GREATEST_POWER).exp())


class LinkQNetwork(QNetwork):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        del self.q_net
        self.bidder = _net(FEATURES, _BID_WIDTHS)
        self.loss = _net(FEATURES + 1, _WORTH_WIDTHS)

    def bids(self, features: Tensor) -> Tensor:
        return _plain_and_steep(self.bidder(features))

    def forward(self, obs: Any) -> Any:
        features = obs[:, :FEATURES]
        price = obs[:, COLUMN.price]
        worth = -_plain_and_steep(self.loss(torch.cat([features, price.log1p()[:, None]], dim=1)))
        if not torch.is_grad_enabled():  # A target needs only the greater Q.
            return (worth * obs[:, COLUMN.scale])[:, None]
        gain = obs[:, COLUMN.ready] * (self.bids(features) - price)
        values = torch.stack([worth - gain.relu(), worth - (-gain).relu()], dim=1).detach()
        # These terms are 0, and only route gradients. The worth learns from the choices that were
        # played, which keeps it from diverging; the bid from the difference between the two.
        values = values + ((worth - worth.detach()) * obs[:, COLUMN.chosen])[:, None]
        values = values + (gain - gain.detach())[:, None] * torch.tensor([-0.5, 0.5])
        return values * obs[:, COLUMN.scale, None]


class PairedBuffer(ReplayBuffer):
    """Samples both choices of a link together.

    It keeps only some links of each step, and so reaches back over whole episodes.
    """

    def __init__(self, *args: Any, n_envs: int, **kwargs: Any) -> None:
        kwargs["n_envs"] = 2 * max(1, n_envs // 2 // _LINKS_FOR_ONE_KEPT)
        super().__init__(*args, **kwargs)

    def add(
        self,
        obs: Singles,
        next_obs: Singles,
        action: Singles,
        reward: Singles,
        done: Singles,
        infos: Any,
    ) -> None:
        links = len(obs) // 2
        kept = np.random.randint(links, size=self.n_envs // 2)
        kept = np.append(kept, kept + links)
        super().add(obs[kept], next_obs[kept], action[kept], reward[kept], done[kept], infos)

    def sample(self, batch_size: int, env: VecNormalize | None = None) -> ReplayBufferSamples:
        links = self.n_envs // 2
        pairs = batch_size // 2
        steps = np.random.randint(self.size(), size=pairs)
        chosen = np.random.randint(links, size=pairs)
        sampled = np.tile(steps, 2), np.append(chosen, chosen + links)
        kept = self.observations, self.actions, self.next_observations, self.dones, self.rewards
        return ReplayBufferSamples(
            *(self.to_torch(buffer[sampled].reshape(2 * pairs, -1)) for buffer in kept)
        )


class LinkQPolicy(DQNPolicy):
    q_net: LinkQNetwork

    def make_q_net(self) -> LinkQNetwork:
        return LinkQNetwork(**self._update_features_extractor(self.net_args)).to(self.device)

    def layers(self) -> list[Singles]:
        """The net of bids, as `LinkPolicy` takes it."""
        linear = [layer for layer in self.q_net.bidder if isinstance(layer, nn.Linear)]
        return [
            torch.column_stack([layer.bias, layer.weight]).detach().cpu().numpy()
            for layer in linear
        ]


class LinkDQN(DQN):
    """Keeps the env's prices in step with the net, and stores both choices of each link."""

    policy: LinkQPolicy

    def _setup_model(self) -> None:
        self.target_update_interval = self.n_envs  # In every step of the vector env.
        super()._setup_model()

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        self._publish()
        return super()._setup_learn(*args, **kwargs)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        super().train(gradient_steps, batch_size)
        self._publish()

    def _publish(self) -> None:
        env: Any = self.env
        env.net = net_table(self.policy.layers())

    def _sample_action(self, *args: object, **kwargs: object) -> tuple[Any, Any]:
        offers: Any = self._last_obs
        rows = offers[: self.n_envs // 2]
        bids = rows[:, COLUMN.bid] * np.exp(np.random.logistic(0, _BID_NOISE, len(rows)))
        takes = (bids > rows[:, COLUMN.price]) ^ (np.random.random(len(rows)) < _MISTAKES)
        actions = np.append(takes, ~takes).astype(np.int64)
        return actions, actions

    def _store_transition(
        self,
        replay_buffer: Any,
        buffer_action: np.ndarray,
        new_obs: Any,
        reward: np.ndarray,
        dones: np.ndarray,
        infos: Any,
    ) -> None:
        env: Any = self.env
        replay_buffer.add(self._last_obs, env.reached, buffer_action, reward, dones, infos)
        self._last_obs = new_obs

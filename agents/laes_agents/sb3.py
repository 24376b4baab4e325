"""A Stable-Baselines3 policy in which all links share one net. Importing this needs torch."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from laes_gym import LaesError

__all__ = ["EquivariantPolicy"]


class _SharedNets(nn.Module):
    """The hidden layers of the actor and of the critic, each applied to one link at a time."""

    def __init__(self, features: int, layers: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.features = features
        self.actor = nn.Sequential(*create_mlp(features, 0, list(layers), activation))
        self.critic = nn.Sequential(*create_mlp(features, 0, list(layers), activation))

    def _by_link(self, observations: torch.Tensor) -> torch.Tensor:
        """From flattened rows in [0, 1] to [batch, link, feature] in [-1, 1]."""
        return 2 * observations.reshape(len(observations), -1, self.features) - 1

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        hidden: torch.Tensor = self.actor(self._by_link(observations))
        return hidden

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        hidden: torch.Tensor = self.critic(self._by_link(observations))
        return hidden.mean(dim=1)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


class _ActionHead(nn.Linear):
    """From each link's hidden units to the action: all the scores, then each choice in turn."""

    centres_scores = False

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        scores, *choices = super().forward(hidden).unbind(dim=2)
        if self.centres_scores:
            # A ranking ignores a common shift, so the scores would drift into the clip at 1.
            scores = scores - scores.mean(dim=1, keepdim=True)
        return torch.cat([scores, *choices], dim=1)


def _inputs_and_outputs(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> Any:
    """What an env's spaces mean, apart from the number of links. Ours record that themselves."""
    modes = getattr(actions, "laes_modes", {})
    features = getattr(observations, "laes_features", None)
    if features is None or modes.get("action") not in ("priority", "weight"):
        raise LaesError(
            'EquivariantPolicy needs an env made with observation="links", and action="priority" '
            'or "weight", and no wrapper that changes its spaces.'
        )
    return modes, [*features.items()], [*vars(actions)["laes_choices"].items()]


class EquivariantPolicy(ActorCriticPolicy):
    """An actor-critic for PPO and A2C, which treats all links alike and serves any number of them.

    One net maps a link's row of the observation to its priority or weight, and its choices. The
    critic averages another net over the links, as in Deep Sets (Zaheer and others, 2017).

    Args:
        observation_space: That of `observation="links"`.
        action_space: That of `action="priority"` or `"weight"`.
        lr_schedule: Stable-Baselines3 passes it, as it does the spaces.
        net_arch: The sizes of the hidden layers. Like the rest, pass it in `policy_kwargs`.
        log_std_init: The logarithm of the first standard deviation, which all links share.
        options: Those of `ActorCriticPolicy`.

    Example:
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("LAES-Random-v0", observation="links")
        >>> model = PPO(EquivariantPolicy, laes_agents.make_sb3_env(env, 4))
        >>> model.predict(env.reset(seed=0)[0])[0].shape
        (10,)
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        net_arch: Sequence[int] = (32, 32),
        log_std_init: float = -2.0,
        **options: Any,
    ) -> None:
        _inputs_and_outputs(observation_space, action_space)
        extractor = options.get("features_extractor_class", FlattenExtractor)
        is_usual = extractor is FlattenExtractor and not options.get("use_sde")
        if not is_usual or isinstance(net_arch, dict) or not net_arch:
            raise LaesError(
                "EquivariantPolicy takes a list of sizes as net_arch, and neither use_sde nor a "
                "features_extractor_class. For a net of your own, copy its file and change it."
            )
        self._layers = list(net_arch)
        options |= {"net_arch": self._layers, "log_std_init": log_std_init}
        self._options = options
        super().__init__(observation_space, action_space, lr_schedule, **self._options)

    def _build(self, lr_schedule: Schedule) -> None:
        modes, features, choices = _inputs_and_outputs(self.observation_space, self.action_space)
        nets: Any = _SharedNets(len(features) + 1, self._layers, self.activation_fn)  # And `slot`.
        head = _ActionHead(self._layers[-1], 1 + len(choices))
        head.centres_scores = modes["action"] == "priority"
        self.mlp_extractor = nets
        self.action_net = head
        self.value_net = nn.Linear(self._layers[-1], 1)
        self.log_std = nn.Parameter(torch.tensor([float(self.log_std_init)]))
        if self.ortho_init:  # With Stable-Baselines3's gains.
            for part, gain in ((nets, 2**0.5), (head, 0.01), (self.value_net, 1.0)):
                for module in part.modules():
                    self.init_weights(module, gain)
        optimizer_options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimizer_options)

    def for_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> Self:
        """The same weights for an env with another number of links. `evaluate` calls this."""
        modes, features, choices = _inputs_and_outputs(self.observation_space, self.action_space)
        if (modes, features, choices) != _inputs_and_outputs(observations, actions):
            scaled = ", ".join(f"{name} (scale {scale:g})" for name, scale in features)
            raise LaesError(
                f"it was trained with action={modes['action']!r}, memory={modes['memory']}, the "
                f"choices {dict(choices)} and the features {scaled}. Pass those modes, and a "
                "network with the same channel_known, arrivals, age weights and mechanisms."
            )
        if observations.shape == self.observation_space.shape:
            return self
        with torch.random.fork_rng(devices=[]):  # Building a net draws its first weights.
            twin = type(self)(observations, actions, lambda progress: 0.0, **self._options)
        twin.load_state_dict(self.state_dict())
        return twin

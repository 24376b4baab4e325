"""Stable-Baselines3's algorithms, each with settings that learn on the default env."""

from typing import Any, NamedTuple

from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from laes_agents.learned.algorithms import AUCTION_PPO, EQUIVARIANT, PER_LINK
from laes_agents.learned.sb3.link_net import LinkDQN, LinkQPolicy, PairedBuffer
from laes_agents.sb3 import EquivariantPolicy


class Algorithm(NamedTuple):
    model: type[BaseAlgorithm]
    steps: int  # In the auction, those of all links together.
    envs: int | None  # For the per-link policy, links. The auction has its own number.
    options: dict[str, Any]
    policy: type[BasePolicy] | None = None  # Default: an MLP.
    normalises_rewards: bool = False


def falling(rate: float, last_share: float = 0.05) -> LinearSchedule:
    """It ends above 0, since the last update is made at the end: there may be no other."""
    return LinearSchedule(rate, rate * last_share, 1.0)


# For an MLP on one network: an action's effect on ages is spent within some 20 slots.
_GAMMA = 0.95
# Steps are cheap, so each is used about once. The target net follows a little in every step.
_PER_LINK = {
    "gamma": 0.97,
    "buffer_size": 1_000_000,
    "replay_buffer_class": PairedBuffer,
    "replay_buffer_kwargs": {"handle_timeout_termination": False},
    "batch_size": 1024,
    "learning_starts": 0,
    "train_freq": 1,
    "gradient_steps": 4,
    "tau": 0.15,
    "max_grad_norm": 0.01,
    "learning_rate": falling(1.5e-3, 0.01),
    "policy_kwargs": {"optimizer_kwargs": {"fused": True}},
}
_PPO = {
    "gamma": _GAMMA,
    "gae_lambda": 0.8,
    "n_steps": 64,
    "batch_size": 1024,
    "n_epochs": 3,
    "learning_rate": falling(2e-3),
}
# The auction gives the discount, and each update has `AUCTION_BATCHES` batches.
_AUCTION_PPO = {
    "n_steps": 32,
    "n_epochs": 2,
    "gae_lambda": 0.8,
    "learning_rate": falling(5e-3, 0.006),
    "policy_kwargs": {
        "net_arch": [32, 32],
        "activation_fn": nn.ReLU,
        "optimizer_kwargs": {"fused": True, "eps": 1e-5},
    },
}
AUCTION_BATCHES = 8
# The standard deviations of its actions are fixed. When learned, a bid's shrinks until the
# auction's random factor drowns it, and a choice's grows until only the outer options are tried.
BID_SPREAD = 0.06
CHOICE_SPREAD = 0.27
_REPLAY = {"gamma": _GAMMA, "buffer_size": 200_000, "batch_size": 256, "learning_starts": 5000}

ALGORITHMS = {
    PER_LINK: Algorithm(LinkDQN, 2_000_000, 4096, _PER_LINK, LinkQPolicy),
    AUCTION_PPO: Algorithm(PPO, 10_000_000, None, _AUCTION_PPO),
    # Longer training does worse on LAES-Random-v0 when the policy then acts without noise.
    EQUIVARIANT: Algorithm(
        PPO,
        400_000,
        128,
        {**_PPO, "learning_rate": falling(1e-3)},
        EquivariantPolicy,
        normalises_rewards=True,
    ),
    "ppo": Algorithm(PPO, 2_500_000, 128, _PPO),
    "maskable-ppo": Algorithm(MaskablePPO, 2_500_000, 128, _PPO),
    "a2c": Algorithm(
        A2C,
        2_500_000,
        64,
        {
            "gamma": _GAMMA,
            "gae_lambda": 0.8,
            "n_steps": 8,
            "normalize_advantage": True,
            "ent_coef": 0.01,
            "learning_rate": falling(3e-3),
        },
    ),
    "dqn": Algorithm(
        DQN,
        1_000_000,
        32,
        {
            **_REPLAY,
            "train_freq": 1,
            "target_update_interval": 4000,
            "exploration_fraction": 0.2,
            "learning_rate": falling(1e-3),
        },
    ),
    "sac": Algorithm(
        SAC,
        400_000,
        32,
        {
            **_REPLAY,
            "ent_coef": "auto_0.05",
            "learning_rate": falling(1e-3),
            "policy_kwargs": {"net_arch": [128, 128]},
        },
    ),
}

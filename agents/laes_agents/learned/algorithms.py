"""The algorithms that `train` offers, and the action modes that each can take."""

from collections.abc import Callable
from typing import Any

from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.simulator.settings import ACTION_MODES

BuildModel = Callable[[Any, int], Any]
"""A user's function from Stable-Baselines3's envs and a seed to an untrained model."""

USUAL_ENVS = 64
"""The copies of an env that a user's model gets."""

PER_LINK = "per-link"
EVOLUTION = "evolution"
AUCTION_PPO = "auction-ppo"
EQUIVARIANT = "equivariant-ppo"
LINK_LEARNERS = (PER_LINK, EVOLUTION)
# The most fitting mode comes first.
ACTIONS = {
    PER_LINK: ACTION_MODES[::-1],
    EVOLUTION: ACTION_MODES[::-1],
    AUCTION_PPO: ACTION_MODES[::-1],
    EQUIVARIANT: ("priority", "weight"),
    "ppo": ACTION_MODES,
    "maskable-ppo": ("discrete", "binary"),
    "a2c": ACTION_MODES,
    "dqn": ("discrete",),
    "sac": ("priority", "weight"),
}
_OTHER_STOCK = ("ARS", "CrossQ", "DDPG", "QRDQN", "RecurrentPPO", "TD3", "TQC", "TRPO")
_BUILT_BY_USERS = {name.lower(): name for name in _OTHER_STOCK} | {"ppolstm": "RecurrentPPO"}


def algorithm_named(name: str) -> str:
    """The algorithm's name as it is listed; "MaskablePPO" and "maskable_ppo" will do too."""
    spellings = {listed.replace("-", ""): listed for listed in ACTIONS}
    bare = str(name).lower().replace("-", "").replace("_", "")
    if bare in _BUILT_BY_USERS:
        raise LaesError(
            f"{name} has no settings of ours. Pass a function as the algorithm, such as "
            f"`def build(envs, seed): return {_BUILT_BY_USERS[bare]}(policy, envs, seed=seed)`, "
            "best with auction=True."
        )
    return checks.one_of("algorithm", spellings.get(bare, name), ACTIONS)


def check_modes(name: str, action: str, observation: str) -> None:
    if name == EQUIVARIANT and (observation != "links" or action not in ACTIONS[name]):
        raise LaesError(
            f'{name} needs an env made with observation="links", and action="priority" or "weight".'
        )
    if action not in ACTIONS[name]:
        modes = " or ".join(f'action="{mode}"' for mode in ACTIONS[name])
        others = ", ".join(other for other, modes in ACTIONS.items() if action in modes)
        raise LaesError(f'{name} cannot take action="{action}". Use {modes}, or one of: {others}.')

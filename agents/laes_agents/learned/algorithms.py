"""The algorithms that `train` offers, and the action modes that each can take."""

from laes_gym import LaesError
from laes_gym.base import checks
from laes_gym.simulator.settings import ACTION_MODES

PER_LINK = "per-link"
EVOLUTION = "evolution"
LINK_LEARNERS = (PER_LINK, EVOLUTION)
# The most fitting mode comes first.
ACTIONS = {
    PER_LINK: ACTION_MODES[::-1],
    EVOLUTION: ACTION_MODES[::-1],
    "ppo": ACTION_MODES,
    "maskable-ppo": ("discrete", "binary"),
    "a2c": ACTION_MODES,
    "dqn": ("discrete",),
    "sac": ("priority", "weight"),
}


def algorithm_named(name: str) -> str:
    """The algorithm's name as it is listed; "MaskablePPO" and "maskable_ppo" will do too."""
    spellings = {listed.replace("-", ""): listed for listed in ACTIONS}
    bare = str(name).lower().replace("-", "").replace("_", "")
    return checks.one_of("algorithm", spellings.get(bare, name), ACTIONS)


def check_action(name: str, action: str) -> None:
    if action not in ACTIONS[name]:
        modes = " or ".join(f'action="{mode}"' for mode in ACTIONS[name])
        others = ", ".join(other for other, modes in ACTIONS.items() if action in modes)
        raise LaesError(f'{name} cannot take action="{action}". Use {modes}, or one of: {others}.')

"""`LAES-v0`: learn which wireless links are valuable, and keep them all fresh."""

import gymnasium

from laes_gym import theory
from laes_gym.base.errors import LaesError
from laes_gym.base.version import ENV_ID
from laes_gym.base.version import __version__ as __version__
from laes_gym.evaluation.evaluate import evaluate
from laes_gym.network.channels.base import GilbertElliott, Trace
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.interference.schedule_list import ScheduleList
from laes_gym.network.named import get_network
from laes_gym.network.network import Network, RandomNetwork
from laes_gym.network.values.base import Beta, Constant, ValueTrace
from laes_gym.results.results import Results, load_results

__all__ = [
    "AtMost",
    "Beta",
    "ConflictGraph",
    "Constant",
    "GilbertElliott",
    "LaesError",
    "Network",
    "RandomNetwork",
    "Results",
    "ScheduleList",
    "Trace",
    "ValueTrace",
    "evaluate",
    "get_network",
    "load_results",
    "theory",
]

# The env checks the order of calls and every action itself, so Gymnasium's wrappers for that
# would only slow it down and hide `action_masks`.
gymnasium.register(
    ENV_ID,
    entry_point="laes_gym.envs.single:LaesEnv",
    vector_entry_point="laes_gym.envs.vector:LaesVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)

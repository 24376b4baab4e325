"""`LAES-v0`: learn which wireless links are valuable, and keep them all fresh."""

import importlib
from typing import TYPE_CHECKING

from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__ as __version__
from laes_gym.classes.built_in import Battery, Erasures, WakeUp
from laes_gym.classes.declarations import Choice, State, Uniform, total
from laes_gym.classes.link_view import LinkView
from laes_gym.classes.mechanism import Mechanism
from laes_gym.envs import tasks
from laes_gym.envs.interfaces import VectorReward, parallel_env
from laes_gym.network.channels.generated import GeneratedChannels
from laes_gym.network.channels.markov import GilbertElliott
from laes_gym.network.channels.trace import Trace
from laes_gym.network.constraints import Constraint
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.interference.schedule_list import ScheduleList
from laes_gym.network.named import get_network
from laes_gym.network.network import Network
from laes_gym.network.random_network import RandomNetwork
from laes_gym.network.values.drifting import Drifting
from laes_gym.network.values.generated import GeneratedValues
from laes_gym.network.values.steady import Beta, Constant
from laes_gym.network.values.trace import ValueTrace

# What an env does not need is imported on first use. Editors and type checkers see it here.
if TYPE_CHECKING:
    from laes_gym import theory
    from laes_gym.auctions.env import auction
    from laes_gym.evaluation.evaluate import evaluate
    from laes_gym.evaluation.trajectory import trajectory
    from laes_gym.evaluation.wrappers import Wrapped
    from laes_gym.results.loading import load_results
    from laes_gym.results.results import Results
else:
    _MODULE_OF = {
        "auction": "auctions.env",
        "evaluate": "evaluation.evaluate",
        "trajectory": "evaluation.trajectory",
        "Wrapped": "evaluation.wrappers",
        "load_results": "results.loading",
        "Results": "results.results",
    }

    def __getattr__(name: str) -> object:
        if name == "theory":
            return importlib.import_module("laes_gym.theory")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'laes_gym' has no attribute {name!r}")
        return getattr(importlib.import_module(f"laes_gym.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AtMost",
    "Battery",
    "Beta",
    "Choice",
    "ConflictGraph",
    "Constant",
    "Constraint",
    "Drifting",
    "Erasures",
    "GeneratedChannels",
    "GeneratedValues",
    "GilbertElliott",
    "LaesError",
    "LinkView",
    "Mechanism",
    "Network",
    "RandomNetwork",
    "Results",
    "ScheduleList",
    "State",
    "Trace",
    "Uniform",
    "ValueTrace",
    "VectorReward",
    "WakeUp",
    "Wrapped",
    "auction",
    "evaluate",
    "get_network",
    "load_results",
    "parallel_env",
    "theory",
    "total",
    "trajectory",
]

tasks.register()

"""All that our hand-made schedulers import of laes_gym. It is not public."""

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints, Keys
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import keywords_taken, parameters_of
from laes_gym.base.terminal import progress_bar
from laes_gym.classes.declarations import State
from laes_gym.classes.link_view import LinkView
from laes_gym.compiled.draws import beta, uniform
from laes_gym.compiled.layout import WEIGHT
from laes_gym.evaluation.keeping_limits import keep_limits
from laes_gym.evaluation.trials import Trials
from laes_gym.network.interference.at_most import AtMost
from laes_gym.results.facts import TUNING, AgentFacts, Tuning
from laes_gym.scheduling.formula import Formula
from laes_gym.scheduling.index_scheduler import IndexScheduler
from laes_gym.scheduling.optimal_play import OptimalPlay, optimal_play
from laes_gym.scheduling.scheduler import Oracle, Scheduler
from laes_gym.scheduling.solved_play import IndexPlay
from laes_gym.scheduling.truth import TrueParameters, true_parameters
from laes_gym.simulator.age_cost import tabled_expectation, tabled_sum
from laes_gym.simulator.settings import EnvLike, Settings, settings_of
from laes_gym.theory.solver.solution import Solution

__all__ = [
    "TUNING",
    "WEIGHT",
    "AgentFacts",
    "AtMost",
    "EnvLike",
    "Floats",
    "Formula",
    "IndexPlay",
    "IndexScheduler",
    "Ints",
    "Keys",
    "LaesError",
    "LinkView",
    "OptimalPlay",
    "Oracle",
    "Scheduler",
    "Settings",
    "Solution",
    "State",
    "Trials",
    "TrueParameters",
    "Tuning",
    "beta",
    "checks",
    "keep_limits",
    "keywords_taken",
    "optimal_play",
    "parameters_of",
    "progress_bar",
    "settings_of",
    "tabled_expectation",
    "tabled_sum",
    "true_parameters",
    "uniform",
]

"""How a scheduler that is told the true parameters gets them in `predict`."""

import contextvars
from typing import Any, NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.network.network import Network
from laes_gym.scheduling.decision_state import DecisionState
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

_TOLD = (layout.MEAN, layout.ON_PROBABILITY, layout.ARRIVAL_PROBABILITY, layout.ORIGIN)


class ActiveRuns(NamedTuple):
    """The runs that `evaluate` is playing in Python, and the agent that was entered for them.

    `oracles` collects the oracles that were asked meanwhile, however the agent reached them.
    """

    simulator: Simulator
    keys: Keys
    agent: Any
    oracles: set[str]


# Through this, a scheduler draws as its runs say, however deep inside an agent it is held.
ACTIVE_RUNS: contextvars.ContextVar[ActiveRuns | None] = contextvars.ContextVar(
    "active", default=None
)


class TrueParameters(NamedTuple):
    """Each is runs x links."""

    true_on_probability: Floats
    true_arrival_probability: Floats
    age_weight: Floats
    min_delivery: Floats


def true_parameters(settings: Settings, state: Floats) -> TrueParameters:
    """For an oracle's `episode_start`."""
    ratios = settings.network.min_delivery
    origin = state[:, layout.ORIGIN].astype(int)
    return TrueParameters(
        state[:, layout.ON_PROBABILITY],
        state[:, layout.ARRIVAL_PROBABILITY],
        state[:, layout.AGE_WEIGHT],
        np.zeros(origin.shape) if ratios is None else ratios[origin],
    )


def _shows(simulator: Simulator, runs: DecisionState) -> bool:
    """Whether the observations that were read are this simulator's present ones."""
    rows = (layout.CHANNEL, layout.AGE)
    return (
        simulator.runs == runs.runs
        and bool((runs.slots == simulator.slot).all())
        and all(np.array_equal(simulator.row(row), runs.state[:, row]) for row in rows)
    )


def tell_truth(oracle: Any, own_simulator: Simulator | None, runs: DecisionState) -> None:
    """Where the truth differs between episodes or slots, the oracle's own env is asked for it."""
    network = runs.settings.network
    active = ACTIVE_RUNS.get()
    is_entered = active is not None and active.agent is oracle
    played = active.simulator.settings if active else runs.settings
    if active:
        active.oracles.add(type(oracle).__name__)
    secrets = oracle.weigher.secret_rows(runs.settings) if oracle.weigher else []
    is_fixed = isinstance(network, Network) and not network.values.move and not secrets
    if is_fixed and not is_entered and played.network == network and not played.shuffle_links:
        truth = network.truth(runs.blocks.keys[:1, 0]) | {layout.ORIGIN: np.arange(network.links)}
        for row in set(truth) & set(_TOLD):
            runs.state[:, row] = truth[row]
        return
    simulator = active.simulator if active and is_entered else own_simulator
    if active and simulator is not active.simulator:
        simulator = None
    if simulator is None or not (is_entered or _shows(simulator, runs)):
        raise LaesError(
            "This oracle cannot know the true means of the env that it is asked about. It can "
            "act in the very env that it was built on, or as an agent of its own in evaluate."
        )
    theirs = oracle.weigher.secret_rows(simulator.settings) if secrets else []
    for own_row, row in zip((*_TOLD, *secrets), (*_TOLD, *theirs), strict=True):
        runs.state[:, own_row] = simulator.row(row)

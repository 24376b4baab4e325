"""The sizes of an env's rewards and ages, from which the auction takes its units."""

from typing import NamedTuple

import numpy as np

from laes_gym.auctions.link_runs import LinkRuns
from laes_gym.compiled import layout
from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.simulator.settings import Settings

# The sample need only be right within a few percent.
_SAMPLED_LINKS = 160
_SAMPLED_RUNS = 16
_SAMPLED_SLOTS = 500


class Scales(NamedTuple):
    """Those of a typical link, while the oldest links are served."""

    reward: float  # The mean size of its reward in a slot.
    age: float


def scales_of(settings: Settings) -> Scales:
    """They are measured on fixed runs that no evaluation plays, and so are the same every time."""
    network = settings.network
    count = int(np.clip(_SAMPLED_LINKS // network.links, 1, _SAMPLED_RUNS))
    runs = LinkRuns(settings, count)
    runs.reset(run_keys(TUNING_SEED, range(count)))
    middle_options = [np.array(options // 2) for options in network.rules.choices.values()]
    rewards = []
    ages = []
    for _ in range(min(settings.horizon, _SAMPLED_SLOTS)):
        oldest = network.interference.best((1 + runs.view(layout.AGE)) * runs.ready())
        rewards.append(np.abs(runs.send(oldest, middle_options)))
        ages.append(runs.view(layout.AGE).copy())
    reward = float(np.median(np.mean(rewards, axis=0)))
    age = float(np.median(np.mean(ages, axis=0)))
    return Scales(reward or 1.0, max(age, 1.0))

"""The auction as the DQN learns from it: each link is told its price, and tries both answers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from laes_agents.learned.policy.format2_bids import write_weights
from laes_agents.learned.policy.format2_inputs import FEATURES, OWN_FEATURES, env_table, features_of
from laes_gym.auctions.link_runs import LinkRuns
from laes_gym.auctions.prices import prices
from laes_gym.base.arrays import Bools, Floats, Keys, Singles
from laes_gym.compiled import layout
from laes_gym.simulator.settings import Settings


class Columns(NamedTuple):
    """What follows a link's features in its row of an observation."""

    price: int
    ready: int  # 1 if it has a packet and is not seen to be OFF.
    bid: int
    scale: int
    chosen: int  # 0 in the second half of the envs, where a link makes the other choice.


COLUMN = Columns(*range(FEATURES, FEATURES + len(Columns._fields)))
WIDTH = FEATURES + len(COLUMN)
_SCALE = 0.1  # Of the rewards that DQN sees.
_NOISY_SCALE = 0.5  # A further factor for hidden channels, and again for bursty ones.
_LARGE_COST = 1 / 3  # A link whose age costs this much per slot has its rewards halved.


def _reward_scale(settings: Settings) -> float:
    """Rewards are scaled down where they are noisy, so that no env drowns out the others.

    They are also kept small: DQN's Huber loss clips large errors, and would so undervalue a try
    that seldom succeeds.
    """
    network = settings.network
    hidden = 1 if network.channel_known else _NOISY_SCALE
    bursty = 1 if network.channels.independent else _NOISY_SCALE
    return _SCALE * hidden * bursty


class PricedRollouts:
    """One block of runs. Its arrays are by cell: link by link, and in each link by run."""

    def __init__(self, settings: Settings, runs: int) -> None:
        # A link's price stands for its rivals here, so links never collide.
        self.settings = settings.changed(collisions=False)
        self.played = LinkRuns(self.settings, runs)
        self._otherwise = LinkRuns(self.settings, runs)
        self._table = env_table(settings)
        self._scale = _reward_scale(settings)
        self._costs = np.append(0, settings.age_cost.up_to(settings.oldest_age))
        self.offers = np.empty((0, WIDTH), np.float32)

    def start(self, keys: Keys, net: Floats) -> None:
        self.played.reset(keys)
        self._otherwise.reset(keys)
        self._make_offers(net)

    def _by_run(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        return by_cell.reshape(-1, self.played.runs).T

    def _features(self, runs: LinkRuns) -> Singles:
        return features_of(self._table, runs.state[0], runs.slot)

    def _make_offers(self, net: Floats) -> None:
        """A row for each cell, with the bids that this net makes."""
        bids = np.empty(self.played.size)
        features = self._features(self.played)
        write_weights(net, features, bids)
        ready = self.played.ready()
        entered = self._by_run(bids) * ready
        self.offers = rows = np.empty((self.played.size, WIDTH), np.float32)
        rows[:, :FEATURES] = features.T
        rows[:, COLUMN.price] = _by_cell(prices(self.settings.network.interference, entered))
        rows[:, COLUMN.ready] = _by_cell(ready)
        rows[:, COLUMN.bid] = bids
        rows[:, COLUMN.scale] = _by_cell(self._scales())
        rows[:, COLUMN.chosen] = 1

    def _scales(self) -> Floats:
        """What a link's rewards and values are multiplied by: less where they are large."""
        ages = self.played.view(layout.AGE).astype(int)
        age_costs = self.played.view(layout.COST_WEIGHT) * self._costs[ages]
        costs: Floats = self.settings.age_penalty * np.abs(age_costs)
        return self._scale / (1 + costs / _LARGE_COST)

    def _send(self, runs: LinkRuns, takes: Bools) -> Floats:
        """Each link's reward, less its price if it took its offer."""
        sent = takes & (self.offers[:, COLUMN.ready] > 0)
        rewards = _by_cell(runs.send(self._by_run(sent))) - sent * self.offers[:, COLUMN.price]
        return np.asarray(self.offers[:, COLUMN.scale] * rewards)

    def play(self, takes: Bools, net: Floats) -> tuple[Floats, Singles]:
        """Rewards and next rows, [choice, cell]: first of what each link chose, then of the other
        choice on the same draws, with its rivals and its next price as they turned out.
        """
        otherwise = self._otherwise
        otherwise.follow(self.played)
        rewards = np.array([self._send(self.played, takes), self._send(otherwise, ~takes)])
        scales = self.offers[:, COLUMN.scale]
        self._make_offers(net)
        rows = np.array([self.offers, self.offers])
        rows[:, :, COLUMN.scale] = scales  # A target is on the scale of the row that it is for.
        rows[1, :, :OWN_FEATURES] = self._features(otherwise)[:OWN_FEATURES].T
        rows[1, :, COLUMN.ready] = _by_cell(otherwise.ready())
        return rewards, rows


def _by_cell(by_run: NDArray[Any]) -> NDArray[Any]:
    return by_run.T.ravel()

"""Runs in which each link is offered its slot at a price: what serving it costs its rivals."""

from typing import NamedTuple

import numpy as np

from laes_agents.learned.policy.format2_bids import write_weights
from laes_agents.learned.policy.format2_inputs import FEATURES, OWN_FEATURES, env_table, features_of
from laes_gym import AtMost
from laes_gym.base.arrays import Bools, Floats, Keys, Singles
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Blocks
from laes_gym.network.interference.base import Interference
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator, empty_blocks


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


def prices(interference: Interference, bids: Floats) -> Floats:
    """The least bid with which each link would be in the heaviest schedule; runs x links."""
    runs, links = bids.shape
    if isinstance(interference, AtMost):
        count = min(interference.count, links)
        falling = np.pad(-np.sort(-bids, axis=1), [(0, 0), (0, 1)])
        last_in = falling[:, count - 1, None]
        first_out = falling[:, count, None]
        return np.where(bids >= last_in, first_out, last_in)
    chosen = interference.best(bids)
    link_numbers = np.arange(links)
    # For each link, the others' best total if its place in the schedule were the opposite.
    turned = np.repeat(bids[:, None], links, axis=1)
    turned[:, link_numbers, link_numbers] = np.where(chosen, 0, bids.sum(axis=1, keepdims=True) + 1)
    served = interference.best(turned.reshape(-1, links)).reshape(runs, links, links)
    served[:, link_numbers, link_numbers] = False
    other_way = (turned * served).sum(axis=2)
    this_way = (bids * chosen).sum(axis=1, keepdims=True) - bids * chosen
    return np.asarray(np.abs(other_way - this_way))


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
        self.settings = settings
        self.runs = runs
        self.cells = runs * settings.network.links
        # A link's price stands for its rivals here, so links never collide.
        self.simulator = Simulator(
            settings.changed(collisions=False), runs, regret=False, memory=True
        )
        self._otherwise = empty_blocks(settings, 1, runs, memory=True, extra_rows=0)
        self._otherwise.use_costs(settings.age_cost.cover(settings.oldest_age))
        self._slot = self.simulator.pipeline()
        self._table = env_table(settings)
        self._scale = _reward_scale(settings)
        self._costs = np.append(0, settings.age_cost.up_to(settings.oldest_age))
        self.offers = np.empty((0, WIDTH), np.float32)

    def start(self, keys: Keys, net: Floats) -> None:
        self.simulator.reset(keys)
        self._make_offers(net)

    def _features(self, blocks: Blocks) -> Singles:
        return features_of(self._table, blocks.state[0], self.simulator.slot)

    def _make_offers(self, net: Floats) -> None:
        """A row for each cell, with the bids that this net makes."""
        blocks = self.simulator.blocks
        bids = np.empty(self.cells)
        features = self._features(blocks)
        ready = _ready(blocks)
        write_weights(net, features, bids)
        by_run = (bids * ready).reshape(-1, self.runs).T
        self.offers = rows = np.empty((self.cells, WIDTH), np.float32)
        rows[:, COLUMN.price] = prices(self.settings.network.interference, by_run).T.ravel()
        rows[:, :FEATURES] = features.T
        rows[:, COLUMN.ready] = ready
        rows[:, COLUMN.bid] = bids
        rows[:, COLUMN.scale] = self._scales()
        rows[:, COLUMN.chosen] = 1

    def _age_costs(self, blocks: Blocks) -> Floats:
        state = _by_cell(blocks)
        costs: Floats = state[layout.COST_WEIGHT] * self._costs[state[layout.AGE].astype(int)]
        return costs

    def _scales(self) -> Floats:
        """What a link's rewards and values are multiplied by: less where they are large."""
        cost = self.settings.age_penalty * np.abs(self._age_costs(self.simulator.blocks))
        return self._scale / (1 + cost / _LARGE_COST)

    def _rewards(self, blocks: Blocks, means: Floats) -> Floats:
        """Each link's own part of the last slot's reward, less the price if it took its offer.

        A packet counts as its link's mean: the same in expectation, and less noisy.
        """
        state = _by_cell(blocks)
        reward = self.simulator.reward(means * state[layout.DELIVERED], self._age_costs(blocks), 0)
        reward -= state[layout.SENT] * self.offers[:, COLUMN.price]
        return np.asarray(self.offers[:, COLUMN.scale] * reward)

    def play(self, takes: Bools, net: Floats) -> tuple[Floats, Singles]:
        """Rewards and next rows, [choice, cell]: first of what each link chose, then of the other
        choice on the same draws, with its rivals and its next price as they turned out.
        """
        simulator = self.simulator
        otherwise = self._otherwise
        for name in ("state", "totals", "keys", "filter_state"):
            getattr(otherwise, name)[:] = getattr(simulator.blocks, name)
        means = _by_cell(otherwise)[layout.MEAN].copy()
        ready = self.offers[:, COLUMN.ready] > 0
        _by_cell(simulator.blocks)[layout.SENT] = takes & ready
        _by_cell(otherwise)[layout.SENT] = ~takes & ready
        simulator.play(self._slot)
        otherwise.run(self._slot, simulator.slot - 1)
        rewards = np.array(
            [self._rewards(blocks, means) for blocks in (simulator.blocks, otherwise)]
        )
        scales = self.offers[:, COLUMN.scale]
        self._make_offers(net)
        rows = np.array([self.offers, self.offers])
        rows[:, :, COLUMN.scale] = scales  # A target is on the scale of the row that it is for.
        rows[1, :, :OWN_FEATURES] = self._features(otherwise)[:OWN_FEATURES].T
        rows[1, :, COLUMN.ready] = _ready(otherwise)
        return rewards, rows


def _by_cell(blocks: Blocks) -> Floats:
    """A view of the state as [row, cell]."""
    rows: Floats = blocks.state[0].reshape(blocks.state.shape[1], -1)
    return rows


def _ready(blocks: Blocks) -> Floats:
    ready: Floats = (blocks.state[0, layout.CHANNEL] * blocks.state[0, layout.CAN_SEND]).ravel()
    return ready

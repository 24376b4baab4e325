"""Runs that are played link by link: each link is told whether it sends, and gets its reward."""

import functools
from collections.abc import Sequence

from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Pipeline
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator, lanes_for


class LinkRuns(Simulator):
    """One block of runs. Its methods take and give arrays of runs x links."""

    splits_reward = True

    def __init__(self, settings: Settings, runs: int) -> None:
        assert runs <= lanes_for(settings)
        super().__init__(settings, runs, regret=False, memory=True)
        self.size = runs * settings.network.links

    def view(self, row: int) -> Floats:
        """A row of the state, which can be assigned to."""
        by_run: Floats = self.state[0, row].T
        return by_run

    def ready(self) -> Bools:
        """The links that may send, and are not seen to be OFF."""
        return self.view(layout.CHANNEL) * self.view(layout.CAN_SEND) > 0

    def send(self, sent: Bools, choices: Sequence[Floats] = ()) -> Floats:
        """Play a slot, and give each link's part of its reward.

        A packet counts as its link's mean, which has the same expectation and less noise.
        """
        self.view(layout.SENT)[:] = sent
        for row, chosen in zip(self._choice_rows, choices, strict=True):
            self.view(row)[:] = chosen
        means = self.view(layout.MEAN).copy()  # They may drift as the next slot begins.
        self.play(self._slot)
        luck = (self.view(layout.VALUE) - means) * self.view(layout.DELIVERED)
        return self.view(layout.LINK_REWARD) - luck

    def follow(self, other: "LinkRuns") -> None:
        """Take the state of runs of the same settings, to play a slot of theirs another way."""
        for name in ("state", "totals", "keys", "filter_state"):
            getattr(self.blocks, name)[:] = getattr(other.blocks, name)
        self.slot = other.slot

    @functools.cached_property
    def _slot(self) -> Pipeline:
        return self.pipeline()

    @functools.cached_property
    def _choice_rows(self) -> list[int]:
        return list(self.settings.network.rules.choice_rows.values())

"""What an action means in the auction: a bid, and then any choices."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from laes_gym.base.arrays import Floats
from laes_gym.simulator.settings import Settings

# An action in [-1, 1] then spans bids from a fiftieth to fifty times the usual one.
_STEEPNESS = 4
# An old link's action counts for more, by up to this much. A link that idles, or is always outbid,
# would otherwise never send again, and so never learn what that is worth.
_MOST_LIFT = 0.9
_AGE_OF_HALF_THE_LIFT = 100


class BidRule(NamedTuple):
    """`choices` has the number of options of each choice, by its name."""

    may_idle: bool
    choices: dict[str, int]

    @classmethod
    def of(cls, settings: Settings) -> "BidRule":
        """A transmission can be worse than none only if it costs, or changes a later one."""
        rules = settings.network.rules
        costs = rules.assign("extra_cost") or rules.assign("age")
        changes_later_ones = rules.have("can_send") or not rules.success_is_steady
        return cls(costs or changes_later_ones, dict(rules.choices))

    def space(self) -> spaces.Box:
        space = spaces.Box(-1, 1, (1 + len(self.choices),), np.float32)
        # A model keeps its space, even in a file, and so what its outputs mean.
        vars(space)["laes_bid_rule"] = self._asdict()
        return space

    def bids(self, actions: Floats, ages: Floats) -> Floats:
        """From actions [run, link, entry], in units of a link's usual reward."""
        lift = _MOST_LIFT * ages**2 / (ages**2 + _AGE_OF_HALF_THE_LIFT**2)
        curve = np.sinh if self.may_idle else np.exp
        return np.asarray(curve(_STEEPNESS * (actions[..., 0] + lift)))

    def chosen(self, actions: Floats) -> list[Floats]:
        """The option of each choice, where [-1, 1] is cut into equal parts."""
        return [
            np.clip(np.floor((actions[..., entry] + 1) / 2 * options), 0, options - 1)
            for entry, options in enumerate(self.choices.values(), 1)
        ]

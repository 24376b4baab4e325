"""What one link sees of the network, where links decide alone."""

from typing import Any

import numpy as np
from gymnasium import spaces

from laes_gym.base.errors import LaesError
from laes_gym.compiled.layout import RIVALS
from laes_gym.envs.observations import Observations
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

_HALVES = np.array([0, 0.5, 1], np.float32)


class LocalViews:
    """A link's observation is its own column of the central one, the slot, and `rivals`.

    `rivals` is 0, 1 or 2 as none, one or more of its rivals sent in the last slot. The flat
    observation holds half of it.
    """

    def __init__(self, settings: Settings) -> None:
        if settings.memory:
            raise LaesError(
                "The summaries of memory=True pool the evidence of all links, which a link that "
                "decides alone cannot see. Leave out `memory`."
            )
        if settings.observation == "links":
            raise LaesError(
                'observation="links" has a row for each link, and here each link sees its own '
                'row alone. Pass observation="flat" or "dict".'
            )
        central = Observations(settings)
        self._is_scaled = central.is_scaled
        links = settings.network.links
        columns = np.arange(central.width - 1).reshape(-1, links).T
        self._places = np.column_stack([columns, np.full((links, 2), central.width - 1)])
        self.space: spaces.Space[Any] = spaces.Box(0, 1, self._places.shape[1:], np.float32)
        if isinstance(central.space, spaces.Dict):
            parts = {name: _for_one_link(part) for name, part in central.space.items()}
            self.space = spaces.Dict(parts | {"rivals": spaces.Box(0, 2, (1,), np.int64)})

    def observations(self, central: Any, simulator: Simulator) -> list[Any]:
        rivals = simulator.state[0, RIVALS, :, 0].astype(np.int64)
        if self._is_scaled:
            rows = central.take(self._places)
            rows[:, -1] = _HALVES.take(rivals, mode="clip")
            return list(rows)
        parts = central | {"slot": central["slot"].repeat(len(rivals)), "rivals": rivals}
        return [
            {name: part[link : link + 1].ravel() for name, part in parts.items()}
            for link in range(len(rivals))
        ]


def _for_one_link(space: Any) -> spaces.Space[Any]:
    if isinstance(space, spaces.MultiBinary):
        return spaces.MultiBinary(1)
    return spaces.Box(space.low[:1].ravel(), space.high[:1].ravel(), dtype=space.dtype.type)

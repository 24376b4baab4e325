"""What one link sees of the network, where links decide alone."""

from typing import Any

import numpy as np
from gymnasium import spaces

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.compiled.layout import CAN_SEND, CHANNEL, SENT
from laes_gym.envs.observations import Observations
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

ACTIONS = {0: 0, 1: 1}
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
        self._network, central = settings.network, Observations(settings)
        self._is_flat, links = central.is_flat, settings.network.links
        columns = np.arange(central.width - 1).reshape(-1, links).T
        self._places = np.column_stack([columns, np.full((links, 2), central.width - 1)])
        self.space: spaces.Space[Any] = spaces.Box(0, 1, self._places.shape[1:], np.float32)
        if isinstance(central.space, spaces.Dict):
            parts = {name: _for_one_link(part) for name, part in central.space.items()}
            self.space = spaces.Dict(parts | {"rivals": spaces.Box(0, 2, (1,), np.int64)})

    def observations(self, central: Any, simulator: Simulator) -> list[Any]:
        sent = simulator.state[0, SENT, :, 0]
        rivals = self._network.interference.rivals_sending(sent).astype(np.intp)
        if self._is_flat:
            rows = central.take(self._places)
            rows[:, -1] = _HALVES.take(rivals, mode="clip")
            return list(rows)
        parts = central | {
            "slot": central["slot"].repeat(len(sent)),
            "rivals": np.minimum(rivals, 2, dtype=np.int64),
        }
        return [
            {name: it[link : link + 1] for name, it in parts.items()} for link in range(len(sent))
        ]

    def masks(self, simulator: Simulator) -> Bools:
        """For each link, whether it makes sense to stay idle and to send."""
        state = simulator.state[0, :, :, 0]
        return np.column_stack(
            [np.ones(state.shape[1], bool), state[CHANNEL] * state[CAN_SEND] > 0]
        )

    @staticmethod
    def checked_action(agent: str, action: Any) -> int:
        try:
            return ACTIONS[action.item() if isinstance(action, np.ndarray) else action]
        except (KeyError, TypeError, ValueError):
            raise LaesError(
                f"The action {action!r} of {agent} is outside the action space Discrete(2). "
                "Give 0 to stay idle, or 1 to send."
            ) from None


def _for_one_link(space: Any) -> spaces.Space[Any]:
    if isinstance(space, spaces.MultiBinary):
        return spaces.MultiBinary(1)
    return spaces.Box(space.low[:1], space.high[:1], (1,), space.dtype.type)

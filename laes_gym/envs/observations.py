"""Observations: what a scheduler knows, as exact values by name or as one scaled vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.compiled.layout import AGE_WEIGHT
from laes_gym.envs import columns
from laes_gym.envs.columns import COUNT, FLAG, NUMBER, SHARE, Quantity
from laes_gym.simulator.settings import Settings

READ_AS_GIVEN = (
    "Schedulers read the observation as the env gives it. Build this one on the env that it is to "
    "act in, with no normalising or other wrapper that changes observations; in evaluate, give "
    "such a wrapper to one agent alone with laes_gym.Wrapped(agent, wrap)."
)


def _quantities(settings: Settings) -> dict[str, Quantity]:
    """A feature adds to the observation only where it is used."""
    network, shown = settings.network, dict(columns.BASIC)
    if not network.channel_known:
        shown |= columns.ATTEMPTS
    if network.age_weights is not None:
        # Dividing by a power of two rounds nothing.
        scale = 2 ** np.ceil(np.log2(network.age_weights.max()))
        shown["age_weight"] = Quantity(AGE_WEIGHT, NUMBER, float(scale))
    if network.arrivals is not None:
        shown |= columns.PACKETS
    if settings.memory:
        shown |= columns.SUMMARIES
    return shown


def _space(quantity: Quantity, links: int) -> spaces.Space[Any]:
    if quantity.form == FLAG:
        return spaces.MultiBinary(links)
    if quantity.form == COUNT:
        return spaces.Box(0, MOST_SLOTS, (links,), np.int64)
    return spaces.Box(0, quantity.scale, (links,), np.float64)


def _exact(quantity: Quantity, known: Floats) -> NDArray[Any]:
    values = known[:, quantity.field]
    if quantity.form == SHARE:
        whole = known[:, quantity.whole]
        return np.divide(values, whole, out=np.ones(whole.shape), where=whole > 0)
    return values.astype({FLAG: np.int8, COUNT: np.int64, NUMBER: np.float64}[quantity.form])


def named(quantities: Mapping[str, Quantity], known: Floats, slot: Any) -> dict[str, Any]:
    """Exact values by name, from known fields [run, field, link] and the slot of all or each."""
    values = {name: _exact(quantity, known) for name, quantity in quantities.items()}
    return values | {"slot": np.full(len(known), slot, np.int64)[:, None]}


class Observations:
    """An env's observation space, and its observations as rows of numbers."""

    def __init__(self, settings: Settings) -> None:
        self.links = links = settings.network.links
        self.quantities = _quantities(settings)
        self.columns = columns.as_columns(list(self.quantities.values()))
        self.is_flat = settings.observation == "flat"
        self.width = len(self.quantities) * links + 1
        self.space: spaces.Space[Any] = spaces.Box(0, 1, (self.width,), np.float32)
        if not self.is_flat:
            by_name = {name: _space(quantity, links) for name, quantity in self.quantities.items()}
            self.space = spaces.Dict(by_name | {"slot": spaces.Box(0, MOST_SLOTS, (1,), np.int64)})

    def for_schedulers(self, known: Floats, slot: Any) -> dict[str, Any]:
        """As `named`; a scheduler is shown `attempts` even where every channel is seen."""
        return named(self.quantities | columns.ATTEMPTS, known, slot)

    def rows(self, observation: Any) -> NDArray[Any]:
        """One observation as a row, or a batch as rows. A dict's parts are put side by side."""
        rows = self._side_by_side(observation) if not self.is_flat else np.asarray(observation)
        if rows.shape[-1:] != (self.width,) or rows.ndim > 2:
            form = f"flat observations of {self.width} numbers" if self.is_flat else "dicts"
            raise LaesError(
                f"This observation is from another env: expected {form}, for {self.links} links. "
                + READ_AS_GIVEN
            )
        return rows

    def _side_by_side(self, observation: Any) -> NDArray[Any]:
        if not isinstance(observation, Mapping) or len(observation) != len(self.quantities) + 1:
            return np.empty(0)
        try:
            parts = [np.asarray(observation[name]) for name in self.quantities]
            slot = np.asarray(observation["slot"]).reshape(*parts[0].shape[:-1], 1)
            return np.concatenate([*parts, slot], axis=-1)
        except (KeyError, ValueError):
            return np.empty(0)

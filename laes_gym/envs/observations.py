"""Observations: what a scheduler knows, as exact values by name or as scaled numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.classes.definition import item_names
from laes_gym.compiled import layout
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.compiled.layout import COUNT, FLAG, RATIO, SIGNED, Quantity
from laes_gym.compiled.scaling import all_as_observed, scale_for
from laes_gym.envs import columns
from laes_gym.simulator.settings import Settings

_ROUNDING = 1e-5  # What normalising a float32 and undoing that may leave.
READ_AS_GIVEN = (
    "Schedulers read the observation as the env gives it. Build this one on the env that it is to "
    "act in, with no normalising or other wrapper that changes observations; in evaluate, give "
    "such a wrapper to one agent alone with laes_gym.Wrapped(agent, wrap)."
)


def _quantities(settings: Settings) -> dict[str, Quantity]:
    """A feature adds to the observation only where it is used."""
    network = settings.network
    unused = {
        "hidden channels": network.channel_known,
        "age weights": network.age_weights is None,
        "arrivals": network.arrivals is None,
        "memory": not settings.memory,
        "per-link costs": settings.age_cost.index is None,
        "blocking": not network.rules.have("can_send"),
    }
    every = layout.QUANTITIES | network.rules.quantities
    if network.age_weights is not None:
        every["age_weight"] = every["age_weight"]._replace(
            scale=scale_for(network.age_weights.max())
        )
    used = (feature for feature in layout.FEATURES if not unused.get(feature))
    return {
        name: quantity
        for feature in used
        for name, quantity in every.items()
        if quantity.feature == feature
    }


def _space(quantity: Quantity, links: int) -> spaces.Space[Any]:
    if quantity.form == FLAG:
        return spaces.MultiBinary(links)
    if quantity.form == COUNT:
        return spaces.Box(0, MOST_SLOTS, (links,), np.int64)
    low, high = (-np.inf, np.inf) if quantity.form == SIGNED else (0.0, quantity.scale)
    return spaces.Box(low, high, (links, quantity.size) if quantity.size else (links,), np.float64)


class Observations:
    """An env's observation space, and its observations as rows of numbers."""

    def __init__(self, settings: Settings) -> None:
        self.links = links = settings.network.links
        self.quantities = _quantities(settings)
        items = [
            quantity._replace(row=row)
            for quantity in self.quantities.values()
            for row in quantity.rows
        ]
        self.columns = columns.as_columns(items)
        self.known_rows = self.known_rows_in(settings)
        """The rows of the state that a scheduler may see. `known` arrays hold these alone."""
        self.is_scaled = settings.is_scaled
        self.width = len(items) * links + 1
        """The length of the flat observation, and of each of `rows`."""
        scales = {
            label: float(quantity.scale)
            for name, quantity in self.quantities.items()
            for label in item_names(name, quantity.size)
        }
        self.feature_names = (*scales, "slot")
        self._has_row_per_link = settings.observation == "links"
        self.space: spaces.Space[Any]
        if self._has_row_per_link:
            self.space = spaces.Box(0, 1, (links, len(self.feature_names)), np.float32)
            # A model keeps its space, even in a file, and so what its inputs mean.
            vars(self.space)["laes_features"] = scales
        elif self.is_scaled:
            self.space = spaces.Box(0, 1, (self.width,), np.float32)
        else:
            by_name = {name: _space(quantity, links) for name, quantity in self.quantities.items()}
            self.space = spaces.Dict(by_name | {"slot": spaces.Box(0, MOST_SLOTS, (1,), np.int64)})

    def known_rows_in(self, settings: Settings) -> list[int]:
        """Where its `known_rows` lie in an env with the same mechanisms, in whatever order."""
        theirs = settings.network.rules.quantities
        added = (row for name in self.quantities if name in theirs for row in theirs[name].rows)
        return [*range(layout.KNOWN_ROWS), *added]

    def _exact(self, quantity: Quantity, known: Floats) -> NDArray[Any]:
        """One quantity as the dict observation has it: [run, link], or [run, link, item]."""
        position = self.known_rows.index(quantity.row)
        values = known[:, position]
        if quantity.size:
            values = known[:, position : position + quantity.size].swapaxes(1, 2)
        if quantity.form == RATIO:
            whole = known[:, quantity.divisor]
            return np.divide(values, whole, out=np.ones(whole.shape), where=whole > 0)
        if quantity.form == SIGNED and self.is_scaled:
            # A scheduler must not know more exactly than a scaled observation tells.
            by_run = values.reshape(len(values), -1).copy()
            return all_as_observed(by_run, quantity.scale).reshape(values.shape)
        dtype = {FLAG: np.int8, COUNT: np.int64}.get(quantity.form, np.float64)
        return values.astype(dtype, "C")

    def named(self, known: Floats, slot: int | Ints, *more: str) -> dict[str, Any]:
        """Values by name, from known rows [run, row, link] and the slot of all runs or of each."""
        quantities = self.quantities | {name: layout.QUANTITIES[name] for name in more}
        values = {name: self._exact(quantity, known) for name, quantity in quantities.items()}
        return values | {"slot": np.full(len(known), slot, np.int64)[:, None]}

    def for_schedulers(self, known: Floats, slot: int | Ints) -> dict[str, Any]:
        """As `named`; a scheduler is shown `attempts` even where every channel is seen."""
        return self.named(known, slot, "attempts")

    def rows(self, observation: Any) -> NDArray[Any]:
        """One observation as a row, or a batch as rows, in the order of the flat form."""
        if self._has_row_per_link:
            rows = self._column_by_column(np.asarray(observation))
            form = f"arrays of shape {self.space.shape}"
        elif self.is_scaled:
            rows = np.asarray(observation)
            form = f"flat observations of {self.width} numbers"
        else:
            rows = self._side_by_side(observation)
            form = "dicts"
        if rows.shape[-1:] != (self.width,) or rows.ndim > 2:
            raise LaesError(
                f"This observation is from another env: expected {form}, for {self.links} links. "
                + READ_AS_GIVEN
            )
        return rows

    def could_be(self, batch: Any) -> bool:
        """Whether these could be its observations, but for rounding. NaN is an unknown entry.

        With a row for each link, they may be of any number of links.
        """
        forms = [*self.columns.reshape(-1, 4)[:, 1:3], (COUNT, columns.SLOT_SCALE)]
        if not self._has_row_per_link:
            forms = [*np.repeat(forms[:-1], self.links, axis=0), forms[-1]]
            try:
                batch = self.rows(batch)
            except LaesError:
                return False
        if np.shape(batch)[-1] != len(forms):
            return False
        form, scale = np.transpose(forms)
        shown = np.asarray(batch, float)
        nearest = np.where((form == COUNT) | (form == FLAG), np.abs(np.rint(shown)), shown)
        if self.is_scaled:
            counts = np.rint(scale / shown.clip(1e-12, 1) - scale)
            nearest = np.where(form == COUNT, scale / (scale + counts), nearest.clip(0, 1))
        return not (abs(shown - nearest) > _ROUNDING * np.maximum(1, abs(nearest))).any()

    def _column_by_column(self, observation: NDArray[Any]) -> NDArray[Any]:
        if observation.shape[-2:] != self.space.shape:
            return np.empty(0)
        by_column = observation.swapaxes(-1, -2).reshape(*observation.shape[:-2], -1)
        return by_column[..., : self.width]  # The slot's column is last, and counts once.

    def _side_by_side(self, observation: Any) -> NDArray[Any]:
        if not isinstance(observation, Mapping) or len(observation) != len(self.quantities) + 1:
            return np.empty(0)
        try:
            parts = [np.asarray(observation[name]) for name in self.quantities]
            for place, quantity in enumerate(self.quantities.values()):
                if quantity.size:  # Item by item, as in the flat observation.
                    parts[place] = parts[place].swapaxes(-1, -2).reshape(*parts[0].shape[:-1], -1)
            slot = np.asarray(observation["slot"]).reshape(*parts[0].shape[:-1], 1)
            return np.concatenate([*parts, slot], axis=-1)
        except (KeyError, ValueError):
            return np.empty(0)

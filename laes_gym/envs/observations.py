"""Observations: what a scheduler knows, as exact values by name or as one scaled vector."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from laes_gym.base.arrays import Floats, Singles
from laes_gym.base.errors import LaesError
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import AGE, CHANNEL, DELIVERIES, OBSERVED, ON_COUNT, VALUE_SUM
from laes_gym.simulator.settings import Settings

# The name of each known field, in the order of `layout`. The last is shown only where channels
# are hidden: elsewhere it is slot + 1.
NAMES = ("channel", "age", "deliveries", "mean_value", "on_rate", "attempts")

# The flat form holds a count c as half / (half + c), which is 1/2 at c = half. That stays in
# (0, 1] at any horizon, and float32 keeps its relative precision as it nears 0, so it decodes.
_HALF_AGE, _HALF_COUNT, _HALF_SLOT = 10.0, 20.0, 100.0


@inlined
def share(part: float, whole: float) -> float:
    """A sample mean or an ON rate: 1 before the first sample."""
    return part / whole if whole else 1.0


@kernel
def write_flat(known: Floats, slot: int, flat: Singles) -> None:
    """Write the flat observation of each lane into a row of `flat`."""
    _, links, lanes = known.shape
    width = flat.shape[1]
    columns = np.empty((width, lanes), np.float32)
    for field in range((width - 1) // links):
        source = known[field].ravel()
        target = columns[field * links : (field + 1) * links].ravel()
        if field == CHANNEL:
            for cell in range(len(source)):
                target[cell] = source[cell]
        elif field in (VALUE_SUM, ON_COUNT):
            whole = known[DELIVERIES if field == VALUE_SUM else OBSERVED].ravel()
            for cell in range(len(source)):
                target[cell] = share(source[cell], whole[cell])
        else:
            half = _HALF_AGE if field == AGE else _HALF_COUNT
            for cell in range(len(source)):
                target[cell] = half / (half + source[cell])
    columns[width - 1] = _HALF_SLOT / (_HALF_SLOT + slot)
    for lane in range(len(flat)):
        for column in range(width):
            flat[lane, column] = columns[column, lane]


def named(known: Floats, slot: Any) -> dict[str, Any]:
    """Exact values by name, from known fields [run, field, link]."""
    channel, age, deliveries, value_sum, on_count, observed = known.swapaxes(0, 1)
    return {
        "channel": channel.astype(np.int8),
        "age": age.astype(np.int64),
        "deliveries": deliveries.astype(np.int64),
        "mean_value": np.divide(
            value_sum, deliveries, out=np.ones(age.shape), where=deliveries > 0
        ),
        "on_rate": np.divide(on_count, observed, out=np.ones(age.shape), where=observed > 0),
        "attempts": observed.astype(np.int64),
        "slot": np.full((len(known), 1), slot, np.int64),
    }


class Observations:
    """An env's observation space, and the way back from an observation to the known fields."""

    def __init__(self, settings: Settings) -> None:
        self.links = links = settings.network.links
        self.names = NAMES[:-1] if settings.network.channel_known else NAMES
        self.is_flat = settings.observation == "flat"
        self.width = len(self.names) * links + 1
        self.space: spaces.Space[Any] = spaces.Box(0, 1, (self.width,), np.float32)
        if not self.is_flat:
            by_name: dict[str, spaces.Space[Any]] = {
                name: spaces.Box(0, 1, (links,), np.float64)
                if name in ("mean_value", "on_rate")
                else spaces.Box(0, MOST_SLOTS, (links,), np.int64)
                for name in self.names
            }
            by_name["channel"] = spaces.MultiBinary(links)
            by_name["slot"] = spaces.Box(0, MOST_SLOTS, (1,), np.int64)
            self.space = spaces.Dict(by_name)

    def named(self, known: Floats, slot: Any) -> dict[str, Any]:
        """The dict observation of each run, from known fields [run, field, link]."""
        values = named(known, slot)
        return {name: values[name] for name in (*self.names, "slot")}

    def is_batch(self, observation: Any) -> bool:
        """Whether this is a batch of this env's observations, and not one."""
        if self.is_flat:
            shape = () if isinstance(observation, Mapping) else np.shape(observation)
            fits = shape[-1:] == (self.width,)
        else:
            fits = isinstance(observation, Mapping) and {*self.names, "slot"} == set(observation)
            shape = np.shape(observation["age"]) if fits else ()
            fits = fits and shape[-1:] == (self.links,)
            fits = fits and all(np.shape(observation[name]) == shape for name in self.names)
            fits = fits and np.size(observation["slot"]) * self.links == np.prod(shape)
        if not fits or len(shape) > 2:
            form = f"flat observations of {self.width} numbers" if self.is_flat else "dicts"
            raise LaesError(
                f"This observation is from another env: expected {form}, for {self.links} links. "
                "Build the agent on the env that it is to act in."
            )
        return len(shape) == 2

    def known(self, observation: Any) -> tuple[Floats, Any]:
        """The known fields [run, field, link] and the slot of each run, from observations."""
        if self.is_flat:
            flat = np.asarray(observation, np.float64).reshape(-1, self.width)
            fields = flat[:, :-1].reshape(len(flat), -1, self.links).copy()
            with np.errstate(all="ignore"):
                fields[:, AGE] = np.rint(_HALF_AGE / fields[:, AGE] - _HALF_AGE)
                for count in range(DELIVERIES, len(self.names), OBSERVED - DELIVERIES):
                    fields[:, count] = np.rint(_HALF_COUNT / fields[:, count] - _HALF_COUNT)
                slots = np.rint(_HALF_SLOT / flat[:, -1] - _HALF_SLOT)
        else:
            rows = [np.reshape(observation[name], (-1, self.links)) for name in self.names]
            fields = np.stack(rows, axis=1).astype(np.float64)
            slots = np.reshape(observation["slot"], -1)
        if not all(((part >= 0) & (part < np.inf)).all() for part in (fields, slots)):
            raise LaesError(
                "This observation is outside the env's observation space. "
                "Schedulers need it as the env gives it, with no normalising wrapper."
            )
        if len(self.names) <= OBSERVED:
            observed = np.broadcast_to(slots[:, None, None] + 1.0, (len(slots), 1, self.links))
            fields = np.concatenate([fields, observed], axis=1)
        fields[:, ON_COUNT] = np.rint(fields[:, ON_COUNT] * fields[:, OBSERVED])
        # A sum within rounding of a whole number is one, as every sum of Bernoulli values is.
        total = fields[:, VALUE_SUM] * fields[:, DELIVERIES]
        rounding = np.finfo(np.float32 if self.is_flat else np.float64).eps * total
        fields[:, VALUE_SUM] = np.where(
            abs(total - np.rint(total)) <= rounding, np.rint(total), total
        )
        return fields, slots.astype(np.int64)

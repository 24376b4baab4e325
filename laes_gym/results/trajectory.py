"""One run, slot by slot, for looking at."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.classes.definition import item_names
from laes_gym.compiled import layout
from laes_gym.results.formats import data_frame
from laes_gym.simulator.history import kept_rows
from laes_gym.simulator.settings import Settings

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


class Trajectory:
    """What `trajectory` gives. Its arrays are slots x links, in the network's own order.

    Ages and states are those after the slot, as the metrics count them.
    """

    def __init__(self, settings: Settings, seed: int, run: int, slots: Floats) -> None:
        by_row = dict(zip(kept_rows(settings), slots.swapaxes(0, 1), strict=True))
        self.settings = settings
        self.seed = seed
        self.run = run
        self.age: Ints = by_row[layout.AGE].astype(np.int64)
        self.on: Bools = by_row[layout.ON] > 0
        """The true channel, even where the agent could not see it."""
        self.sent: Bools = by_row[layout.SENT] > 0
        self.delivered: Bools = by_row[layout.DELIVERED] > 0
        self.link_reward: Floats = by_row[layout.LINK_REWARD].copy()
        self.means: Floats = by_row[layout.MEAN].copy()
        """The true mean values in each slot."""
        self.reward: Floats = self.link_reward.sum(axis=1)
        """The reward of each slot."""
        self.states: dict[str, Floats] = {}
        """Each state and choice of the mechanisms. An array is slots x links x items."""
        rules = settings.network.rules
        for name in (*rules.states, *rules.choices):
            quantity = rules.quantities[name]
            items = np.stack([by_row[row] for row in quantity.rows], axis=-1)
            self.states[name] = items if quantity.size else items[..., 0]

    def __repr__(self) -> str:
        slots, links = self.age.shape
        return (
            f"Trajectory(run {self.run} of seed {self.seed}: {slots:,} slots, {links} links, "
            f"reward {self.reward.mean():.4g} per slot)"
        )

    def to_pandas(self) -> "pandas.DataFrame":
        """A tidy DataFrame with a row for each slot and link."""
        slots = np.indices(self.age.shape)[0]
        names = np.broadcast_to(self.settings.network.names, self.age.shape)
        columns: dict[str, NDArray[Any]] = {
            "slot": slots,
            "link": names,
            "age": self.age,
            "on": self.on,
            "sent": self.sent,
            "delivered": self.delivered,
            "link_reward": self.link_reward,
            "mean": self.means,
        }
        for name, values in self.states.items():
            size = self.settings.network.rules.quantities[name].size
            items = np.moveaxis(values, -1, 0) if size else [values]
            for label, column in zip(item_names(name, size), items, strict=True):
                columns[f"state {label}" if label in columns else label] = column
        rows = zip(*(column.ravel() for column in columns.values()), strict=True)
        return data_frame(list(columns), rows)

    def plot(self, ax: "Axes | None" = None, *, slots: range | None = None) -> Any:
        """Draw each link's age over time, with its deliveries and its failed tries.

        Args:
            ax: Matplotlib axes to draw it on. With two, one above the other, compare two agents.
            slots: The slots to show. Default: the first 200.

        Returns:
            `ax` if it was given, and else a new figure.
        """
        from laes_gym.results.plots.trajectory import plot_trajectory

        names = self.settings.network.names
        return plot_trajectory(names, self.age, self.sent, self.delivered, slots, ax)

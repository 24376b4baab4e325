"""What a link observes in the auction: one row of numbers, on scales that suit a net."""

import math
from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints, Singles
from laes_gym.base.errors import LaesError
from laes_gym.classes.definition import item_names
from laes_gym.compiled.kernels import inlined, kernel
from laes_gym.compiled.layout import COUNT, FLAG, SIGNED
from laes_gym.compiled.scaling import ratio
from laes_gym.envs.observations import Observations
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.simulator.settings import Settings

_OF_NEIGHBOURS = "neighbours_"
# These counts grow with the horizon. Their logarithms level off, so that a long run looks familiar.
_GROWING = ("deliveries", "attempts")
_LEVEL = 2000
# Most numbers spread over [0, 1], and these lie nearer to 0. Each has its centre and its width.
_NARROW = {"value_spread": (0.06, 0.125), "correlation": (0.17, 0.33)}
_LINEAR, _LOG, _LOG_OF_COUNT, _LEVELLED_LOG, _SOFT_LOG = range(5)


def _scaling(name: str, form: int) -> tuple[int, float, float]:
    """The curve that a quantity goes through, and then its centre and its width."""
    if form == FLAG:
        return _LINEAR, 0.5, 0.5
    if form == COUNT:
        return (_LEVELLED_LOG, 4, 2) if name in _GROWING else (_LOG_OF_COUNT, 1.5, 1)
    if form == SIGNED:
        return _SOFT_LOG, 0.75, 0.5
    if name == "age_weight":
        return _LOG, 0, 1
    return _LINEAR, *_NARROW.get(name, (0.5, 0.25))


@inlined
def _curved(curve: float, value: float) -> float:
    if curve == _LOG:
        return math.log(value)
    if curve == _LOG_OF_COUNT:
        return math.log(1 + value)
    if curve == _LEVELLED_LOG:
        return math.log(1 + value / (1 + value / _LEVEL))
    if curve == _SOFT_LOG:  # It is nearly linear up to 1, and takes negative numbers.
        return math.asinh(2 * value)
    return value


@kernel
def _fill(recipes: Floats, known: Floats, slots: Ints, rows: Singles) -> None:
    """Write a feature for each recipe, and then the slot, into rows [run, link, feature]."""
    runs, links, _ = rows.shape
    for run in range(runs):
        for feature in range(len(recipes)):
            source, divisor, scale, curve, centre, width = recipes[feature]
            for link in range(links):
                whole = known[run, int(divisor), link] if divisor else scale
                value = ratio(known[run, int(source), link], whole)
                rows[run, link, feature] = (_curved(curve, value) - centre) / width
        rows[run, :, len(recipes)] = (_curved(_LEVELLED_LOG, slots[run]) - 4) / 2


class Features:
    """Turns what a scheduler knows into a row for each link.

    `scales` has each feature's name, in order, with the scale of a mechanism's quantity. Give those
    of another env, to show this one's links as a policy saw them there.
    """

    def __init__(self, settings: Settings, scales: Mapping[str, float] | None = None) -> None:
        network = settings.network
        observations = Observations(settings.changed(memory=True))
        self.known_rows = observations.known_rows
        """The rows of the state that `rows` takes."""
        quantities = {
            item: quantity._replace(row=self.known_rows.index(row))
            for name, quantity in observations.quantities.items()
            for item, row in zip(item_names(name, quantity.size), quantity.rows, strict=True)
        }
        places = network.interference.most_at_once(network.links)
        self._crowding = math.log(network.links / places) - 1.5
        own = {
            name: float(quantity.scale) if quantity.form == SIGNED else 1.0
            for name, quantity in quantities.items()
        }
        offered = own | {"slot": 1.0, "links_per_place": 1.0}
        self._mean_of_neighbours = None
        if isinstance(graph := network.interference, ConflictGraph):
            degrees = graph.adjacency.sum(axis=1)
            self._degrees = np.log1p(degrees) - 1.5
            shares = 1 / np.maximum(degrees, 1)
            self._mean_of_neighbours = graph.adjacency.multiply(shares[:, None]).tocsr()
            offered |= {"degree": 1.0}
            offered |= {_OF_NEIGHBOURS + name: 1.0 for name in (*own, "degree")}
        self.scales = dict(offered if scales is None else scales)
        if lacking := [name for name in self.scales if name not in offered]:
            raise LaesError(
                f"it needs the features {checks.listed(lacking)}, which this env lacks. Give the "
                "env the kind of channels, arrivals, weights, mechanisms and interference that it "
                "was trained with, or train a model on this env."
            )
        self._width = len(offered)
        self._wanted = [list(offered).index(name) for name in self.scales]
        recipes = []
        for name, quantity in quantities.items():
            scale = self.scales.get(name, 1.0)
            recipes.append((quantity.row, quantity.divisor, scale, *_scaling(name, quantity.form)))
        self._recipes = np.array(recipes, float)

    def space(self) -> spaces.Box:
        space = spaces.Box(-np.inf, np.inf, (len(self.scales),), np.float32)
        # A model keeps its space, even in a file, and so what its inputs mean.
        vars(space)["laes_auction_features"] = dict(self.scales)
        return space

    def rows(self, known: Floats, slots: Ints | int) -> Singles:
        """From known rows [run, row, link] to a row for each link of each run, run by run."""
        runs, _, links = known.shape
        rows = np.empty((runs, links, self._width), np.float32)
        _fill(self._recipes, np.ascontiguousarray(known), np.full(runs, slots), rows)
        own = len(self._recipes)  # The link's own features come first, and then the slot.
        crowding = own + 1
        degree = own + 2
        rows[..., crowding] = self._crowding
        if self._mean_of_neighbours is not None:
            rows[..., degree] = self._degrees
            by_link = rows[..., [*range(own), degree]].swapaxes(0, 1).reshape(links, -1)
            means = self._mean_of_neighbours @ by_link
            rows[..., degree + 1 :] = means.reshape(links, runs, -1).swapaxes(0, 1)
        return rows.reshape(runs * links, -1).take(self._wanted, axis=1)

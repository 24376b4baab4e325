"""A network: values, channels and interference for the same links."""

import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.compiled import layout
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.network.channels.base import Channels
from laes_gym.network.channels.markov import GilbertElliott
from laes_gym.network.channels.on_off import OnOff
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference
from laes_gym.network.part import Names, Part, link_names
from laes_gym.network.values.base import Values
from laes_gym.network.values.steady import Bernoulli
from laes_gym.storage.archive import digest

AnyPart = TypeVar("AnyPart", bound=Part)


class BaseNetwork:
    """What the simulator needs of a network, fixed or random."""

    links: int
    names: Names
    values: Values
    channels: Channels
    interference: Interference
    channel_known: bool
    # None where they are not used. Else a number for each link, or a random network's range.
    age_weights: Floats | None = None
    arrivals: Floats | None = None

    def truth(self, keys: Keys) -> dict[int, Floats]:
        """The true fields of the state that each run starts with, runs x links."""
        raise NotImplementedError

    def draw(self, keys: Keys) -> tuple[Floats, Floats]:
        """The true means and ON chances of each run, runs x links."""
        truth = self.truth(keys)
        return truth[layout.MEAN], truth[layout.CHANCE]

    def additions(self) -> dict[str, Any]:
        """The arguments beyond the paper's model, where they are used."""
        given = {"age_weights": self.age_weights, "arrivals": self.arrivals}
        return {name: value for name, value in given.items() if value is not None}

    def document(self) -> dict[str, Any]:
        """The whole network as plain data, for `network_from`."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseNetwork) and (
            self is other or digest(self.document()) == digest(other.document())
        )

    def __hash__(self) -> int:
        return hash((self.links, self.names))

    def __deepcopy__(self, memo: Any) -> "BaseNetwork":
        return self  # Networks never change, and Gymnasium copies an env's arguments.

    def __repr__(self) -> str:
        details = [f"{self.links} links", repr(self.interference), *self.additions()]
        if not self.channel_known:
            details.append("channel_known=False")
        return f"{type(self).__name__}({', '.join(details)})"


def checked_interference(interference: Any) -> Interference:
    if interference is None:
        return AtMost(1)
    if not isinstance(interference, Interference):
        raise LaesError(
            "interference must be AtMost(k), a ConflictGraph or a ScheduleList; "
            f"got {type(interference).__name__}."
        )
    return interference


def common_links(parts: Mapping[str, Part]) -> int:
    counts = {role: part.links for role, part in parts.items() if part.links is not None}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{role} has {count}" for role, count in counts.items())
        raise LaesError(f"The parts disagree on the number of links: {listed}. Make them equal.")
    return checks.whole("The number of links", next(iter(counts.values())), 1, MOST_LINKS)


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def aligned(role: str, part: AnyPart, names: Names) -> AnyPart:
    """A part that names its links is matched by name; one that only numbers them, by position.

    Letter case counts only where it tells two links apart.
    """
    if part.names is None or part.names == names:
        return part
    if part.names == numbered_names(len(names)) and set(part.names) != set(names):
        return part
    place = {name: index for index, name in enumerate(part.names)}
    loose = {_loosely(name): index for name, index in place.items()}
    if len(loose) == len(place) and set(loose) == set(map(_loosely, names)):
        place = {name: loose[_loosely(name)] for name in names}
    for name in names:
        if name not in place:
            raise LaesError(
                f"The link {name!r} is unknown to the network's {role}. "
                f"{checks.suggestion(name, part.names)}"
            )
    return part.reordered(np.array([place[name] for name in names]))


def for_each_link(name: str, numbers: Floats, links: int) -> Floats:
    if len(numbers) != links:
        raise LaesError(f"{name} has {len(numbers)} numbers for {links} links; give one a link.")
    return numbers


class Network(BaseNetwork):
    """A fixed network.

    Args:
        values: Bernoulli means, one a link; or `Beta`, `Constant`, `Drifting`, a `ValueTrace` or
            `GeneratedValues`.
        channels: ON chances, one a link; or `GilbertElliott`, a `Trace` or `GeneratedChannels`.
            Default: always ON.
        interference: `AtMost`, a `ConflictGraph` or a `ScheduleList`. Default: `AtMost(1)`.
        channel_known: False if a channel shows only when its link is tried.
        names: The links' names. Default: those of the first part that has names.
        age_weights: What each link's age cost is multiplied by. Default: 1.
        arrivals: The chance that a new packet reaches each link in a slot. Default: always.
    """

    def __init__(
        self,
        values: ArrayLike | Values,
        channels: ArrayLike | Channels | None = None,
        interference: Interference | None = None,
        *,
        channel_known: bool = True,
        names: Iterable[str] | None = None,
        age_weights: ArrayLike | None = None,
        arrivals: ArrayLike | None = None,
    ) -> None:
        values = values if isinstance(values, Values) else Bernoulli(values)
        if channels is None:
            channels = np.ones(len(values.means))
        elif isinstance(channels, GilbertElliott) and channels.links is None:
            ones = np.ones(len(values.means))
            channels = GilbertElliott(channels.on_to_off * ones, channels.off_to_on * ones)
        channels = channels if isinstance(channels, Channels) else OnOff(channels)
        interference = checked_interference(interference)
        parts = {"values": values, "channels": channels, "interference": interference}
        self.links = common_links(parts)
        numbered = numbered_names(self.links)
        named = (part.names for part in parts.values() if part.names and part.names != numbered)
        self.names = link_names(names, self.links) or next(named, numbered)
        self.values = aligned("values", values, self.names)
        self.channels = aligned("channels", channels, self.names)
        self.interference = aligned("interference", interference, self.names)
        self.channel_known = checks.flag("channel_known", channel_known)
        if age_weights is not None:
            weights = checks.positive_array("age_weights", age_weights)
            self.age_weights = for_each_link("age_weights", weights, self.links)
        if arrivals is not None:
            chances = checks.unit_array("arrivals", arrivals)
            self.arrivals = for_each_link("arrivals", chances, self.links)
            self._warn_of_dead_links("never get a packet", chances)
        self._warn_of_dead_links("are never ON", self.on_chances)

    def _warn_of_dead_links(self, cause: str, chances: Floats) -> None:
        if dead := [self.names[link] for link in np.flatnonzero(chances == 0)]:
            warnings.warn(
                f"Links that {cause} ({len(dead)}): {checks.listed(dead)}. Their age grows under "
                "any scheduler, and counts in every figure.",
                stacklevel=3,
            )

    @property
    def means(self) -> Floats:
        """Each link's true mean value: the paper's mu."""
        return self.values.means

    @property
    def on_chances(self) -> Floats:
        """Each link's long-run share of ON slots: the paper's p."""
        return self.channels.chances

    @property
    def weights(self) -> Floats:
        """Each link's age weight, given or not."""
        return np.ones(self.links) if self.age_weights is None else self.age_weights

    def truth(self, keys: Keys) -> dict[int, Floats]:
        fields = {
            layout.MEAN: self.means,
            layout.CHANCE: self.on_chances,
            layout.COST_WEIGHT: self.age_weights,
            layout.ARRIVAL_CHANCE: self.arrivals,
        }
        return {
            field: np.tile(numbers, (len(keys), 1))
            for field, numbers in fields.items()
            if numbers is not None
        }

    def document(self) -> dict[str, Any]:
        return {
            "kind": "fixed",
            "names": self.names,
            "values": self.values.document(),
            "channels": self.channels.document(),
            "interference": self.interference.document(),
            "channel_known": self.channel_known,
            **self.additions(),
        }


def numbered_names(links: int) -> Names:
    return tuple(map(str, range(links)))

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
from laes_gym.compiled.draws import CHANCE_DRAW, MEAN_DRAW, MOST_LINKS, uniforms
from laes_gym.network.channels.base import Channels, GilbertElliott, OnOff
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference
from laes_gym.network.part import Names, Part, link_names, part_from
from laes_gym.network.values.base import Bernoulli, Values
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

    def draw(self, keys: Keys) -> tuple[Floats, Floats]:
        """The true means and ON chances of each run, runs x links."""
        raise NotImplementedError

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
        hidden = "" if self.channel_known else ", channel_known=False"
        return f"{type(self).__name__}({self.links} links, {self.interference}{hidden})"


def _checked_interference(interference: Any) -> Interference:
    if interference is None:
        return AtMost(1)
    if not isinstance(interference, Interference):
        raise LaesError(
            "interference must be AtMost(k), a ConflictGraph or a ScheduleList; "
            f"got {type(interference).__name__}."
        )
    return interference


def _common_links(parts: Mapping[str, Part]) -> int:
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
    if part.names == _numbered(len(names)) and set(part.names) != set(names):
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


class Network(BaseNetwork):
    """A fixed network.

    Args:
        values: Bernoulli means, one a link; or `Beta`, `Constant` or a `ValueTrace`.
        channels: ON chances, one a link; or `GilbertElliott` or a `Trace`. Default: always ON.
        interference: `AtMost`, a `ConflictGraph` or a `ScheduleList`. Default: `AtMost(1)`.
        channel_known: False if a channel shows only when its link is tried.
        names: The links' names. Default: those of the first part that has names.
    """

    def __init__(
        self,
        values: ArrayLike | Values,
        channels: ArrayLike | Channels | None = None,
        interference: Interference | None = None,
        *,
        channel_known: bool = True,
        names: Iterable[str] | None = None,
    ) -> None:
        values = values if isinstance(values, Values) else Bernoulli(values)
        if channels is None:
            channels = np.ones(len(values.means))
        elif isinstance(channels, GilbertElliott) and channels.links is None:
            ones = np.ones(len(values.means))
            channels = GilbertElliott(channels.on_to_off * ones, channels.off_to_on * ones)
        channels = channels if isinstance(channels, Channels) else OnOff(channels)
        interference = _checked_interference(interference)
        parts = {"values": values, "channels": channels, "interference": interference}
        self.links = _common_links(parts)
        numbered = _numbered(self.links)
        named = (part.names for part in parts.values() if part.names and part.names != numbered)
        self.names = link_names(names, self.links) or next(named, numbered)
        self.values = aligned("values", values, self.names)
        self.channels = aligned("channels", channels, self.names)
        self.interference = aligned("interference", interference, self.names)
        self.channel_known = checks.flag("channel_known", channel_known)
        dead = [self.names[link] for link in np.flatnonzero(self.on_chances == 0)]
        if dead:
            listed = ", ".join(dead[:10]) + (", ..." if len(dead) > 10 else "")
            warnings.warn(
                f"Links that are never ON ({len(dead)}): {listed}. Their age grows under any "
                "scheduler, and counts in every figure.",
                stacklevel=2,
            )

    @property
    def means(self) -> Floats:
        """Each link's true mean value: the paper's mu."""
        return self.values.means

    @property
    def on_chances(self) -> Floats:
        """Each link's long-run share of ON slots: the paper's p."""
        return self.channels.chances

    def draw(self, keys: Keys) -> tuple[Floats, Floats]:
        return np.tile(self.means, (len(keys), 1)), np.tile(self.on_chances, (len(keys), 1))

    def document(self) -> dict[str, Any]:
        return {
            "kind": "fixed",
            "names": self.names,
            "values": self.values.document(),
            "channels": self.channels.document(),
            "interference": self.interference.document(),
            "channel_known": self.channel_known,
        }


class RandomNetwork(BaseNetwork):
    """A new network each episode: Bernoulli means from U(0.1, 1), ON chances from U(0.2, 1)."""

    LEAST_MEAN, LEAST_CHANCE = 0.1, 0.2

    def __init__(
        self, links: int, interference: Interference | None = None, *, channel_known: bool = True
    ) -> None:
        self.links = checks.whole("links", links, 1, MOST_LINKS)
        # The parts give the kind of draw; each run brings its own means and chances.
        self.values = Bernoulli(np.full(self.links, (1 + self.LEAST_MEAN) / 2))
        self.channels = OnOff(np.full(self.links, (1 + self.LEAST_CHANCE) / 2))
        self.interference = _checked_interference(interference)
        _common_links({"the network": self.values, "interference": self.interference})
        self.names = self.interference.names or _numbered(self.links)
        self.channel_known = checks.flag("channel_known", channel_known)

    def draw(self, keys: Keys) -> tuple[Floats, Floats]:
        means, chances = (
            least + (1 - least) * uniforms(keys, 0, self.links, purpose)
            for least, purpose in ((self.LEAST_MEAN, MEAN_DRAW), (self.LEAST_CHANCE, CHANCE_DRAW))
        )
        return means, chances

    def document(self) -> dict[str, Any]:
        return {
            "kind": "random",
            "links": self.links,
            "interference": self.interference.document(),
            "channel_known": self.channel_known,
        }


def _numbered(links: int) -> Names:
    return tuple(map(str, range(links)))


def network_from(document: Mapping[str, Any]) -> BaseNetwork:
    """The network that `document()` described."""
    arguments = {
        key: part_from(value) if isinstance(value, Mapping) else value
        for key, value in document.items()
    }
    kinds: dict[str, type[BaseNetwork]] = {"fixed": Network, "random": RandomNetwork}
    with warnings.catch_warnings(action="ignore"):  # They were given when it was first built.
        return kinds[arguments.pop("kind")](**arguments)

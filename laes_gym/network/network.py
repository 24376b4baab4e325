"""A network: values, channels and interference for the same links."""

import copy
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.classes.mechanism import Mechanism
from laes_gym.classes.rules import Rules
from laes_gym.classes.stored import mechanism_to_dict
from laes_gym.compiled import layout
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.network.channels.base import Channels
from laes_gym.network.channels.markov import GilbertElliott
from laes_gym.network.channels.on_off import OnOff
from laes_gym.network.constraints import MIN_DELIVERY, Constraint, checked_constraints
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.base import Interference
from laes_gym.network.min_delivery import MinDelivery, check_feasible
from laes_gym.network.part import Names, Part, link_names
from laes_gym.network.values.base import Values
from laes_gym.network.values.steady import Bernoulli, NoValues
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
    # None where they are not used. Else a number for each link.
    min_delivery: Floats | None = None
    initial_ages: Floats | None = None
    constraints: tuple[Constraint, ...] = ()
    rules = Rules((), 1)

    @property
    def has_values(self) -> bool:
        return not isinstance(self.values, NoValues)

    @property
    def is_always_on(self) -> bool:
        return not self.channels.is_drawn and bool((self.channels.chances == 1).all())

    @property
    def has_fresh_packets(self) -> bool:
        """Whether every link has a new packet in every slot."""
        return self.arrivals is None or bool((self.arrivals == 1).all())

    @property
    def ages_are_the_state(self) -> bool:
        """Whether this is the base model, for which the theory has methods of its own."""
        is_iid = self.channels.independent and self.values.independent
        return is_iid and self.has_fresh_packets and not self.mechanisms

    @property
    def mechanisms(self) -> tuple[Mechanism, ...]:
        return self.rules.mechanisms

    @property
    def all_constraints(self) -> tuple[Constraint, ...]:
        """The `constraints`, and the one that `min_delivery` stands for."""
        if self.min_delivery is None:
            return self.constraints
        ratios = Constraint("delivered", at_least=self.min_delivery.tolist(), name=MIN_DELIVERY)
        return (*self.constraints, ratios)

    def debt_of(self, constraint: Constraint) -> layout.Quantity:
        """The quantity that is the debt of one of `all_constraints`."""
        name = "debt" if constraint.name == MIN_DELIVERY else f"debt_of_{constraint.name}"
        return self.rules.quantities[name]

    def _rules_of(self, mechanisms: Sequence[Mechanism], pinned: bool) -> Rules:
        generated = [] if self.min_delivery is None else [MinDelivery(self.min_delivery)]
        debts = {constraint.name: constraint.observed for constraint in self.constraints}
        return Rules(mechanisms, self.links, pinned, generated, debts)

    def _set_rules(
        self,
        mechanisms: Any,
        constraints: object,
        min_delivery: ArrayLike | None,
        initial_ages: ArrayLike | None,
    ) -> None:
        listed = list(mechanisms) if isinstance(mechanisms, Iterable) else [mechanisms]
        for mechanism in listed:
            if not isinstance(mechanism, Mechanism):
                raise LaesError(
                    "mechanisms must be a list of instances of laes_gym.Mechanism, such as "
                    f"[MyMechanism(...)]; got {mechanism!r}."
                )
        if min_delivery is not None:
            ratios = checks.unit_array("min_delivery", _repeated(min_delivery, self.links))
            self.min_delivery = for_each_link("min_delivery", ratios, self.links)
        if initial_ages is not None:
            ages = checks.number_array("initial_ages", _repeated(initial_ages, self.links))
            is_good = (ages >= 0) & (ages <= 10**9) & (ages % 1 == 0)
            checks.every("initial_ages", ages, is_good, "a whole number from 0 to 1e9")
            self.initial_ages = for_each_link("initial_ages", ages, self.links)
        if constraints:
            self.constraints = checked_constraints(
                constraints, Rules(listed, self.links), self.links
            )
        self.rules = self._rules_of(listed, pinned=False)

    def pinned(self) -> Self:
        """The network with its mechanisms' code as it is now. An env's network never changes."""
        if self.rules.is_pinned or not self.mechanisms:
            return self
        twin = copy.copy(self)
        twin.rules = self._rules_of(self.mechanisms, pinned=True)
        return twin

    def _arguments(self) -> dict[str, Any]:
        """Those that build it again."""
        names = ("interference", "channel_known", "age_weights", "arrivals", "mechanisms")
        arguments = {name: getattr(self, name) for name in (*names, "constraints")}
        for name in ("min_delivery", "initial_ages"):
            numbers = getattr(self, name)  # One number for all links suits any number of them.
            is_one = numbers is not None and not np.ptp(numbers)
            arguments[name] = float(numbers[0]) if is_one else numbers
        return arguments

    def replace(self, **changes: object) -> Self:
        """A copy in which some arguments are changed.

        Args:
            changes: Any arguments of its class.

        Returns:
            The new network.

        Example:
            >>> laes_gym.get_network("bursty").replace(mechanisms=[laes_gym.Battery(4, 0.1)])
            RandomNetwork(10 links, AtMost(2), correlation, Battery)
        """
        arguments = self._arguments()
        for name in changes:
            checks.one_of(f"argument of a {type(self).__name__},", name, arguments)
        return type(self)(**arguments | changes)

    def trace_lengths(self) -> dict[str, int]:
        """The slots of each recorded part, by its role."""
        parts = {
            "channels": getattr(self.channels, "on", None),
            "values": getattr(self.values, "values", None),
        }
        return {role: len(trace) for role, trace in parts.items() if trace is not None}

    def truth(self, keys: Keys) -> dict[int, Floats]:
        """The rows of the state that say which network each run has, runs x links."""
        raise NotImplementedError

    def draw(self, keys: Keys) -> tuple[Floats, Floats]:
        """The true means and ON probabilities of each run, runs x links."""
        truth = self.truth(keys)
        return truth[layout.MEAN], truth[layout.ON_PROBABILITY]

    def additions(self) -> dict[str, object]:
        """The arguments beyond the paper's model, where they are used."""
        names = ("age_weights", "arrivals", "min_delivery", "initial_ages")
        pairs = zip(self.mechanisms, self.rules.of_user, strict=True)
        arguments = {name: getattr(self, name) for name in names}
        arguments["mechanisms"] = [
            mechanism_to_dict(mechanism, rule.definition) for mechanism, rule in pairs
        ] or None
        arguments["constraints"] = [constraint.to_dict() for constraint in self.constraints] or None
        return {name: value for name, value in arguments.items() if value is not None}

    def to_dict(self) -> dict[str, object]:
        """The whole network as plain data, for `network_from`."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseNetwork) and (
            self is other or digest(self.to_dict()) == digest(other.to_dict())
        )

    def __hash__(self) -> int:
        return hash((self.links, self.names))

    def __deepcopy__(self, memo: dict[int, object]) -> "BaseNetwork":
        return self  # Networks never change, and Gymnasium copies an env's arguments.

    def __repr__(self) -> str:
        details = ["1 link" if self.links == 1 else f"{self.links} links", repr(self.interference)]
        if not self.has_values:
            details.append("no values")
        details += [name for name in self.additions() if name != "mechanisms"]
        details += [rule.definition.name for rule in self.rules.of_user]
        if not self.channel_known:
            details.append("channel_known=False")
        return f"{type(self).__name__}({', '.join(details)})"


def _repeated(numbers: object, links: int) -> Any:
    """One number stands for all links."""
    return [numbers] * links if np.isscalar(numbers) else numbers


def _links_without_values(channels: object, interference: Interference, *lists: object) -> int:
    counts = [channels.links if isinstance(channels, Channels) else None, interference.links]
    counts += [len(sized) for sized in (channels, *lists) if isinstance(sized, Sized)]
    if (links := next((count for count in counts if count is not None), None)) is None:
        raise LaesError("A Network needs `values` or `channels`, with a number for each link.")
    return links


def checked_interference(interference: object) -> Interference:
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
        raise LaesError(f"{name} has {len(numbers)} numbers for {links} links; give one each.")
    return numbers


class Network(BaseNetwork):
    """A fixed network: the same links in every episode.

    Args:
        values: The Bernoulli mean of each link's packet values; or `Beta`, `Constant`, `Drifting`,
            a `ValueTrace` or `GeneratedValues`. Without it, packets have no value and only age
            counts.
        channels: Each link's ON probability; or `GilbertElliott`, a `Trace` or
            `GeneratedChannels`. Default: always ON.
        interference: `AtMost`, a `ConflictGraph` or a `ScheduleList`. Default: `AtMost(1)`.
        channel_known: False if a channel shows only when its link is tried.
        names: The links' names. Default: those of the first part that has names.
        age_weights: What each link's age cost is multiplied by. Default: 1.
        arrivals: The probability that a new packet reaches each link in a slot. Default: always.
        mechanisms: Rules to add to the model, each a `Mechanism`. They run in this order.
        min_delivery: The share of slots in which each link must deliver. It does not change the
            reward.
        initial_ages: Each link's age as an episode starts. Default: 0.
        constraints: Limits on long-run averages, each a `Constraint`.

    Example:
        >>> laes_gym.Network([0.9, 0.5, 0.2], [0.8, 0.5, 0.3], laes_gym.AtMost(2))
        Network(3 links, AtMost(2))
    """

    def __init__(
        self,
        values: ArrayLike | Values | None = None,
        channels: ArrayLike | Channels | None = None,
        interference: Interference | None = None,
        *,
        channel_known: bool = True,
        names: Iterable[str] | None = None,
        age_weights: ArrayLike | None = None,
        arrivals: ArrayLike | None = None,
        mechanisms: Iterable[Mechanism] = (),
        min_delivery: ArrayLike | None = None,
        initial_ages: ArrayLike | None = None,
        constraints: Iterable[Constraint] = (),
    ) -> None:
        interference = checked_interference(interference)
        if any(isinstance(part, Part) and part.is_drawn for part in (values, channels)):
            raise LaesError(
                "A RandomNetwork draws its means and probabilities for each episode, so its parts "
                "fit no Network. To change it, use network.replace(mechanisms=[...]) and the like."
            )
        if values is None:
            lists = (names, age_weights, arrivals, min_delivery, initial_ages)
            values = NoValues(_links_without_values(channels, interference, *lists))
        values = values if isinstance(values, Values) else Bernoulli(values)
        if channels is None:
            channels = np.ones(len(values.means))
        elif isinstance(channels, GilbertElliott) and channels.links is None:
            ones = np.ones(len(values.means))
            channels = GilbertElliott(channels.on_to_off * ones, channels.off_to_on * ones)
        channels = channels if isinstance(channels, Channels) else OnOff(channels)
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
        self._set_rules(mechanisms or (), constraints, min_delivery, initial_ages)
        if self.min_delivery is not None:
            # A generator's ON probabilities are estimates, and prove nothing.
            on = np.ones(self.links) if self.channels.generator else self.on_chances
            check_feasible(
                self.min_delivery,
                self.names,
                self.interference,
                on,
                self.arrivals,
                is_independent=self.channels.independent,
                is_seen=self.channel_known,
            )
        self._warn_of_dead_links("are never ON", self.on_chances)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {
            "values": self.values if self.has_values else None,
            "channels": self.channels,
            "names": None if self.names == numbered_names(self.links) else self.names,
        }

    def _warn_of_dead_links(self, cause: str, chances: Floats) -> None:
        if dead := [self.names[link] for link in np.flatnonzero(chances == 0)]:
            warnings.warn(
                f"Links that {cause} ({len(dead)}): {checks.listed(dead)}. Their age grows under "
                "any scheduler, and counts in every metric.",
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
            layout.ON_PROBABILITY: self.on_chances,
            layout.COST_WEIGHT: self.age_weights,
            layout.ARRIVAL_PROBABILITY: self.arrivals,
        }
        return {
            field: np.tile(numbers, (len(keys), 1))
            for field, numbers in fields.items()
            if numbers is not None
        }

    def to_dict(self) -> dict[str, object]:
        return {
            "kind": "fixed",
            "names": self.names,
            "values": self.values.to_dict(),
            "channels": self.channels.to_dict(),
            "interference": self.interference.to_dict(),
            "channel_known": self.channel_known,
            **self.additions(),
        }


def numbered_names(links: int) -> Names:
    return tuple(map(str, range(links)))

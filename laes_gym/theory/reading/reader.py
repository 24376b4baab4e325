"""From an env to its links' MDPs, at caps that are high enough to decide every comparison."""

import contextlib
import math
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.functions import place_in
from laes_gym.classes.plain import quietly
from laes_gym.compiled import layout
from laes_gym.network.constraints import Constraint
from laes_gym.network.network import Network
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import sample_networks
from laes_gym.theory.mdp.budget import Budget, OverBudgetError, UnsolvableError
from laes_gym.theory.reading.findings import CapEffects, Caps
from laes_gym.theory.reading.link_mdp import LinkMDP
from laes_gym.theory.reading.search import MOST_STATES, StateSearch, TooManyStatesError
from laes_gym.theory.reading.slots import CappedSlots, Slots
from laes_gym.theory.reading.stand_ins import NeededError

FIRST_AGE_CAP = 64  # High enough for most models. It doubles where it is not.
_FIRST_COUNTER_CAP = 16  # Above the start of a state.
FIRST_CAP_WITH_ARRIVALS = 16
_MANY_STATES = 10_000  # That cap doubles at once, as long as it gives fewer states than this.
# At its first cap, this much is left of a hidden channel's correlation.
_FORGOTTEN = 1e-3
# Caps are tried on a link whose age is hardly kept, since that has far fewer states.
_TRIAL_AGE_CAP = 2
_TRIAL_STATES = 50_000
_TRIAL_SECONDS = 1.3  # The last round may take as long again.
_LARGEST_CAP = 1e15

Outcome = TypeVar("Outcome")


def check_readable(settings: Settings) -> None:
    network = settings.network
    obstacles = {
        "collisions": settings.collisions,
        "a trace": network.channels.recorded or network.values.recorded,
        "a generator": network.channels.generator or network.values.generator,
        "values that drift": network.values.move,
    }
    for obstacle, is_there in obstacles.items():
        if is_there:
            raise UnsolvableError(f"The solver cannot read a network with {obstacle}")
    for definition in (rule.definition for rule in network.rules):
        for hook_name, hook in definition.hooks.items():
            for total, place in hook.totals_at.items():
                raise UnsolvableError(
                    f"The solver cannot read {definition.label(hook_name)}, {place_in(*place)}: "
                    f"the total {total!r} ties the links together"
                )


def _doubted(mdp: LinkMDP) -> set[str]:
    return {name for doubt in mdp.doubts for name in doubt.names}


class Reader:
    """Reads the links of one env. Each state is taken to only measure, until it is needed."""

    def __init__(
        self, settings: Settings, budget: Budget, constraints: Sequence[Constraint] = ()
    ) -> None:
        check_readable(settings)
        self.constraints = constraints
        self.settings = settings
        self.budget = budget
        self._kept: set[str] = set()
        self._start_anew()

    def _start_anew(self) -> None:
        self.slots = Slots(self.settings, self._kept, self.constraints)
        self._effects: dict[tuple[int, ...], CapEffects] = {}
        self._last: LinkMDP | None = None
        self._undecidable: set[str] = set()

    def patiently(self, work: Callable[[], Outcome]) -> Outcome:
        """Do the work again for as long as it finds that a further state is needed."""
        while True:
            try:
                return work()
            except NeededError as error:
                self._kept |= error.names
                self._start_anew()

    def links(self, keys: Keys) -> Floats:
        """A row for each link of these runs, in the network's own order, as episodes start."""
        settings = self.settings
        network = settings.network
        rows = sample_networks(settings.changed(shuffle_links=False), keys)
        if isinstance(network, Network):
            rows[layout.TRUE_CORRELATION] = np.tile(network.channels.correlations(), (len(keys), 1))
        if not any(rule.definition.reads_from_link("number") for rule in network.rules):
            del rows[layout.ORIGIN]
        elif settings.shuffle_links:
            raise UnsolvableError("The solver cannot read link.number where links are shuffled")
        shape = (len(keys) * network.links, len(self.slots.columns))
        self.budget.spend(100 * math.prod(shape))
        links = np.zeros(shape)
        for name, row in self.slots.rows.items():
            start = layout.QUANTITIES[name].start if name in layout.QUANTITIES else 0
            links[:, self.slots.columns[name]] = np.ravel(rows.get(row, start))
        return links

    def first_caps(self, link: Floats, age_cap: int = FIRST_AGE_CAP) -> Caps:
        columns = self.slots.columns
        caps = {"age": age_cap}
        for name in self.slots.counters:
            caps[name] = _FIRST_COUNTER_CAP + int(min(abs(link[columns[name]]), _LARGEST_CAP))
        if "packet_age" in self.slots.variables:
            caps["packet_age"] = age_cap
        if "since_seen" in self.slots.variables:
            memory = abs(link[columns["true_correlation"]]) ** np.arange(FIRST_AGE_CAP)
            caps["since_seen"] = max(2, int((memory > _FORGOTTEN).sum()))
        return caps

    def _effects_at(self, caps: Caps) -> CapEffects:
        if "packet_age" in caps:  # A delivery turns one into the other, so they share a cap.
            caps = caps | dict.fromkeys(("age", "packet_age"), max(caps["age"], caps["packet_age"]))
        return self._effects.setdefault(tuple(caps.values()), CapEffects(caps))

    def _guesses(self, caps: Caps) -> Floats:
        """The last link's states, less those that a changed cap would have clipped otherwise."""
        if self._last is None:
            return np.zeros((0, len(self.slots.variables)))
        is_kept = np.ones(len(self._last.values), bool)
        for name, last_cap in self._last.caps.items():
            if caps[name] != last_cap:
                sizes = np.abs(self._last.values[:, self._last.names.index(name)])
                is_kept &= sizes < min(caps[name], last_cap)
        return self._last.values[is_kept]

    def read(self, link: Floats, caps: Caps, most_states: int = MOST_STATES) -> LinkMDP:
        """The link's MDP at exactly these caps."""
        capped = CappedSlots(self.slots, self._effects_at(caps), self.budget)
        guesses = self._guesses(capped.effects.caps)
        search = StateSearch(capped, link, most_states)
        with quietly():
            try:
                graph = search.run(guesses)
            except TooManyStatesError:
                if len(guesses) < most_states / 4:
                    raise
                graph = StateSearch(capped, link, most_states).run(guesses[:0])
            except OverBudgetError:
                raise
            except UnsolvableError:  # It may be of a guessed state, which the link never has.
                graph = StateSearch(capped, link, most_states).run(None)
        self._last = LinkMDP(graph, capped, link)
        return self._last

    def raised_caps(self, mdp: LinkMDP, names: Collection[str]) -> Caps:
        """Twice as wide for these. A counter's also goes beyond its next value."""
        caps = dict(mdp.caps)
        overshoots = self._effects_at(caps).overshoots
        for name in names:
            next_value = caps[name] + overshoots[name] if name in self.slots.counters else 0
            if next_value > _LARGEST_CAP:
                raise TooManyStatesError(f"The solver finds no end to {name!r}")
            caps[name] = max(mdp.doubled_cap(name), int(next_value) + 1)
        return caps

    def _deciding_caps(self, link: Floats, caps: Caps) -> Caps:
        """Caps at which a trial has no doubts. Raises `UnsolvableError` if it finds none soon."""
        trial_caps = caps | {
            name: _TRIAL_AGE_CAP for name in caps if name not in self.slots.counters
        }
        last_second = self.budget.seconds_spent + _TRIAL_SECONDS
        while self.budget.seconds_spent < last_second:
            trial = self.read(link, trial_caps, _TRIAL_STATES)
            if not (names := _doubted(trial) - self._undecidable):
                return trial_caps
            trial_caps = self.raised_caps(trial, names)
        raise TooManyStatesError("No cap decides this")

    def first_mdp(self, link: Floats, age_cap: int) -> LinkMDP:
        """With arrivals, states grow as the square of the age cap. So that may start lower."""
        has_arrivals = "packet_age" in self.slots.variables
        cap = min(age_cap, FIRST_CAP_WITH_ARRIVALS) if has_arrivals else age_cap
        mdp = self.decided(link, self.first_caps(link, cap))
        while mdp.caps["age"] < age_cap and 4 * len(mdp.values) <= _MANY_STATES:
            mdp = self.decided(link, self.raised_caps(mdp, ["age"]))
        return mdp

    def decided(self, link: Floats, caps: Caps) -> LinkMDP:
        """The link's MDP at these caps or higher ones: without doubts, where that can be had."""
        mdp = self.read(link, caps)
        while names := _doubted(mdp) - self._undecidable:
            with contextlib.suppress(UnsolvableError):
                least_caps = self._deciding_caps(link, mdp.caps)
                raised = {name: max(cap, least_caps[name]) for name, cap in mdp.caps.items()}
                mdp = self.read(
                    link, self.raised_caps(mdp, names) if raised == mdp.caps else raised
                )
                continue
            self.budget.spend(0)  # If it is the whole budget that has ended, so does the work.
            self._undecidable |= names
        return mdp

"""From an env to its links' MDPs, by a breadth-first search for the states."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.functions import place_in
from laes_gym.classes.plain import quietly
from laes_gym.compiled import layout
from laes_gym.network.network import Network
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import sample_networks
from laes_gym.theory.solver.mdp import LinkMDP
from laes_gym.theory.solver.outcomes import UnsolvableError
from laes_gym.theory.solver.slots import CHANCE, REWARD, SOURCE, Slots, hashes
from laes_gym.theory.solver.stand_ins import NeededError

MOST_STATES = 300_000
_MOST_VALUES, _MOST_CALLS, _MOST_TRANSITIONS, _CASES_AT_ONCE = 2500, 60_000, 15_000_000, 8192
_FIRST_AGE_CAP, _FIRST_CAP, _LARGEST_FIRST_CAP = 64, 16, {"age": 4096, "other": 256}
_FORGOTTEN = 1e-3  # What is left of a hidden channel's correlation at its first cap.
Caps = dict[str, int]


class TooManyStatesError(UnsolvableError):
    """More states than a caller's own limit allows."""


def check_readable(settings: Settings) -> None:
    network = settings.network
    obstacles = {
        "collisions": settings.collisions,
        "a trace": network.channels.recorded or network.values.recorded,
        "a generator": network.channels.generator or network.values.generator,
        "values that drift": network.values.move,
    }
    for name in (name for name, is_there in obstacles.items() if is_there):
        raise UnsolvableError(f"The solver cannot read a network with {name}")
    for definition in (rule.definition for rule in network.rules):
        for hook, code in definition.hooks.items():
            for total, place in code.totals_at.items():
                raise UnsolvableError(
                    f"The solver cannot read {definition.label(hook)}, {place_in(*place)}: the "
                    f"total {total!r} ties the links together"
                )


class Reader:
    """Reads the links of one env. Each state is taken to only measure, until it is needed.

    `states_left` limits the states of all the MDPs that it reads.
    """

    def __init__(self, settings: Settings, states_left: float = np.inf) -> None:
        check_readable(settings)
        self.settings, self.states_left = settings, states_left
        self._kept: set[str] = set()
        self.slots, self._seeds = Slots(settings, self._kept), np.zeros((0, 0))
        self.advance: Callable[[float], None] = lambda amount: None

    def patiently(self, work: Callable[[], Any]) -> Any:
        """Do the work again for as long as it finds that a further state is needed."""
        while True:
            try:
                return work()
            except NeededError as error:
                self._kept |= error.names
                self.slots, self._seeds = Slots(self.settings, self._kept), np.zeros((0, 0))

    def links(self, keys: Keys) -> Floats:
        """A row for each link of these runs, in the network's own order, as episodes start."""
        settings, network = self.settings, self.settings.network
        rows = sample_networks(settings.changed(shuffle_links=False), keys)
        if isinstance(network, Network):
            rows[layout.TRUE_CORRELATION] = np.tile(network.channels.correlations(), (len(keys), 1))
        if not any(rule.definition.reads_from_link("number") for rule in network.rules):
            del rows[layout.ORIGIN]
        elif settings.shuffle_links:
            raise UnsolvableError("The solver cannot read link.number where links are shuffled")
        found = np.zeros((len(keys) * network.links, len(self.slots.columns)))
        for name, row in self.slots.rows.items():
            start = layout.QUANTITIES[name].start if name in layout.QUANTITIES else 0
            found[:, self.slots.columns[name]] = np.ravel(rows.get(row, start))
        return found

    def first_caps(self, link: Floats) -> Caps:
        caps = {"age": _FIRST_AGE_CAP} | dict.fromkeys(self.slots.counters, _FIRST_CAP)
        if "since_seen" in self.slots.variables:
            memory = abs(link[self.slots.columns["true_correlation"]]) ** np.arange(_FIRST_AGE_CAP)
            caps["since_seen"] = max(2, int((memory > _FORGOTTEN).sum()))
        return self.widened(caps)

    def widened(self, caps: Caps) -> Caps:
        """No cap hides a threshold in a hook: it lies beyond what its number is compared with."""
        found = dict(caps)
        for name in ("age", *self.slots.counters):
            most = _LARGEST_FIRST_CAP["age" if name == "age" else "other"]
            compared = self.slots.known.compared[self.slots.rows[name]]
            found[name] = max(caps[name], *(int(it) + 2 for it in (0, *compared) if it <= most))
        return found

    def mdp(self, link: Floats, caps: Caps) -> LinkMDP:
        """The search starts from the last link's states too, which saves most of its steps."""
        with quietly():
            seeds, found = self._seeds_within(caps), None
            with contextlib.suppress(UnsolvableError):  # Of a state that this link may not have.
                found = self._search(link, caps, seeds) if len(seeds) else None
            found = found or self._search(link, caps, seeds[:0])
        self._seeds = found.values
        self.states_left -= len(found.values)
        return found

    def _seeds_within(self, caps: Caps) -> Floats:
        variables = self.slots.variables
        if not len(seeds := self._seeds):
            return np.zeros((0, len(variables)))
        oldest = seeds[seeds[:, 0] == seeds[:, 0].max()]
        more = np.arange(1, caps["age"] - oldest[0, 0] + 1)
        if len(oldest) * len(more) < min(MOST_STATES, self.states_left):
            older = np.tile(oldest, (len(more), 1))
            older[:, 0] += more.repeat(len(oldest))
            seeds = np.vstack([seeds, older])
        within: Floats = seeds[(np.abs(seeds) <= [caps.get(it, 1) for it in variables]).all(axis=1)]
        return within

    def _search(self, link: Floats, caps: Caps, seeds: Floats) -> LinkMDP:
        slots, count = self.slots, len(self.slots.actions)
        numbers, layers, calls = dict[int, int](), list[Floats](), slots.known.calls

        def numbered(states: Floats) -> Any:
            keys, first, kind = np.unique(hashes(states), True, True)
            known = len(numbers)
            found = np.array([numbers.setdefault(it, len(numbers)) for it in keys.tolist()], int)
            layers.append(states[first[found >= known]])
            return found[kind]

        first = slots.first(link, caps)
        start = numbered(slots.states_of(first)), first[CHANCE]
        numbered(seeds)
        waiting, done, parts, size, checked = np.vstack(layers), 0, [], 0, 0
        while len(waiting):
            states, waiting = np.split(waiting, [max(1, _CASES_AT_ONCE // count)])
            cases = slots.following(link, states, caps)
            sources, targets = (
                cases[SOURCE].astype(int) + done * count,
                numbered(slots.states_of(cases)),
            )
            parts.append((sources, targets, cases[CHANCE].copy(), cases[REWARD].copy()))
            waiting, done, size = (
                np.vstack([waiting, layers[-1]]),
                done + len(states),
                size + len(sources),
            )
            is_long = slots.known.calls - calls > _MOST_CALLS or size > _MOST_TRANSITIONS
            if is_long or len(numbers) > min(1.3 * checked + 1000, MOST_STATES, self.states_left):
                checked = len(numbers)
                self._check_size(np.vstack(layers), is_long)
            self.advance(0)
        moves = map(np.concatenate, zip(*parts, strict=True))
        return LinkMDP.reachable(
            slots.variables, slots.actions, np.vstack(layers), start, caps, *moves
        )

    def _check_size(self, states: Floats, is_long: bool) -> None:
        counts: Mapping[str, int] = {
            name: len(np.unique(column))
            for name, column in zip(self.slots.variables, states.T, strict=True)
        }
        name = max(self.slots.counters or ["age"], key=counts.__getitem__)
        if is_long or len(states) > MOST_STATES or (name != "age" and counts[name] > _MOST_VALUES):
            others = ", ".join(
                f"{it} {count:,}" for it, count in counts.items() if it != name and count > 2
            )
            raise UnsolvableError(
                f"The solver cannot list a link's states: {name!r} takes too many values (over "
                f"{counts[name]:,}{others and f', beside {others[:150]}'}). Round it or cap it"
            )
        if len(states) > self.states_left:
            raise TooManyStatesError("A link has too many states to solve it quickly")

    def is_saturated(self, link: Floats, mdp: LinkMDP, name: str, at_cap: Any) -> bool:
        """Whether these states, at a variable's cap, would do the same with it far beyond."""
        slots, place, cap = self.slots, self.slots.variables.index(name), mdp.caps[name]

        def is_alike(count: int, steps: Any) -> bool:
            """For some of those states, with the variable further by each of these steps."""
            chosen = mdp.values[at_cap][:: -(-int(at_cap.sum()) // count)]
            states = np.tile(chosen, (1 + len(steps), 1))
            states[:, place] += np.repeat([0, *steps], len(chosen)) * np.sign(states[:, place])
            cases = slots.following(link, states, mdp.caps)
            cases[name] = cases[name].clip(-cap, cap)
            marks = (cases[REWARD], hashes(slots.states_of(cases)) / 2.0**64)
            sums = [np.bincount(cases[SOURCE].astype(int), it * cases[CHANCE]) for it in marks]
            by_step = np.reshape(sums, (2, 1 + len(steps), -1))
            return bool(np.allclose(by_step, by_step[:, :1], 1e-9, 1e-12))

        marked = slots.known.compared.get(slots.rows[name], ())
        near = [int(it) - cap + step for it in marked if cap < it < 1e15 for step in range(-4, 5)]
        with quietly(), contextlib.suppress(UnsolvableError):
            return (
                is_alike(200, [1])
                and is_alike(200, [2, 3, cap + 1, 60_001, *(it for it in near if it > 0)])
                and is_alike(4, range(4, _MOST_VALUES))
            )
        return False

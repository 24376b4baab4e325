"""All that one slot can do to a link, for many of its states at once.

This follows `simulator.stages`, with a branch in place of each draw. A *case* is one way for the
slot to go: a row of numbers, with its probability.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from laes_gym.base.arrays import Bools, Floats, Keys
from laes_gym.classes.definition import item_names
from laes_gym.classes.mechanism import HOOKS
from laes_gym.classes.mechanism_hooks import hook_loops
from laes_gym.compiled import layout
from laes_gym.compiled.draws import mix
from laes_gym.network.values.steady import Beta, Constant
from laes_gym.simulator.settings import Settings
from laes_gym.theory.solver.outcomes import Hook, Knowledge, UnsolvableError

_MOST_ACTIONS, _MOST_NUMBERS = 512, 20_000_000
# What tells one link from another, beside the parameters of mechanisms.
_CONSTANTS = (
    *("true_mean", "true_on_probability", "true_correlation", "true_arrival_probability"),
    *("age_weight", "exact_age_weight", "cost_index", "origin"),
)
_BASE = (
    *("age", "channel", "on", "waiting", "packet_age", "can_send", "last_channel", "since_seen"),
    *("sent", "delivered", "collided", "extra_cost"),
)
# No state can have one of these names.
_OWN = CHANCE, SOURCE, REWARD, RESULT = "its chance", "its source", "its reward", "its result"


def hashes(rows: Floats) -> Keys:
    """A 64-bit hash for each row, by which equal rows are found."""
    salts = mix(np.arange(1, rows.shape[1] + 1, dtype=np.uint64))
    found: Keys = mix((rows + 0.0).view(np.uint64) + salts).sum(axis=1, dtype=np.uint64)
    return found


class Cases:
    """`cases["age"]` is a column."""

    def __init__(self, columns: Mapping[str, int], numbers: Floats) -> None:
        self._columns, self.numbers = columns, numbers

    def __getitem__(self, name: str) -> Floats:
        return self.numbers[:, self._columns[name]]

    def __setitem__(self, name: str, values: Any) -> None:
        self.numbers[:, self._columns[name]] = values

    def repeat(self, counts: Any) -> None:
        if np.broadcast_to(counts, len(self.numbers)).sum() * len(self._columns) > _MOST_NUMBERS:
            raise UnsolvableError("A slot of this model has too many outcomes for the solver")
        self.numbers = self.numbers.repeat(counts, axis=0)

    def branch(self, chance: Floats) -> Bools:
        """Split each case in two. Gives, for each new case, whether the event happened."""
        sides = np.column_stack([1 - chance, chance]).ravel()
        possible = np.flatnonzero(sides > 0)
        self.numbers = self.numbers.take(possible >> 1, axis=0)
        self[CHANCE] *= sides[possible]
        return (possible & 1).astype(bool)


class Slots:
    """`variables` make up a link's state; `kept` are the mechanisms' states among them."""

    def __init__(self, settings: Settings, kept: Collection[str]) -> None:
        self.settings, network = settings, settings.network
        rules, count = network.rules, len(network.mechanisms)
        self._definitions = [rule.definition for rule in rules][:count]  # No min_delivery.
        self._is_bursty = not network.channels.independent
        early = ("before_slot", "can_send", *(["after_slot"] if self._is_bursty else []))
        self._shows_channel = network.channel_known or self.reads("on", *early)
        rows = {name: layout.QUANTITIES[name].row for name in (*_CONSTANTS, *_BASE)}
        rows |= {} if isinstance(network.values, Beta) else {"packet_value": layout.VALUE}
        own = [name for it in self._definitions for name in it.rows if name in rules.quantities]
        measuring = {name for name in own if name in rules.states and name not in kept}
        items = {
            name: dict(zip(item_names(name, it.size), it.rows, strict=True))
            for name, it in rules.quantities.items()
            if name in own and name not in measuring
        }
        self.rows = rows | {item: row for it in items.values() for item, row in it.items()}
        """For each column that the simulator has too, its row of the state."""
        self.columns = {name: at for at, name in enumerate([*self.rows, *_OWN])}
        self.counters = [item for name in items if name in rules.states for item in items[name]]
        self.counters += ["packet_age"] * (network.arrivals is not None)
        self.variables = ["age", *self.counters, *self._flags()]
        self.known = Knowledge(
            {row: self.columns[name] for name, row in self.rows.items()},
            {row: name for name in measuring for row in rules.quantities[name].rows},
            {self.rows[name]: set() for name in ("age", *self.counters)},
        )
        self._hooks = {name: self._hooks_named(name) for name in HOOKS}
        options = (range(it) for it in (2, *rules.choices.values()))
        if 2 * np.prod([*rules.choices.values()], dtype=float) > _MOST_ACTIONS:
            raise UnsolvableError(
                f"The choices {', '.join(rules.choices)} have too many options for the solver"
            )
        self.actions = [
            dict(zip(("sent", *rules.choices), it, strict=True))
            for it in itertools.product(*options)
        ]

    def reads(self, name: str, *hooks: str) -> bool:
        found = (it.hooks[hook] for it in self._definitions for hook in hooks if hook in it.hooks)
        return any(name in hook.reads for hook in found)

    def _flags(self) -> list[str]:
        network = self.settings.network
        used = {
            "waiting": network.arrivals is not None,
            "can_send": network.rules.have("can_send"),
            "channel": network.channel_known,
            "on": self._shows_channel and not network.channel_known,
            "last_channel": self._is_bursty and not self._shows_channel,
            "since_seen": self._is_bursty and not self._shows_channel,
        }
        return [name for name, is_used in used.items() if is_used]

    def _hooks_named(self, name: str) -> list[Hook]:
        loops = [
            it
            for it in hook_loops(self.settings.network.rules, name)
            if it[0].definition in self._definitions
        ]
        code = [setting.definition.hooks[name] for setting, _ in loops]
        return [
            Hook(
                loop,
                it.reads,
                it.writes,
                self.known,
                not any("extra_cost" in later.reads for later in code[at + 1 :]),
            )
            for at, ((_, loop), it) in enumerate(zip(loops, code, strict=True))
        ]

    def _run(self, hook: Hook, cases: Cases, due: Any = None) -> None:
        """Replace each case that is `due` by the hook's outcomes. Any other gets the result 1."""
        given = cases.numbers[:, [self.known.columns[it] for it in hook.inputs]].copy(order="C")
        keys = hashes(given) | np.uint64(1)
        keys, first, kind = np.unique(keys if due is None else keys * due, True, True)
        idle = np.ones(1), np.array([[*[np.nan] * len(hook.outputs), 1]])
        found = [
            hook.outcomes(key, given[at]) if key else idle
            for key, at in zip(keys.tolist(), first, strict=True)
        ]
        sizes = np.array([len(chances) for chances, _ in found])
        counts, places = sizes[kind], (sizes.cumsum() - sizes)[kind]
        if sizes.max() > 1:
            cases.repeat(counts)
            places = (places - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())
        chances, made = (np.concatenate(part)[places] for part in zip(*found, strict=True))
        cases[CHANCE] *= chances
        columns = [*(self.known.columns[it] for it in hook.outputs), self.columns[RESULT]]
        cases.numbers[:, columns] = np.where(np.isnan(made), cases.numbers[:, columns], made)

    def _begin(self, cases: Cases, is_first: bool) -> None:
        if self._shows_channel:
            steady = cases["true_on_probability"]
            pull = 0 if is_first else cases["true_correlation"] * (cases["on"] - steady)
            cases["on"] = cases.branch((steady + pull).round(14))
            cases["channel"] = cases["on"] if self.settings.network.channel_known else 1
        if "waiting" in self.variables:
            arrived = cases.branch(cases["true_arrival_probability"])
            cases["packet_age"] = (cases["packet_age"] + 1) * cases["waiting"] * ~arrived
            cases["waiting"] = np.maximum(cases["waiting"], arrived)
        cases["can_send"] = cases["waiting"]
        for hook in self._hooks["before_slot"]:
            self._run(hook, cases)
        for hook in self._hooks["can_send"]:
            self._run(hook, cases)
            cases["can_send"] *= cases[RESULT] != 0

    def first(self, link: Floats, caps: Mapping[str, int]) -> Cases:
        """The cases at the first decision. `link` is a row, as an episode starts."""
        cases = Cases(self.columns, link[None].copy())
        cases[CHANCE], cases["since_seen"] = 1, caps.get("since_seen", 0)
        for hook in self._hooks["before_episode"]:
            self._run(hook, cases)
        self._begin(cases, True)
        cases["age"] = np.minimum(cases["age"], caps["age"])
        return cases

    def _see_channel(self, cases: Cases, cap: int) -> None:
        """A hidden channel is drawn once it matters, from what was last seen of it."""
        belief, is_seen = cases["true_on_probability"], cases["sent"] > 0
        if self._is_bursty:
            since = cases["since_seen"]
            fade = np.where(since < cap, cases["true_correlation"] ** since, 0)
            belief = (belief + (cases["last_channel"] - belief) * fade).round(14)
        cases["on"] = cases.branch(belief * (is_seen | self.reads("on", "after_slot")))
        if self._is_bursty:
            since = np.where(cases["sent"], 1, np.minimum(cases["since_seen"] + 1, cap))
            last = np.where(cases["sent"], cases["on"], cases["last_channel"])
            cases["since_seen"], cases["last_channel"] = since, last * (since < cap)

    def _deliver(self, cases: Cases) -> None:
        cases["delivered"] = cases["sent"] * cases["on"]  # Its probability, at first.
        for hook in self._hooks["success_probability"]:
            self._run(hook, cases, cases["sent"] * cases["on"] > 0)
            cases["delivered"] *= cases[RESULT]
        cases["delivered"] = cases.branch(cases["delivered"])
        if "packet_value" in self.columns and self.reads("value", *HOOKS):
            mean = cases["true_mean"] * cases["delivered"]
            cases["packet_value"] = (
                mean if isinstance(self.settings.network.values, Constant) else cases.branch(mean)
            )
        delivered = cases["delivered"] > 0
        cases["age"] = np.where(delivered, cases["packet_age"], cases["age"]) + 1
        cases["packet_age"] *= ~delivered
        cases["waiting"] *= ~delivered if "waiting" in self.variables else 1

    def following(self, link: Floats, states: Floats, caps: Mapping[str, int]) -> Cases:
        """The cases at the next decision. A `source` is state x actions + action."""
        settings, count = self.settings, len(self.actions)
        cases = Cases(self.columns, np.tile(link, (len(states), 1)))
        cases.numbers[:, [self.columns[it] for it in self.variables]] = states
        cases.repeat(count)
        cases[CHANCE], cases[SOURCE] = 1, np.arange(len(states) * count)
        for name in self.actions[0]:
            cases[name] = np.tile([it[name] for it in self.actions], len(states))
        if "can_send" not in self.variables:
            cases["can_send"] = cases["waiting"]
        cases["sent"] *= cases["can_send"]
        if not self._shows_channel:
            self._see_channel(cases, caps.get("since_seen", 0))
        elif settings.network.channel_known:
            cases["on"] = cases["channel"]
        self._deliver(cases)
        for hook in self._hooks["after_slot"]:
            self._run(hook, cases)
        cases[REWARD] = cases["true_mean"] * cases["delivered"] - cases["extra_cost"]
        if settings.age_penalty:
            costs = settings.age_cost.at(cases["age"], cases["cost_index"])
            cases[REWARD] -= settings.age_penalty * cases["exact_age_weight"] * costs
        self._begin(cases, False)
        cases["age"] = np.minimum(cases["age"], caps["age"])
        before = states[cases[SOURCE].astype(int) // count]
        for at, name in enumerate(self.counters, 1):  # At its cap, a counter stops growing.
            old, new = before[:, at], cases[name]
            cases[name] = np.where((abs(old) >= caps[name]) & (abs(new) > abs(old)), old, new)
        return cases

    def states_of(self, cases: Cases) -> Floats:
        return cases.numbers[:, [self.columns[it] for it in self.variables]].copy(order="C")

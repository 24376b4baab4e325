"""All that one slot can do to a link, for many of its states at once.

This follows `simulator.stages`, with a branch in place of each draw.
"""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from laes_gym.base.arrays import Bools, Floats
from laes_gym.classes.definition import item_names
from laes_gym.classes.mechanism import HOOKS
from laes_gym.classes.mechanism_hooks import hook_loops
from laes_gym.compiled import layout
from laes_gym.network.constraints import Constraint
from laes_gym.network.values.steady import Beta, Constant
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.budget import Budget, UnsolvableError
from laes_gym.theory.reading.cases import (
    CHANCE,
    DOUBT,
    END_COUNT,
    ENDS,
    EXTRA_COLUMNS,
    GREATEST_RESULT,
    GREATEST_SUCCESS,
    HAS_CAPPED_COST,
    LEAST_RESULT,
    LEAST_SUCCESS,
    OUTCOME_COLUMNS,
    RESULT,
    REWARD,
    SOURCE,
    Cases,
    hashes,
)
from laes_gym.theory.reading.findings import CapEffects, Caps, Doubt
from laes_gym.theory.reading.outcomes import HookReader, Knowledge, Outcome
from laes_gym.theory.reading.stand_ins import EXTRA_COST, NeededError

_MOST_ACTIONS = 512
_STEPS_PER_SLOT = 5e5
_STEPS_PER_NUMBER = 12
_STEPS_PER_KEY = 5e3
# A channel's probabilities are rounded to this many digits, so that 0 and 1 come out exactly.
_DIGITS = 14

# What tells one link from another, beside the parameters of mechanisms.
_CONSTANTS = (
    *("true_mean", "true_on_probability", "true_correlation", "true_arrival_probability"),
    *("age_weight", "exact_age_weight", "cost_index", "origin"),
)
_BASE = (
    *("age", "channel", "on", "waiting", "packet_age", "can_send", "last_channel", "since_seen"),
    *("sent", "delivered", "collided", "extra_cost"),
)


def cost_of(constraint: Constraint) -> str:
    """The name of an arm's cost that a constraint limits from above: sign x quantity."""
    return f"the cost of {constraint.name}"


class Slots:
    """`variables` make up a link's state; `kept` are the mechanisms' states among them.

    A hidden bursty channel adds `last_channel` and `since_seen`, which is 0 until the first try.
    Each of the `constraints` adds a cost, which has the name that `cost_of` gives.
    """

    def __init__(
        self, settings: Settings, kept: Collection[str], constraints: Sequence[Constraint]
    ) -> None:
        network = settings.network
        rules = network.rules
        self.settings = settings
        self.constraints = constraints
        self._definitions = [rule.definition for rule in rules.of_user]
        self._is_bursty = not network.channels.independent
        # After the slot, a hook is taken to read the channel only where the link sent.
        is_read_early = self.reads("on", "before_slot", "can_send")
        self._shows_channel = network.channel_known or is_read_early or "on" in kept

        declared = [name for definition in self._definitions for name in definition.rows]
        quantities = {name: rules.quantities[name] for name in declared if name in rules.quantities}
        measuring = {name for name in quantities if name in rules.states and name not in kept}
        self.rows = {name: layout.QUANTITIES[name].row for name in (*_CONSTANTS, *_BASE)}
        """For each column that the simulator has too, its row of the state."""
        if not isinstance(network.values, Beta):
            self.rows["packet_value"] = layout.VALUE
        self.counters: list[str] = []
        for name, quantity in quantities.items():
            if name not in measuring:
                items = item_names(name, quantity.size)
                self.rows.update(zip(items, quantity.rows, strict=True))
                self.counters += items if name in rules.states else []
        self.only_limited = sorted(measuring & {limit.quantity for limit in constraints})
        """States that are taken to be assigned anew in every slot, and so are no variables."""
        self.rows |= {name: quantities[name].row for name in self.only_limited}
        self.costs = list(map(cost_of, constraints))
        names = [*self.rows, *EXTRA_COLUMNS, *self.costs]
        self.columns = {name: column for column, name in enumerate(names)}

        packet_age = ["packet_age"] if network.arrivals is not None else []
        self.variables = ["age", *self.counters, *packet_age, *self._flags()]
        hidden = ["on", *(name for name, state in rules.states.items() if not state.observed)]
        named = dict.fromkeys(variable.partition("[")[0] for variable in self.variables)
        self.shown_hidden = ", ".join(
            "the channel" if name == "on" else name for name in named if name in hidden
        )
        self._variable_columns = [self.columns[name] for name in self.variables]
        self.known = Knowledge(
            {row: name for name, row in self.rows.items()},
            {row: name for name in measuring for row in quantities[name].rows},
            adds_costs=EXTRA_COST not in kept,
        )
        self.hooks = {name: self._hooks_named(name) for name in HOOKS}
        self.actions = self._actions()

    def reads(self, name: str, *hook_names: str) -> bool:
        """Whether any hook with one of these names reads that attribute."""
        return any(
            name in hook.reads
            for definition in self._definitions
            for hook_name, hook in definition.hooks.items()
            if hook_name in hook_names
        )

    def _flags(self) -> list[str]:
        network = self.settings.network
        is_used = {
            "waiting": network.arrivals is not None,
            "can_send": network.rules.have("can_send"),
            "channel": network.channel_known,
            "on": self._shows_channel and not network.channel_known,
            "last_channel": self._is_bursty and not self._shows_channel,
            "since_seen": self._is_bursty and not self._shows_channel,
        }
        return [name for name in is_used if is_used[name]]

    def _hooks_named(self, name: str) -> list[HookReader]:
        loops = [
            (loop, setting.definition.hooks[name])
            for setting, loop in hook_loops(self.settings.network.rules, name)
            if setting.definition in self._definitions
        ]
        readers = []
        for place, (loop, hook) in enumerate(loops):
            is_last = not any(EXTRA_COST in later.reads for _, later in loops[place + 1 :])
            readers.append(HookReader(name, loop, hook, self.known, is_last))
        return readers

    def _actions(self) -> list[dict[str, int]]:
        """All that idle, and then all that send, with the same choices."""
        choices = self.settings.network.rules.choices
        if 2 * math.prod(choices.values()) > _MOST_ACTIONS:
            raise UnsolvableError(
                f"The choices {', '.join(choices)} have too many options for the solver"
            )
        options = itertools.product(range(2), *map(range, choices.values()))
        return [dict(zip(("sent", *choices), action, strict=True)) for action in options]

    def states_of(self, cases: Cases) -> Floats:
        return cases.numbers[:, self._variable_columns]


class CappedSlots:
    """The slots under one set of caps, which `effects` holds."""

    def __init__(self, slots: Slots, effects: CapEffects, budget: Budget) -> None:
        self.slots = slots
        self.effects = effects
        self.budget = budget
        self._network = slots.settings.network
        self._shows_channel = not {"channel", "on"}.isdisjoint(slots.variables)
        caps: Caps = effects.caps
        self._cap_columns = [slots.columns[name] for name in caps]
        self._column_caps = np.full(len(slots.columns), np.inf)
        self._column_caps[self._cap_columns] = list(caps.values())
        self._caps_key = hashes(self._column_caps[None])[0]

    def _run(self, hook: HookReader, cases: Cases, is_due: Bools | bool = True) -> None:
        """Replace each case that is due by the hook's outcomes. Any other gets the result 1."""
        names = self.slots.known.names
        columns = [self.slots.columns[names[row]] for row in hook.inputs]
        inputs = cases.numbers[:, columns]
        is_capped = (np.abs(inputs) >= self._column_caps[columns]).any(axis=1)
        # A key is odd, so that 0 can stand for a case that is not due.
        keys = ((hashes(inputs) + self._caps_key * is_capped) | np.uint64(1)) * is_due
        keys, first_cases, kinds = np.unique(keys, return_index=True, return_inverse=True)
        self.budget.spend(_STEPS_PER_KEY * len(keys))
        unchanged = np.ones(1), np.array([Outcome((None,) * len(hook.outputs)).as_row()], float)
        outcomes = [
            hook.outcomes(key, inputs[case], self.effects, self.budget) if key else unchanged
            for key, case in zip(keys.tolist(), first_cases, strict=True)
        ]

        sizes = np.array([len(chances) for chances, _ in outcomes])
        counts = sizes[kinds]
        places = (sizes.cumsum() - sizes)[kinds]
        if sizes.max() > 1:
            cases.repeat(counts)
            ranks = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            places = places.repeat(counts) + ranks
        chances, rows = (np.concatenate(part)[places] for part in zip(*outcomes, strict=True))
        cases[CHANCE] *= chances
        self._assign([*(names[row] for row in hook.outputs), *OUTCOME_COLUMNS], rows, cases)

    def _assign(self, names: list[str], rows: Floats, cases: Cases) -> None:
        columns = [self.slots.columns[name] for name in names]
        before = cases.numbers[:, columns]
        if self.slots.known.adds_costs and EXTRA_COST in names:
            rows[:, names.index(EXTRA_COST)] += cases[EXTRA_COST]
        for name in (HAS_CAPPED_COST, DOUBT):  # These stay once they are set.
            column = names.index(name)
            rows[:, column] = np.maximum(rows[:, column], before[:, column])
        cases.numbers[:, columns] = np.where(np.isnan(rows), before, rows)

    def _begin(self, cases: Cases, is_first: bool) -> None:
        """All that comes before a decision. Then every quantity is clipped to its cap."""
        if self._shows_channel:
            chance = cases["true_on_probability"]
            if not is_first and not self._network.channels.independent:
                pull = cases["true_correlation"] * (cases["on"] - chance)
                chance = (chance + pull).round(_DIGITS)
            cases["on"] = cases.branch(chance)
            cases["channel"] = cases["on"] if self._network.channel_known else 1
        if "waiting" in self.slots.variables:
            arrived = cases.branch(cases["true_arrival_probability"])
            cases["packet_age"] = (cases["packet_age"] + 1) * cases["waiting"] * ~arrived
            cases["waiting"] = np.maximum(cases["waiting"], arrived)
        cases["can_send"] = cases["waiting"]
        for hook in self.slots.hooks["before_slot"]:
            self._run(hook, cases)
        for hook in self.slots.hooks["can_send"]:
            self._run(hook, cases)
            cases["can_send"] *= cases[RESULT] != 0

        caps = self._column_caps[self._cap_columns]
        capped = cases.numbers[:, self._cap_columns]
        cases.numbers[:, self._cap_columns] = capped.clip(-caps, caps)
        if not is_first:
            overshoots = self.effects.overshoots
            for name, excess in zip(
                self.effects.caps, np.abs(capped).max(axis=0) - caps, strict=True
            ):
                overshoots[name] = max(overshoots[name], float(excess))

    def first(self, link: Floats) -> Cases:
        """The cases at the first decision. `link` is a row, as an episode starts."""
        cases = Cases(self.slots.columns, link[None].copy())
        cases[CHANCE] = 1
        for hook in self.slots.hooks["before_episode"]:
            self._run(hook, cases)
        self._begin(cases, is_first=True)
        return cases

    def _draw_hidden_channel(self, cases: Cases) -> None:
        """It is drawn once it matters, from what was last seen of it."""
        if "since_seen" not in self.slots.variables:
            matters = (cases["sent"] > 0) | self.slots.reads("on", "after_slot")
            cases["on"] = cases.branch(cases["true_on_probability"] * matters)
            return
        # k slots after it was x, it is ON with probability p + (x - p) r^k. At the cap both x and
        # k are forgotten, which leaves an interval.
        cap = self.effects.caps["since_seen"]
        steady = cases["true_on_probability"]
        correlation = cases["true_correlation"]
        since = cases["since_seen"]
        fade = np.where((since > 0) & (since < cap), correlation**since, 0)
        belief = steady + (cases["last_channel"] - steady) * fade
        reach = np.abs(correlation) ** cap * (since >= cap)
        below = np.where(correlation < 0, np.maximum(steady, 1 - steady), steady)
        above = np.where(correlation < 0, below, 1 - steady)
        beliefs = (belief, belief - below * reach, belief + above * reach)
        chances = (cases["sent"] * belief.clip(0, 1).round(_DIGITS) for belief in beliefs)
        cases["on"] = cases.branch(cases.take_ends(*chances))
        self.effects.probability_sources.add("since_seen")

        waited = cases["since_seen"] + (cases["since_seen"] > 0)
        cases["since_seen"] = np.where(cases["sent"], 1, waited)
        last = np.where(cases["sent"], cases["on"], cases["last_channel"])
        cases["last_channel"] = last * (cases["since_seen"] < cap)

    def _draw_success(self, cases: Cases) -> Bools:
        products = {
            "delivered": RESULT,
            LEAST_SUCCESS: LEAST_RESULT,
            GREATEST_SUCCESS: GREATEST_RESULT,
        }
        for product in products:
            cases[product] = cases["sent"] * cases["on"]
        for hook in self.slots.hooks["success_probability"]:
            self._run(hook, cases, cases["sent"] * cases["on"] > 0)
            for product, factor in products.items():
                cases[product] *= cases[factor]
        is_wide = cases[LEAST_SUCCESS] < cases[GREATEST_SUCCESS]
        wide_rows = (cases[SOURCE] * END_COUNT + cases[ENDS])[is_wide]
        if len(np.unique(wide_rows)) < len(wide_rows):  # Each draw might need another end.
            sources = frozenset(self.effects.probability_sources - {"since_seen"})
            doubt = self.slots.known.number_of(Doubt(sources, "success_probability"))
            cases[DOUBT] = np.where(is_wide, doubt, cases[DOUBT])
        return cases.branch(cases.take_ends(*(cases[product] for product in products)))

    def _deliver(self, cases: Cases) -> None:
        cases["delivered"] = self._draw_success(cases)
        if "packet_value" in self.slots.columns and self.slots.reads("value", *HOOKS):
            mean = cases["true_mean"] * cases["delivered"]
            is_constant = isinstance(self._network.values, Constant)
            cases["packet_value"] = mean if is_constant else cases.branch(mean)
        delivered = cases["delivered"] > 0
        cases["age"] = np.where(delivered, cases["packet_age"], cases["age"]) + 1
        cases["packet_age"] *= ~delivered
        if "waiting" in self.slots.variables:
            cases["waiting"] *= ~delivered

    def _after_slot(self, cases: Cases) -> Cases:
        for hook in self.slots.hooks["after_slot"]:
            self._run(hook, cases)
        return cases

    def _require_untried_channel_unread(self, cases: Cases) -> None:
        """Only tries update the belief in a bursty channel, so nothing else may depend on it."""
        outcomes = []
        for on in (0, 1):
            untried = Cases(self.slots.columns, cases.numbers[cases["sent"] == 0])
            untried["on"] = on
            self._after_slot(untried)["on"] = 0
            outcomes.append(untried.numbers)
        if not np.array_equal(outcomes[0], outcomes[1], equal_nan=True):
            raise NeededError(frozenset(["on"]))

    def _count_limited_costs(self, cases: Cases) -> None:
        """At a cap, a cost is counted as at the cap. That is optimistic only if it would grow."""
        unassigned = (name for name in self.slots.only_limited if np.isnan(cases[name]).any())
        if needed := frozenset(unassigned):
            raise NeededError(needed)
        for constraint in self.slots.constraints:
            name = constraint.quantity
            costs = constraint.sign * cases[name]
            cases[cost_of(constraint)] = costs
            is_capped = np.abs(costs) >= self.effects.caps.get(name, np.inf)
            if is_capped.any():
                self.effects.note_limited(cost_of(constraint), name)
                cases[HAS_CAPPED_COST] = np.maximum(cases[HAS_CAPPED_COST], is_capped)
            if (may_fall := is_capped & (costs < 0)).any():
                doubt = Doubt(frozenset([name]), f"the constraint {constraint.name!r}")
                cases[DOUBT] = np.where(may_fall, self.slots.known.number_of(doubt), cases[DOUBT])

    def following(self, link: Floats, states: Floats) -> Cases:
        """The cases at the next decision, from each of these states under each action."""
        slots = self.slots
        settings = slots.settings
        cases = Cases(slots.columns, np.tile(link, (len(states), 1)))
        cases.numbers[:, [slots.columns[name] for name in slots.variables]] = states
        cases.repeat(len(slots.actions))
        for name in slots.only_limited:
            cases[name] = np.nan
        cases[CHANCE] = 1
        cases[SOURCE] = np.arange(len(cases.numbers))
        for name in slots.actions[0]:
            cases[name] = np.tile([action[name] for action in slots.actions], len(states))
        if "can_send" not in slots.variables:
            cases["can_send"] = cases["waiting"]
        cases["sent"] *= cases["can_send"]
        if not self._shows_channel:
            self._draw_hidden_channel(cases)
        elif self._network.channel_known:
            cases["on"] = cases["channel"]

        self._deliver(cases)
        if "since_seen" in slots.variables and slots.reads("on", "after_slot"):
            self._require_untried_channel_unread(cases)
        self._after_slot(cases)
        self._count_limited_costs(cases)
        cases[REWARD] = cases["true_mean"] * cases["delivered"] - cases["extra_cost"]
        if settings.age_penalty:
            cost = settings.age_cost.parts[int(link[slots.columns["cost_index"]])]
            weight = settings.age_penalty * cases["exact_age_weight"]
            cases[REWARD] -= weight * cost.from_below(cases["age"])
        self._begin(cases, is_first=False)
        self.budget.spend(_STEPS_PER_SLOT + _STEPS_PER_NUMBER * cases.numbers.size)
        return cases

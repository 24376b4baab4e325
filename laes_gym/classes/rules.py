"""A network's mechanisms together: their rows in the state, and the names that they add."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import cloudpickle
import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.classes.declarations import Uniform
from laes_gym.classes.definition import SUCCESS_ROW, Definition, Parameter
from laes_gym.classes.mechanism import HOOKS, Mechanism
from laes_gym.classes.stored import definition_of
from laes_gym.compiled import layout
from laes_gym.compiled.draws import DRAWS
from laes_gym.compiled.layout import SIGNED, Access, Quantity
from laes_gym.compiled.scaling import scale_for

MEMBERS = ("slot", "number", "draw", "costs")
TAKEN = {"value", *MEMBERS, *DRAWS, *HOOKS[:4], *layout.QUANTITIES}
# What a link has that stays the same through an episode.
_CONSTANT = {
    "number",
    "age_weight",
    "cost_index",
    "true_on_probability",
    "true_arrival_probability",
}
_USUAL_SCALE = 4.0  # Of a state without `high`: the size that is observed halfway to the end.


class Rule(NamedTuple):
    definition: Definition
    first_row: int


class DebtRows(NamedTuple):
    """The rows of the state that keep account of one constraint."""

    debt: int
    cost: int  # The quantity in the last slot.
    total: int  # Its sum so far; over all links, for a shared limit.
    limit: int
    sign: int  # 1 for an upper limit, -1 for a lower one, and 0 for a link that is free.


def _declared(row: int, scale: float, is_observed: bool, size: int = 0) -> Quantity:
    if is_observed:
        return Quantity(row, Access.KNOWN, SIGNED, scale, "mechanisms", size=size)
    return Quantity(row, Access.UNOBSERVED, SIGNED, scale, size=size)


def _quantity(definition: Definition, name: str, row: int) -> Quantity:
    if name in definition.choices:
        return Quantity(row, Access.CHOICE)
    if state := definition.states.get(name):
        scale = _USUAL_SCALE if state.high is None else scale_for(abs(state.high))
        return _declared(row, scale, state.observed, state.size or 0)
    value = definition.parameters[name].value
    if isinstance(value, Uniform):
        return _declared(row, scale_for(max(abs(value.low), abs(value.high))), value.observed)
    return _declared(row, scale_for(np.abs(value).max()), is_observed=True)


def _copied(mechanism: Mechanism) -> Mechanism:
    twin = copy.copy(mechanism)
    tables = {
        name: value for name, value in vars(twin).items() if isinstance(value, list | np.ndarray)
    }
    memo: dict[int, object] = {}
    vars(twin).update(
        {name: memo.setdefault(id(table), table.copy()) for name, table in tables.items()}
    )
    return twin


class Rules:
    """`quantities` has each state, choice and per-link parameter. `choices` has each's options.

    `sums` has the row that adds up each choice, and each state that is no array. `shared` has the
    parameters that are one number for all links, where their name is unique. With `pinned`, later
    changes to the mechanisms do not show.

    Iterating gives the rules of the user's `mechanisms`, which are `of_user`, and then those that
    we `generate`. `debts` says of each constraint, by its name, whether its debt is observed.
    """

    def __init__(
        self,
        mechanisms: Sequence[Mechanism],
        links: int,
        pinned: bool = False,
        generated: Sequence[Mechanism] = (),
        debts: Mapping[str, bool] | None = None,
    ) -> None:
        self._mechanisms = tuple(map(_copied, mechanisms) if pinned else mechanisms)
        self.is_pinned = pinned
        self.is_checked = False
        self.rows = layout.ROWS
        self.quantities: dict[str, Quantity] = {}
        self.of_user = [self._add(mechanism, links) for mechanism in mechanisms]
        self.generated = [self._add(mechanism, links) for mechanism in generated]
        self.debts = {name: self._add_debt(name, seen) for name, seen in (debts or {}).items()}
        self.states = {
            name: state for rule in self for name, state in rule.definition.states.items()
        }
        self.choices = {
            name: choice.n for rule in self for name, choice in rule.definition.choices.items()
        }
        summed = [*(name for name, state in self.states.items() if not state.size), *self.choices]
        self.sums = {name: self.rows + index for index, name in enumerate(summed)}
        self.rows += len(summed)
        named = [pair for rule in self for pair in rule.definition.parameters.items()]
        names = [name for name, _ in named]
        self.shared: dict[str, Parameter] = {
            name: parameter
            for name, parameter in named
            if names.count(name) == 1 and not self._is_taken(name)
        }

    @property
    def mechanisms(self) -> tuple[Mechanism, ...]:
        return tuple(map(_copied, self._mechanisms)) if self.is_pinned else self._mechanisms

    @property
    def choice_rows(self) -> dict[str, int]:
        return {name: self.quantities[name].row for name in self.choices}

    def _is_taken(self, name: str) -> bool:
        return name in TAKEN or name in self.quantities

    def _add_debt(self, name: str, is_observed: bool) -> DebtRows:
        label = f"debt_of_{name}"
        if self._is_taken(label):
            raise LaesError(
                f"A mechanism has the name {label!r}. Give the constraint another name."
            )
        rows = DebtRows._make(range(self.rows, self.rows + len(DebtRows._fields)))
        self.rows += len(rows)
        self.quantities[label] = _declared(rows.debt, _USUAL_SCALE, is_observed)
        return rows

    def _add(self, mechanism: Mechanism, links: int) -> Rule:
        definition = definition_of(mechanism)
        definition.check_links(links)
        rule = Rule(definition, self.rows)
        for name, rows in definition.rows.items():
            if self._is_taken(name):
                owner = "another mechanism" if name in self.quantities else "the model"
                raise LaesError(
                    f"{definition.name}.{name}: the name {name!r} is already taken by {owner}. "
                    "Choose another name."
                )
            if name not in (*definition.totals, SUCCESS_ROW):
                self.quantities[name] = _quantity(definition, name, self.rows + rows.start)
        self.rows += definition.row_count
        return rule

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))  # Plain pickle takes no class from a function.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, object]) -> "Rules":
        return self

    def __iter__(self) -> Iterator[Rule]:
        return iter([*self.of_user, *self.generated])

    def have(self, hook: str) -> bool:
        return any(hook in rule.definition.hooks for rule in self)

    def assign(self, name: str) -> bool:
        """Whether any of them may assign `link.<name>`."""
        return any(rule.definition.writes(name) for rule in self)

    @property
    def only_measure(self) -> bool:
        """Whether the user's mechanisms change nothing but their own states, if there are any."""
        definitions = [rule.definition for rule in self.of_user]
        hooks = {hook for definition in definitions for hook in definition.hooks}
        acts = self.choices or hooks & {"can_send", "success_probability"}
        return not (acts or self.assign("age") or self.assign("extra_cost"))

    @property
    def are_drawn(self) -> bool:
        """Whether some parameter, or the start of some state, is drawn anew for each episode."""
        definitions = [rule.definition for rule in self]
        values: list[object] = [
            start for definition in definitions for start in definition.starts.values()
        ]
        values += [
            parameter.value
            for definition in definitions
            for parameter in definition.parameters.values()
        ]
        return any(isinstance(value, Uniform) for value in values)

    @property
    def are_ours(self) -> bool:
        return all(rule.definition.is_ours for rule in self)

    def has_steady_success(self, definition: Definition) -> bool:
        """Whether its `success_probability` gives each link one number for a whole episode."""
        hook = definition.hooks.get("success_probability")
        changing = {*TAKEN, *self.states, *self.choices, *definition.totals} - _CONSTANT
        changing |= {f"debt_of_{name}" for name in self.debts}
        return hook is None or not (changing & hook.reads or hook.writes)

    @property
    def success_is_steady(self) -> bool:
        """Regret is counted against the best schedule of a slot, which needs this."""
        return all(self.has_steady_success(rule.definition) for rule in self)

    def start(self, keys: Keys, links: int) -> dict[int, Floats]:
        """Their rows that may not be 0 as an episode starts, runs x links."""
        starts: dict[int, Floats] = {}
        for stream, rule in enumerate(self, 1):
            by_name = rule.definition.start(keys, links, stream)
            starts |= dict(enumerate(by_name.values(), rule.first_row))
        return {row: values for row, values in starts.items() if values.any()}

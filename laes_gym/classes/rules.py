"""A network's mechanisms together: their rows in the state, and the names that they add."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.base.errors import LaesError
from laes_gym.classes.declarations import Uniform
from laes_gym.classes.definition import Definition, Parameter
from laes_gym.classes.mechanism import HOOKS, Mechanism, definition_of
from laes_gym.compiled import layout
from laes_gym.compiled.layout import SIGNED, Access, Quantity
from laes_gym.compiled.scaling import scale_for

_TAKEN = {"slot", "number", "value", "draw", "costs", "random", "shared_random", "rivals", *HOOKS}
_USUAL_SCALE = 4.0


class Rule(NamedTuple):
    definition: Definition
    first_row: int


def _scale(definition: Definition, name: str) -> float:
    if name in definition.states:
        high = definition.states[name].high
        return _USUAL_SCALE if high is None else scale_for(abs(high))
    value = definition.parameters[name].value
    return scale_for(np.abs([value.low, value.high] if isinstance(value, Uniform) else value).max())


class Rules:
    """`quantities` has each state and per-link parameter, and `sums` the row of each state's sum.

    `shared` has the parameters that are one number for all links, where their name is unique.
    """

    def __init__(self, mechanisms: Sequence[Mechanism], links: int) -> None:
        self.mechanisms, self.rows = tuple(mechanisms), layout.ROWS
        self._rules: list[Rule] = []
        self.quantities: dict[str, Quantity] = {}
        for definition in map(definition_of, mechanisms):
            definition.check_links(links)
            self._rules.append(Rule(definition, self.rows))
            for name in definition.rows:
                self._add(definition, name)
        states = [name for rule in self for name in rule.definition.states]
        self.sums = {name: self.rows + index for index, name in enumerate(states)}
        self.rows += len(states)
        named = [pair for rule in self for pair in rule.definition.parameters.items()]
        names = [name for name, _ in named]
        self.shared: dict[str, Parameter] = {
            name: it for name, it in named if names.count(name) == 1 and not self._is_taken(name)
        }

    def _is_taken(self, name: str) -> bool:
        return name in _TAKEN or name in layout.QUANTITIES or name in self.quantities

    def _add(self, definition: Definition, name: str) -> None:
        if self._is_taken(name):
            owner = "another mechanism" if name in self.quantities else "the model"
            raise LaesError(
                f"{definition.name}.{name}: the name {name!r} is already taken by {owner}. "
                "Choose another name."
            )
        is_observed = name not in definition.states or definition.states[name].observed
        access, feature = (Access.KNOWN, "mechanisms") if is_observed else (Access.HIDDEN, None)
        self.quantities[name] = Quantity(
            self.rows, access, SIGNED, _scale(definition, name), feature
        )
        self.rows += 1

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))  # Plain pickle takes no class from a function.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: Any) -> "Rules":
        return self

    def __iter__(self) -> Iterator[Rule]:
        return iter(self._rules)

    def have(self, hook: str) -> bool:
        return any(hook in rule.definition.hooks for rule in self)

    def assign(self, name: str) -> bool:
        """Whether any of them may assign `link.<name>`."""
        return any(rule.definition.writes(name) for rule in self)

    @property
    def are_ours(self) -> bool:
        return all(rule.definition.is_ours for rule in self)

    def start(self, keys: Keys, links: int) -> dict[int, Floats]:
        """Their rows as an episode starts, runs x links."""
        return {
            rule.first_row + offset: values
            for index, rule in enumerate(self, 1)
            for offset, values in enumerate(rule.definition.start(keys, links, index))
        }

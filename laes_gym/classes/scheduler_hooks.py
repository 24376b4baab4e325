"""What each hook of an index scheduler may read and write, and the stages that run them.

A plain loop over `predict` learns of a slot only from the next observation. So that it and
`evaluate` see the same, `after_slot` runs just before the next decision, and reads whatever a new
slot changes from copies that were made at the last decision.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.classes.definition import Definition
from laes_gym.classes.mechanism import HOOKS
from laes_gym.classes.methods import (
    MethodScope,
    check_totals,
    link_loop,
    readable,
    row_attribute,
    stage_of,
    total_stages,
)
from laes_gym.classes.reading import define
from laes_gym.classes.rules import TAKEN, Rules
from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Effects, ValidRange
from laes_gym.compiled.dispatch import Block, Stage, with_numbers
from laes_gym.compiled.draws import AGENT_DRAW
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import RATIO, Access, Quantity, cells
from laes_gym.compiled.scaling import as_observed
from laes_gym.compiled.views import ROWS

# A hook's place here is the number of its stream of draws.
_HOOKS = ("weight", "after_slot", "before_slot", "before_episode")
# These change only as a slot is played, so the next observation shows what they were after it.
_SETTLED = {"age", "deliveries", "value_sum", "mean_value", "age_weight", "cost_index"}
_SETTLED_IF_HIDDEN = {"attempts", "on_count", "on_rate"}
_FEEDBACK = ("collided", "rivals")


def define_scheduler(scheduler: Any, base: type) -> Definition:
    definition = define(scheduler, base, _HOOKS, foreign=HOOKS)
    name = definition.name
    hooks = definition.hooks
    if "weight" not in hooks:
        raise LaesError(f"{name} needs a method `def weight(self, link)`.")
    for choice in definition.choices:
        raise LaesError(
            f"{name}.{choice}: a Choice belongs to the model. Declare it in a Mechanism, and "
            f"assign `link.{choice}` in `weight`."
        )
    for total in (
        candidate for candidate in definition.totals if scheduler.distributed or candidate in TAKEN
    ):
        cause = (
            "links that decide alone cannot know a total"
            if scheduler.distributed
            else "the model has that name"
        )
        raise LaesError(f"{name}.{total}: {cause}. Rename it, or make the scheduler central.")
    check_totals(definition)
    if "before_slot" in hooks["weight"].reads:  # It calls that itself, which must not run twice.
        hooks = {key: hook for key, hook in hooks.items() if key != "before_slot"}
    return dataclasses.replace(definition, hooks=hooks)


def reads_reward(definition: Definition, rules: Rules) -> bool:
    """Whether it reads a link's part of the reward. A mechanism may have taken that name."""
    is_taken = "reward" in rules.quantities or "reward" in rules.shared
    return definition.reads("reward") and not is_taken


@stage
def _copy_rows(table: Floats, block: Block) -> None:
    """The table holds triples: a row, its copy, and the scale to round it to, or 0."""
    for first in range(0, len(table), 3):
        source = cells(block.state, int(table[first]))
        copy = cells(block.state, int(table[first + 1]))
        for cell in range(len(copy)):
            copy[cell] = source[cell]
        if table[first + 2]:
            for cell in range(len(copy)):
                copy[cell] = as_observed(source[cell], table[first + 2])


@dataclasses.dataclass
class SchedulerHooks:
    """A scheduler's class in one env."""

    definition: Definition
    rules: Rules
    channel_known: bool
    oracle: bool = True
    is_rounded: bool = False

    def _known(self) -> dict[str, Quantity]:
        told = [Access.TRUTH, Access.UNOBSERVED] if self.oracle else []
        return readable(self.rules, [Access.KNOWN, *told])

    def _copies(self) -> tuple[dict[str, Quantity], list[float]]:
        """The quantities that are copied at a decision, in their new rows; and how to copy them.

        An array is copied in any case, since that is how it is rounded.
        """
        hooks = self.definition.hooks
        rules = self.rules
        table = list[float]()
        late = [hooks[name] for name in ("after_slot", *self.definition.totals) if name in hooks]
        settled = _SETTLED | (set() if self.channel_known else _SETTLED_IF_HIDDEN)
        settled |= set(rules.quantities) - set(rules.states)
        changing = {name for hook in late if "after_slot" in hooks for name in hook.reads} - settled

        def copy_of(rows: range, scale: float = 0) -> int:
            first = rules.rows + self.definition.row_count + len(table) // 3
            table.extend(
                number
                for position, row in enumerate(rows)
                for number in (row, first + position, scale)
            )
            return first

        copies = {}
        for name, quantity in sorted(
            readable(rules, [Access.KNOWN, Access.TRUTH, Access.UNOBSERVED]).items()
        ):
            if name in changing or (quantity.size and self.definition.reads(name)):
                divisor = (
                    copy_of(range(quantity.divisor, quantity.divisor + 1))
                    if quantity.form == RATIO
                    else 0
                )
                scale = (
                    quantity.scale if quantity.size and quantity.feature and self.is_rounded else 0
                )
                copies[name] = quantity._replace(row=copy_of(quantity.rows, scale), divisor=divisor)
        return copies, table

    @property
    def row_count(self) -> int:
        return self.definition.row_count + len(self._copies()[1]) // 3

    def stages(self, debug: bool, feedback: Sequence[Stage]) -> Iterator[Stage]:
        """`feedback` finds who collided from who sent. There is none without collisions."""
        definition = self.definition
        rules = self.rules
        known = self._known()

        scope = MethodScope(definition, rules, rules.rows, AGENT_DRAW, is_rounded=self.is_rounded)
        (copies, table) = self._copies()
        choices = readable(rules, [Access.CHOICE])
        copies = {name: quantity for name, quantity in copies.items() if name in known}

        def hook(
            name: str,
            quantities: dict[str, Quantity],
            effects: Effects,
            writable: Sequence[str] = (),
        ) -> Iterator[Stage]:
            if name in definition.hooks:
                yield from total_stages(scope, name, quantities, effects, debug)
                quantities = quantities | (choices if name == "weight" else {})
                loop = link_loop(scope, name, quantities, _HOOKS.index(name), effects, writable)
                yield stage_of(loop, debug)

        after = known | copies | readable(rules, [Access.OUTCOME]) | choices
        if reads_reward(definition, rules):
            after["reward"] = layout.QUANTITIES["part_of_reward"]
        if feedback and any(map(definition.reads_from_link, _FEEDBACK)):
            after |= {name: layout.QUANTITIES[name] for name in _FEEDBACK}
            yield from feedback
        yield from (
            late_stage._replace(shift=-1) for late_stage in hook("after_slot", after, Effects())
        )
        if table:
            yield with_numbers(_copy_rows, *table)
        known |= {name: quantity for name, quantity in copies.items() if quantity.size}
        yield from hook("before_episode", known, Effects(first_slot_only=True))
        yield from hook("before_slot", known, Effects())
        made = [name for name in choices if name in definition.hooks["weight"].writes]
        rows = tuple(row_attribute(choices[name].row, name) for name in made)
        limits = tuple(
            ValidRange(
                row,
                f"set link.{name} out of range. Give a whole number from 0 to {last}.",
                0,
                last,
                True,
            )
            for row, name, last in zip(
                rows, made, (rules.choices[choice] - 1 for choice in made), strict=True
            )
        )
        effects = Effects(cleared=rows, result=ROWS["scheduling_weight"], limits=limits)
        yield from hook("weight", known, effects, made)

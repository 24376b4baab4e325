"""What fills in the links' weights: a kernel written by hand, or a compiled definition."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.classes.definition import Definition
from laes_gym.classes.methods import method_stage, readable
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block, Kernel, Stage, with_numbers
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import RATIO, Access, Quantity, cells
from laes_gym.simulator.settings import Settings
from laes_gym.storage.archive import digest

# These change only as a slot is played, so the next observation shows what they were after it.
_SETTLED = {"age", "deliveries", "value_sum", "mean_value", "age_weight", "cost_index"}
_SETTLED_IF_HIDDEN = {"attempts", "on_count", "on_rate"}
_AFTER_SLOT_STREAM = 1


class Weigher:
    """Gives the stages that fill the row WEIGHT."""

    remembers = False
    """Whether it needs the summaries of the past."""
    has_user_code = False
    is_sequential = False
    """Whether it has state, and so must see every slot of an episode in order."""
    table: Floats = np.zeros(0)

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        raise NotImplementedError

    def rows(self, settings: Settings) -> int:
        """How many rows of the state it needs for itself."""
        return 0

    def start(self, keys: Keys, links: int) -> dict[str, Floats]:
        """What its first rows hold as an episode starts, by name, runs x links."""
        return {}

    def reads(self, name: str) -> bool:
        return False

    def fingerprint(self) -> str:
        return digest({"table": self.table})

    def __deepcopy__(self, memo: Any) -> "Weigher":
        return self


class KernelWeigher(Weigher):
    """For weights that depend on several links. A subclass names the kernel, so that it pickles."""

    kernel: Kernel

    def __init__(self, table: Floats) -> None:
        self.table = table

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        yield Stage(self.kernel, self.table)


@stage
def _copy_rows(table: Floats, block: Block) -> None:
    """The table holds pairs of rows. The first of each is copied to the second."""
    for pair in range(0, len(table), 2):
        source, copy = (
            cells(block.state, int(table[pair])),
            cells(block.state, int(table[pair + 1])),
        )
        for cell in range(len(copy)):
            copy[cell] = source[cell]


class IndexWeigher(Weigher):
    """Runs a definition's `weight`, and its `after_slot` just before the next decision.

    A plain loop over `predict` learns of a slot only from the next observation. So that both see
    the same, `after_slot` reads whatever a new slot changes from copies made at the decision.
    """

    aliases: dict[str, str] = {}  # noqa: RUF012

    def __init__(self, definition: Definition) -> None:
        self.definition, self.has_user_code = definition, not definition.is_ours
        self.remembers = any(map(definition.reads, layout.SUMMARIES))
        self.is_sequential = any(map(definition.writes, definition.states))

    def reads(self, name: str) -> bool:
        return self.definition.reads(name)

    def _copied(self, settings: Settings) -> dict[str, Quantity]:
        hook = self.definition.hooks.get("after_slot")
        settled = _SETTLED | (set() if settings.network.channel_known else _SETTLED_IF_HIDDEN)
        rules = settings.network.rules
        settled |= set(rules.quantities) - set(rules.sums)
        known = readable(rules, [Access.KNOWN, Access.TRUTH])
        return {
            name: known[name] for name in sorted(hook.reads & set(known) - settled if hook else ())
        }

    def rows(self, settings: Settings) -> int:
        copies = sum(1 + (it.form == RATIO) for it in self._copied(settings).values())
        return len(self.definition.rows) + copies

    def start(self, keys: Keys, links: int) -> dict[str, Floats]:
        return dict(zip(self.definition.rows, self.definition.start(keys, links, 0), strict=True))

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        definition, rules = self.definition, settings.network.rules
        known = readable(rules, [Access.KNOWN, *([Access.TRUTH] if oracle else [])])
        known |= {alias: known[name] for alias, name in self.aliases.items() if name in known}
        shared: dict[str, Any] = {
            "first_row": rules.rows,
            "is_rounded": settings.observation == "flat",
        }
        pairs: list[int] = []

        def copy_of(row: int) -> int:
            pairs.extend([row, rules.rows + len(definition.rows) + len(pairs) // 2])
            return pairs[-1]

        if "after_slot" in definition.hooks:
            after = known | readable(rules, [Access.OUTCOME])
            for name, it in self._copied(settings).items():
                if name in known:
                    divisor = copy_of(it.divisor) if it.form == RATIO else 0
                    after[name] = it._replace(row=copy_of(it.row), divisor=divisor)
            yield method_stage(
                definition,
                "after_slot",
                rules,
                after,
                body="hook(self, link)",
                stream=_AFTER_SLOT_STREAM,
                **shared,
            )._replace(shift=-1)
        if pairs:
            yield with_numbers(_copy_rows, *pairs)
        body = "whole.scheduling_weight = as_number(hook(self, link))"
        yield method_stage(definition, "weight", rules, known, body=body, stream=0, **shared)

    def fingerprint(self) -> str:
        definition = self.definition
        numbers = {
            name: it.to_plain() for name, it in (definition.parameters | definition.scalars).items()
        }
        starts = {name: float(it.start) for name, it in definition.states.items()}
        return digest({"numbers": numbers, "starts": starts, "code": definition.code_digest})

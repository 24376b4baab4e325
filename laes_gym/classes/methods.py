"""From one method of a class to its stages: what `self` and `link` offer it, and its totals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.base.functions import place_in
from laes_gym.classes.definition import Definition, Parameter
from laes_gym.classes.plain import PlainLoop
from laes_gym.classes.rules import MEMBERS, Rules
from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Attribute, Effects, LinkLoop, ValidRange
from laes_gym.compiled.dispatch import Block, Stage, with_numbers
from laes_gym.compiled.draws import DRAWS
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.layout import RATIO, SIGNED, Access, Quantity
from laes_gym.compiled.link_loops import compile_loop
from laes_gym.compiled.scaling import as_observed, ratio
from laes_gym.compiled.views import ROWS

_ROW_NAMES = {attribute.source: name for name, attribute in ROWS.items()}
# The streams of draws of a class's totals start here, clear of those of any hook.
_TOTAL_STREAMS = 2**40
_NOT_YET = "is not known yet when this runs. Read it in after_slot, and keep it in a State."


@inlined
def _product(first: float, second: float) -> float:
    return first * second


def row_attribute(row: int, name: str = "") -> Attribute:
    return Attribute("row", row, tag=_ROW_NAMES.get(row, name))


def own_row(definition: Definition, name: str) -> Attribute:
    return Attribute("row", definition.rows[name].start, tag=name, is_own=True)


def _offered(name: str, quantity: Quantity, is_rounded: bool) -> Attribute:
    row = row_attribute(quantity.row, name)
    if quantity.form == RATIO:
        return Attribute("computed", (ratio, row, row_attribute(quantity.divisor)))
    if quantity.form == SIGNED and quantity.feature and is_rounded and not quantity.size:
        return Attribute("computed", (as_observed, row, quantity.scale))
    number = "int" if quantity.access is Access.CHOICE else "float"
    return row._replace(number=number, size=quantity.size)


def readable(rules: Rules, accesses: Collection[Access]) -> dict[str, Quantity]:
    every = layout.QUANTITIES | rules.quantities
    return {name: quantity for name, quantity in every.items() if quantity.access in accesses}


class MethodScope(NamedTuple):
    """Where a class's methods run. With `is_rounded`, they read mechanisms' states as exactly as
    the flat observation holds them.
    """

    definition: Definition
    rules: Rules
    first_row: int
    purpose: int  # Of its random draws.
    place: int = 0  # Among the classes that have that purpose.
    is_rounded: bool = False


def link_loop(
    scope: MethodScope,
    name: str,
    quantities: Mapping[str, Quantity],
    stream: int,
    effects: Effects,
    writable: Collection[str] = (),
) -> LinkLoop:
    """The loop of a hook or a total, which reads these `quantities` on `link`."""
    definition = scope.definition
    rules = scope.rules
    table = list[float]()
    hook = definition.hooks[name]
    is_total = name in definition.totals
    if hook.method is None:
        raise LaesError(
            f"This network is from saved results, which do not hold the code of "
            f"{definition.name}. Build the network again to play it."
        )

    def scalar(parameter: Parameter) -> Attribute:
        assert isinstance(parameter.value, float)
        table.append(parameter.value)
        return Attribute("scalar", len(table) - 1, parameter.number)

    of_self = dict(definition.code)
    numbers = definition.parameters | definition.scalars
    for key, number in numbers.items():
        of_self[key] = (
            own_row(definition, key)._replace(number=number.number)
            if number.is_per_link
            else scalar(number)
        )
    for key, state in definition.states.items():
        of_self[key] = own_row(definition, key)._replace(
            writable=not is_total, size=state.size or 0
        )
    of_self |= {key: own_row(definition, key) for key in definition.totals}
    for key, choice in definition.choices.items():
        is_known = key in quantities
        of_self[key] = (
            own_row(definition, key)._replace(number="int", options=choice.n)
            if is_known
            else Attribute("refused", _NOT_YET)
        )

    offers = {
        key: _offered(key, quantity, scope.is_rounded) for key, quantity in quantities.items()
    }
    offers |= {key: Attribute("member", key) for key in MEMBERS}
    offers |= {key: Attribute("draw", (False, False)) for key in DRAWS}
    offers["shared_random"] = Attribute("draw", (True, hook.counts_shared_apart))
    if "delivered" in quantities:
        offers["value"] = Attribute("computed", (_product, ROWS["delivered"], ROWS["packet_value"]))
    later = ("sent", "delivered", "value", *rules.choices)
    link = {key: Attribute("refused", _NOT_YET) for key in later}
    link["reward"] = Attribute("refused", "is known in a scheduler's after_slot, and only there.")
    for key in set(readable(rules, [Access.UNOBSERVED])) - set(offers):
        link[key] = Attribute(
            "refused", "is not observed. Only a class with oracle = True reads it."
        )
    for key in {"collided", "rivals"} - set(offers):
        link[key] = Attribute("refused", "is known in after_slot, in an env with collisions=True.")
    # Only what the code mentions is compiled in, so a kernel serves every env that has as much.
    link |= {key: Attribute("unused", None) for key in (*offers, *rules.shared)}
    for key in sorted({*hook.reads, *hook.writes} & {*offers, *rules.shared}):
        link[key] = offers.get(key) or scalar(rules.shared[key])
    # As a float, so that a choice of 0.5 is refused and not rounded.
    link |= {key: link[key]._replace(writable=True, number="float") for key in writable}

    changed = [
        key for key, state in definition.states.items() if key in hook.writes and not state.size
    ]
    limits = (
        ValidRange(own_row(definition, key), f"made the state {key!r} NaN. Is it 0 / 0?")
        for key in changed
    )
    return LinkLoop(
        definition.label(name),
        hook.method,
        of_self,
        link,
        effects._replace(limits=(*effects.limits, *limits)),
        scope.first_row,
        scope.purpose,
        stream,
        tuple(table),
        definition.code_digest,
        definition.is_ours,
    )


def stage_of(loop: LinkLoop, debug: bool) -> Stage:
    """With `debug`, a user's method is not compiled."""
    table = np.array([*loop.table, loop.first_row, loop.stream], float)
    kernel = None if debug and not loop.is_ours else compile_loop(loop)
    return Stage(kernel, table, python=None if loop.is_ours else PlainLoop(loop))


@stage
def _sum_over_links(table: Floats, block: Block) -> None:
    """Each link's number in that row becomes the sum over its run."""
    parts = block.state[int(table[0])]
    links, lanes = parts.shape
    for link in range(1, links):
        for lane in range(lanes):
            parts[0, lane] += parts[link, lane]
    for link in range(1, links):
        for lane in range(lanes):
            parts[link, lane] = parts[0, lane]


def _totals_needed(definition: Definition, path: Sequence[str]) -> Iterator[str]:
    """The totals that the last of the path reads, each after those that it reads."""
    for name, place in definition.hooks[path[-1]].totals_at.items():
        if name in path:
            raise LaesError(
                f"{definition.label(path[-1])}, {place_in(*place)}: the total {name!r} would need "
                "itself. A total may read states, and other totals."
            )
        yield from _totals_needed(definition, [*path, name])
        yield name


def total_stages(
    scope: MethodScope, hook: str, quantities: Mapping[str, Quantity], effects: Effects, debug: bool
) -> Iterator[Stage]:
    """The stages that compute the totals that a hook reads, from these `quantities`."""
    definition = scope.definition
    for name in dict.fromkeys(_totals_needed(definition, [hook])):
        stream = _TOTAL_STREAMS + (scope.place << 16) + definition.totals.index(name)
        limits = (ValidRange(None, "gave NaN. Is it 0 / 0?"),)
        total_effects = Effects(
            (), (), own_row(definition, name), None, limits, effects.first_slot_only
        )
        yield stage_of(link_loop(scope, name, quantities, stream, total_effects), debug)
        yield with_numbers(_sum_over_links, scope.first_row + definition.rows[name].start)


def check_totals(definition: Definition) -> None:
    """Refuse a total that needs itself, even if no hook reads it."""
    for name in definition.totals:
        list(_totals_needed(definition, [name]))

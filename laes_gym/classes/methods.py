"""What `self` and `link` offer to a method of a mechanism or of an index scheduler."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from laes_gym.classes.definition import Definition, Parameter
from laes_gym.classes.rules import Rules
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Stage
from laes_gym.compiled.draws import AGENT_DRAW, counter, uniform
from laes_gym.compiled.layout import RATIO, SIGNED, Access, Quantity
from laes_gym.compiled.link_loops import TABLE_HEAD, LinkLoop, compile_loop
from laes_gym.compiled.scaling import as_observed, ratio
from laes_gym.compiled.views import Attribute

_ROW_NAMES = {it.row: name for name, it in layout.QUANTITIES.items() if it.form != RATIO}


def _random(link: Any) -> float:
    return uniform(link._next_draw)


def _shared_random(link: Any) -> float:
    return uniform(link._next_draw - counter(0, link._number, 0))


@functools.cache
def _computed(expression: str) -> Attribute:
    scope = {"__name__": __name__, "ratio": ratio, "as_observed": as_observed}
    return Attribute("property", eval(f"lambda link: {expression}", scope), tag=expression)


def row_attribute(row: int, name: str = "") -> Attribute:
    return Attribute("row", row, tag=_ROW_NAMES.get(row, name))


def _attributes(name: str, quantity: Quantity, is_rounded: bool) -> dict[str, Attribute]:
    """The attribute of that name, with any private ones that it is computed from."""
    if quantity.form == RATIO:
        return {
            name: _computed(f"ratio(link._{name}, link._{name}_count)"),
            f"_{name}": row_attribute(quantity.row),
            f"_{name}_count": row_attribute(quantity.divisor),
        }
    if quantity.form == SIGNED and is_rounded:
        return {
            name: _computed(f"as_observed(link._{name}, {quantity.scale!r})"),
            f"_{name}": row_attribute(quantity.row, name),
        }
    return {name: row_attribute(quantity.row, name)}


def readable(rules: Rules, accesses: Collection[Access]) -> dict[str, Quantity]:
    every = layout.QUANTITIES | rules.quantities
    return {name: it for name, it in every.items() if it.access in accesses}


def method_stage(
    definition: Definition,
    hook: str,
    rules: Rules,
    quantities: Mapping[str, Quantity],
    *,
    body: str,
    first_row: int,
    stream: int,
    purpose: int = AGENT_DRAW,
    faults: Mapping[str, str] | None = None,
    writable: Collection[str] = (),
    is_rounded: bool = False,
) -> Stage:
    """The stage that calls one method for every link. It can read these `quantities` on `link`.

    With `is_rounded`, it reads those of mechanisms as exactly as the flat observation holds them.
    """
    reads, writes = definition.hooks[hook]
    label, table = definition.label(hook), [float(first_row), float(stream)]
    assert len(table) == TABLE_HEAD

    def scalar(parameter: Parameter) -> Attribute:
        assert isinstance(parameter.value, float)
        table.append(parameter.value)
        return Attribute("scalar", len(table) - 1, parameter.number)

    own = dict(definition.code)
    for name, parameter in (definition.parameters | definition.scalars).items():
        own[name] = (
            Attribute("row", 0, parameter.number) if parameter.is_per_link else scalar(parameter)
        )
    for row, name in enumerate(definition.rows):
        number = own[name].number if name in own else "float"
        own[name] = Attribute("row", row, number, name in definition.states, name)

    offers = {name: _attributes(name, it, is_rounded) for name, it in quantities.items()}
    offers |= {
        name: {name: Attribute("member", name)} for name in ("slot", "number", "draw", "costs")
    }
    draws = {
        "_next_draw": Attribute("member", "next_draw"),
        "_number": Attribute("member", "number"),
    }
    offers["random"] = {"random": Attribute("method", _random), **draws}
    offers["shared_random"] = {"shared_random": Attribute("method", _shared_random), **draws}
    if "delivered" in quantities:
        offers["value"] = {
            "value": _computed("link._delivered * link._value"),
            "_delivered": row_attribute(layout.DELIVERED),
            "_value": row_attribute(layout.VALUE),
        }
    # Only what the code mentions is compiled in, so a kernel serves every env that has as much.
    link = {name: Attribute("unused", None) for name in (*offers, *rules.shared)}
    for name in sorted((reads | writes) & set(link)):
        link |= offers.get(name) or {name: scalar(rules.shared[name])}
    link |= {name: link[name]._replace(writable=True) for name in writable}

    changed = [name for name in definition.states if name in writes]
    checks = {
        f"self.{name} != self.{name}": f"{label} made the state {name!r} NaN. Is it 0 / 0?"
        for name in changed
    }
    loop = LinkLoop(
        label,
        hook,
        body,
        purpose,
        own,
        link,
        checks | dict(faults or {}),
        definition.code_digest,
        definition.is_ours,
    )
    return Stage(compile_loop(loop), np.array(table))

"""Mechanisms in files. A file holds numbers and names, and never code."""

from collections.abc import Mapping
from typing import Any

from laes_gym.base.functions import is_ours
from laes_gym.classes.built_in import BUILT_IN
from laes_gym.classes.declarations import Choice, State, checked_value
from laes_gym.classes.definition import Definition, Hook, Parameter, from_plain
from laes_gym.classes.mechanism import HOOKS, Mechanism
from laes_gym.classes.reading import define


class StoredMechanism(Mechanism):
    """A user's mechanism in saved results. A `ValueError` here marks the file as damaged."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        parameters = {
            name: Parameter(checked_value(name, from_plain(value), number), number)
            for name, (value, number) in stored["parameters"].items()
        }
        states = {name: State(*it) for name, it in stored["states"].items()}
        choices = {name: Choice(it) for name, it in stored.get("choices", {}).items()}
        totals = tuple(stored.get("totals", ()))
        starts = {
            name: it if isinstance(it, str) else checked_value(name, from_plain(it), "float")
            for name, it in stored.get("starts", {}).items()
        }
        reads = frozenset(["number"] if stored.get("reads_number") else [])
        hooks = {name: Hook(reads, frozenset(it)) for name, it in stored["writes"].items()}
        scalars = {name: Parameter(float(it), "float") for name, it in stored["scalars"].items()}
        names = [*parameters, *states, *choices, *totals, *starts, *scalars, *hooks]
        names += [it for it in starts.values() if isinstance(it, str)]
        if not all(map(str.isidentifier, names)) or not stored["name"].isprintable():
            raise ValueError("No class has such names.")
        declared = (parameters, states, choices, totals, starts, scalars)
        self.definition = Definition(stored["name"], *declared, {}, hooks, stored["code"], False)

    def __repr__(self) -> str:
        return f"{self.definition.name}(without its code)"


def definition_of(mechanism: Mechanism) -> Definition:
    if isinstance(mechanism, StoredMechanism):
        return mechanism.definition
    return define(mechanism, Mechanism, HOOKS)


def mechanism_to_dict(mechanism: Mechanism, definition: Definition) -> dict[str, Any]:
    """One of ours is stored by its name. A user's is described, with a digest of its code."""
    parameters = {name: [it.to_plain(), it.number] for name, it in definition.parameters.items()}
    optional = {
        "choices": {name: it.n for name, it in definition.choices.items()},
        "totals": list(definition.totals),
        "starts": definition.plain_starts(),
        "reads_number": definition.reads_from_link("number"),
    }
    stored: dict[str, Any] = {"name": definition.name, "parameters": parameters}
    stored |= {key: it for key, it in optional.items() if it}
    if definition.is_ours and is_ours(type(mechanism)):
        return stored
    return stored | {
        "states": {
            name: [float(it.start), it.high and float(it.high), bool(it.observed)]
            + ([int(it.size)] if it.size else [])
            for name, it in definition.states.items()
        },
        "scalars": {name: it.value for name, it in definition.scalars.items()},
        "writes": {name: sorted(hook.writes) for name, hook in definition.hooks.items()},
        "code": definition.code_digest,
    }


def mechanism_from(stored: Mapping[str, Any]) -> Mechanism:
    if "code" in stored:
        return StoredMechanism(stored)
    kind = BUILT_IN[stored["name"]]
    given = {name: from_plain(it[0]) for name, it in stored["parameters"].items()}
    starts = stored.get("starts", {})
    if set(given) != set(kind.__annotations__) or not set(starts) <= set(vars(kind)):
        raise ValueError("That class has other names.")
    mechanism = kind(**given)
    for name, it in starts.items():
        if isinstance(vars(kind)[name], State):
            vars(mechanism)[name] = given[it] if isinstance(it, str) else from_plain(it)
    return mechanism

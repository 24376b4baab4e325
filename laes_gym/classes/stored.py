"""Mechanisms in files. A file holds numbers and names, and never code."""

from collections.abc import Mapping
from typing import Any

from laes_gym.base.functions import is_ours
from laes_gym.classes.built_in import BUILT_IN
from laes_gym.classes.declarations import Choice, State, checked_value
from laes_gym.classes.definition import Definition, Hook, Parameter, SameAs, from_plain
from laes_gym.classes.mechanism import HOOKS, Mechanism
from laes_gym.classes.reading import define


class StoredMechanism(Mechanism):
    """A user's mechanism in saved results. A `ValueError` here marks the file as damaged."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        parameters = {
            name: Parameter(checked_value(name, from_plain(value), number), number)
            for name, (value, number) in stored["parameters"].items()
        }
        states = {name: State(*fields) for name, fields in stored["states"].items()}
        choices = {name: Choice(options) for name, options in stored.get("choices", {}).items()}
        totals = tuple(stored.get("totals", ()))
        starts = {
            name: SameAs(start)
            if isinstance(start, str)
            else checked_value(name, from_plain(start), "float")
            for name, start in stored.get("starts", {}).items()
        }
        reads = frozenset(["number"] if stored.get("reads_number") else [])
        hooks = {
            name: Hook(reads, frozenset(written)) for name, written in stored["writes"].items()
        }
        scalars = {
            name: Parameter(float(value), "float") for name, value in stored["scalars"].items()
        }
        names = [*parameters, *states, *choices, *totals, *starts, *scalars, *hooks]
        names += [start.parameter for start in starts.values() if isinstance(start, SameAs)]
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


def _plain_state(state: State) -> list[float | None]:
    """The arguments of `State`, in order. `size` is left out where it is not an array."""
    high = state.high and float(state.high)
    arguments = [float(state.start), high, bool(state.observed)]
    if state.size:
        arguments.append(int(state.size))
    return arguments


def mechanism_to_dict(mechanism: Mechanism, definition: Definition) -> dict[str, Any]:
    """One of ours is stored by its name. A user's is described, with a digest of its code."""
    parameters = {
        name: [parameter.to_plain(), parameter.number]
        for name, parameter in definition.parameters.items()
    }
    optional = {
        "choices": {name: choice.n for name, choice in definition.choices.items()},
        "totals": list(definition.totals),
        "starts": definition.plain_starts(),
        "reads_number": definition.reads_from_link("number"),
    }
    stored: dict[str, Any] = {"name": definition.name, "parameters": parameters}
    stored |= {key: value for key, value in optional.items() if value}
    if definition.is_ours and is_ours(type(mechanism)):
        return stored
    return stored | {
        "states": {name: _plain_state(state) for name, state in definition.states.items()},
        "scalars": {name: scalar.value for name, scalar in definition.scalars.items()},
        "writes": {name: sorted(hook.writes) for name, hook in definition.hooks.items()},
        "code": definition.code_digest,
    }


def mechanism_from(stored: Mapping[str, Any]) -> Mechanism:
    if "code" in stored:
        return StoredMechanism(stored)
    kind = BUILT_IN[stored["name"]]
    values = {name: from_plain(entry[0]) for name, entry in stored["parameters"].items()}
    starts = stored.get("starts", {})
    if set(values) != set(kind.__annotations__) or not set(starts) <= set(vars(kind)):
        raise ValueError("That class has other names.")
    mechanism = kind(**values)
    for name, start in starts.items():
        if isinstance(vars(kind)[name], State):
            vars(mechanism)[name] = values[start] if isinstance(start, str) else from_plain(start)
    return mechanism

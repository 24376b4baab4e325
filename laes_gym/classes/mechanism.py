"""The base class of a rule that is added to the model, with some state for each link."""

import importlib
from collections.abc import Mapping
from typing import Any

from laes_gym.base.functions import is_ours
from laes_gym.classes.declarations import State, checked_value, parameter_types, set_parameters
from laes_gym.classes.definition import Definition, Hook, Parameter, define, from_plain

HOOKS = ("before_slot", "can_send", "success_probability", "after_slot")


class Mechanism:
    """A rule with some state for each link, such as a battery or a retry counter.

    Write the class as if every link had its own instance. Annotated attributes are parameters, and
    `State` attributes are reset in every episode. All four methods are optional, and are compiled
    into the simulator. Pass instances to a network as `mechanisms=[...]`.

    Args:
        parameters: For each annotated attribute a number, a sequence with one number for each link,
            or a `Uniform`. A parameter that is given per link is part of the observation.

    Example:
        >>> class Rest(laes_gym.Mechanism):
        ...     rested = laes_gym.State(1)
        ...
        ...     def can_send(self, link):
        ...         return self.rested
        ...
        ...     def after_slot(self, link):
        ...         self.rested = not link.sent
        >>> env = gym.make("LAES-v0", network=laes_gym.Network([0.5], mechanisms=[Rest()]))
        >>> _ = env.reset(seed=0)
        >>> [bool(env.step(1)[4]["delivered"][0]) for _ in range(4)]
        [True, False, True, False]
    """

    def __init__(self, *in_order: Any, **parameters: Any) -> None:
        set_parameters(self, Mechanism, in_order, parameters)

    def before_slot(self, link: Any) -> None:
        """Update the state after channels and packets are drawn, before the observation is made."""

    def can_send(self, link: Any) -> Any:
        """Whether the link may send in this slot. One that may not is masked."""
        return True

    def success_probability(self, link: Any) -> Any:
        """The probability that a packet sent on an ON channel is delivered."""
        return 1.0

    def after_slot(self, link: Any) -> None:
        """Update the state once ages are updated.

        It may read `link.sent`, `link.delivered` and `link.value`, assign a whole number to
        `link.age`, and add to `link.extra_cost`.
        """

    def __repr__(self) -> str:
        names = parameter_types(type(self), Mechanism)
        listed = ", ".join(f"{name}={getattr(self, name, None)!r}" for name in names)
        return f"{type(self).__name__}({listed})"


class StoredMechanism(Mechanism):
    """A user's mechanism in saved results, which hold its numbers and not its code."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        parameters = {
            name: Parameter(checked_value(name, from_plain(value), number), number)
            for name, (value, number) in stored["parameters"].items()
        }
        states = {name: State(*it) for name, it in stored["states"].items()}
        hooks = {name: Hook(frozenset(), frozenset(it)) for name, it in stored["writes"].items()}
        scalars = {name: Parameter(it, "float") for name, it in stored["scalars"].items()}
        self.definition = Definition(
            stored["name"], parameters, states, scalars, {}, hooks, stored["code"], False
        )

    def __repr__(self) -> str:
        return f"{self.definition.name}(without its code)"


def definition_of(mechanism: Mechanism) -> Definition:
    if isinstance(mechanism, StoredMechanism):
        return mechanism.definition
    return define(mechanism, Mechanism, HOOKS)


def mechanism_to_dict(mechanism: Mechanism, definition: Definition) -> dict[str, Any]:
    """One of ours is stored by its name. A user's is described, with a digest of its code."""
    parameters = {name: [it.to_plain(), it.number] for name, it in definition.parameters.items()}
    stored = {"name": definition.name, "parameters": parameters}
    if definition.is_ours and is_ours(type(mechanism)):
        return stored
    return stored | {
        "states": {
            name: [float(it.start), it.high and float(it.high), bool(it.observed)]
            for name, it in definition.states.items()
        },
        "scalars": {name: it.value for name, it in definition.scalars.items()},
        "writes": {name: sorted(hook.writes) for name, hook in definition.hooks.items()},
        "code": definition.code_digest,
    }


def mechanism_from(stored: Mapping[str, Any]) -> Mechanism:
    if "code" in stored:
        return StoredMechanism(stored)
    kind = getattr(importlib.import_module("laes_gym.classes.built_in"), stored["name"])
    mechanism: Mechanism = kind(
        **{key: from_plain(it[0]) for key, it in stored["parameters"].items()}
    )
    return mechanism

"""The base class of a rule that is added to the model, with some state for each link."""

import inspect

from laes_gym.classes.declarations import parameter_types, set_parameters
from laes_gym.classes.link_view import LinkView

# The order of the first four numbers their streams of draws.
HOOKS = ("before_slot", "can_send", "success_probability", "after_slot", "before_episode")


class Mechanism:
    """A rule with some state for each link, such as a battery or a retry counter.

    Write the class as if every link had its own instance. Annotated attributes are parameters, and
    `State` attributes are reset in every episode. All methods are optional, and are compiled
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

    def __init__(self, *in_order: object, **parameters: object) -> None:
        set_parameters(self, Mechanism, in_order, parameters)

    def __init_subclass__(cls, **options: object) -> None:
        """Let `help` show a subclass's own parameters, unless it has an `__init__` to show."""
        super().__init_subclass__(**options)
        listed = [
            inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD)
            for name in parameter_types(cls, Mechanism)
        ]
        for place in reversed(range(len(listed))):
            if not hasattr(cls, listed[place].name):
                break
            listed[place] = listed[place].replace(default=getattr(cls, listed[place].name))
        is_plain = cls.__init__ is Mechanism.__init__
        cls.__signature__ = inspect.Signature(listed) if is_plain else None  # type: ignore[attr-defined]

    def before_episode(self, link: LinkView) -> None:
        """Give states a start that is random, or that depends on a parameter."""

    def before_slot(self, link: LinkView) -> None:
        """Update the state after channels and packets are drawn, before the observation is made."""

    def can_send(self, link: LinkView) -> float:
        """Whether the link may send in this slot. One that may not is masked."""
        return True

    def success_probability(self, link: LinkView) -> float:
        """The probability that a packet sent on an ON channel is delivered."""
        return 1.0

    def after_slot(self, link: LinkView) -> None:
        """Update the state once ages are updated.

        It may read `link.sent`, `link.delivered` and `link.value`, assign a whole number to
        `link.age`, and add to `link.extra_cost`.
        """

    def __repr__(self) -> str:
        names = parameter_types(type(self), Mechanism)
        listed = ", ".join(f"{name}={getattr(self, name, None)!r}" for name in names)
        return f"{type(self).__name__}({listed})"

"""Schedulers that are written as one small class, with parameters and state for each link."""

import inspect
from typing import Any

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import parameters_of
from laes_gym.classes.declarations import State, declared_in, parameter_types, set_parameters
from laes_gym.classes.link_view import LinkView
from laes_gym.classes.scheduler_hooks import define_scheduler
from laes_gym.results.facts import AgentFacts
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.scheduling.weighers import IndexWeigher
from laes_gym.simulator.settings import EnvLike, Settings


class _CompiledAfterInit(type):
    """A subclass's own `__init__` may set more attributes, so they are read once it has ended."""

    @property
    def __signature__(cls) -> inspect.Signature:
        """That of `__init__`, which `help` would otherwise not find behind this class."""
        _, *parameters = parameters_of(cls.__init__).values()  # type: ignore[misc]
        return inspect.Signature(parameters)

    def __call__(cls, *arguments: object, **named: object) -> Any:
        scheduler = super().__call__(*arguments, **named)
        if (
            scheduler.weigher is None
            and type(scheduler).decide_in_python is Scheduler.decide_in_python
        ):
            scheduler._compile()
        return scheduler


class IndexScheduler(Scheduler, metaclass=_CompiledAfterInit):
    """Serves the feasible set of links with the greatest total `weight`.

    Write the class as if every link had its own instance. Annotated attributes are parameters, and
    `State` attributes are reset in every episode. The methods are compiled. Set the class attribute
    `distributed = True` to let every link of positive weight send, or `oracle = True` to read
    `link.true_mean`, `link.true_on_probability`, `link.true_arrival_probability` and unobserved
    states and parameters.

    Args:
        env: The env that the agent is to act in.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`, which then acts as in `evaluate(seed=seed)`.
        parameters: For each annotated attribute a number, a sequence with one number for each
            link, or a `Uniform`.

    Example:
        >>> class Fair(laes_agents.IndexScheduler):
        ...     share: float
        ...     debt = laes_gym.State(0)
        ...
        ...     def weight(self, link):
        ...         return self.debt + link.mean_value
        ...
        ...     def after_slot(self, link):
        ...         self.debt = max(self.debt + self.share - link.delivered, 0)
        >>> env = gym.make("LAES-v0")
        >>> results = laes_gym.evaluate(env, {"fair": Fair(env, share=0.1)}, runs=10)
        >>> bool(results["fair"].delivery_ratio.min() > 0.08)
        True
    """

    def __init__(
        self, env: EnvLike, *, ties: str = "random", seed: int = 0, **parameters: object
    ) -> None:
        declared = {**parameter_types(type(self), object), **declared_in(type(self), State)}
        for name in set(declared) - set(parameter_types(IndexScheduler, object)):
            if hasattr(IndexScheduler, name) or name in ("settings", "ties", "seed", "env"):
                raise LaesError(
                    f"{type(self).__name__}.{name}: the name {name!r} is already taken by "
                    "IndexScheduler. Choose another name."
                )
        super().__init__(env, ties=ties, seed=seed)
        set_parameters(self, IndexScheduler, (), parameters)

    def before_episode(self, link: LinkView) -> None:
        """Give states a start that is random, or that depends on a parameter."""

    def before_slot(self, link: LinkView) -> None:
        """Update the state before `weight` is asked."""

    def weight(self, link: LinkView) -> float:
        """The link's weight in this slot. It may also assign the link's choices.

        A link sends only if its weight is above 0. True and False count as 1 and 0.
        """
        raise NotImplementedError

    def after_slot(self, link: LinkView) -> None:
        """Update the state from `link.sent`, `link.delivered`, `link.value` and the new age.

        `link.reward` is its part of the reward. With collisions, it may also read
        `link.collided` and `link.rivals`.
        """

    def _compile(self) -> None:
        definition = define_scheduler(self, IndexScheduler)
        definition.check_links(self.settings.network.links)
        weigher = IndexWeigher(definition)
        if weigher.has_user_code:
            weigher.check(self.settings, self.oracle)
        self.weigher = weigher

    def __setattr__(self, name: str, value: object) -> None:
        """A changed parameter takes effect at once."""
        super().__setattr__(name, value)
        if type(self.weigher) is IndexWeigher and name != "weigher":
            definition = self.weigher.definition
            if name in (
                *definition.parameters,
                *definition.states,
                *definition.scalars,
                *definition.code,
            ):
                self._compile()
                self._runs = None

    def arguments(self) -> dict[str, Any]:
        names = parameter_types(type(self), IndexScheduler)
        return {name: getattr(self, name) for name in names} | super().arguments()

    def facts(self, settings: Settings) -> AgentFacts:
        facts = super().facts(settings)
        if not isinstance(self.weigher, IndexWeigher):
            return facts
        definition = self.weigher.definition
        # A subclass with an `__init__` of its own keeps its parameters as plain attributes.
        attributes = {} if definition.is_ours else definition.scalars
        numbers = {
            name: parameter.to_plain()
            for name, parameter in (attributes | definition.parameters).items()
            if not name.startswith("_")
        }
        facts = facts.changed(arguments=facts.arguments | numbers)
        values = (parameter.value for parameter in definition.parameters.values())
        if settings.shuffle_links and any(isinstance(value, np.ndarray) for value in values):
            return facts.noting("parameters follow places, not links")
        return facts

"""Everything that defines an environment, checked once."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, TypeGuard

from laes_gym.base import checks
from laes_gym.base.errors import LaesError, UnknownArgumentError
from laes_gym.base.functions import parameters_of
from laes_gym.base.machine import require_memory
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.named import NetworkLike, get_network, network_from, network_label
from laes_gym.network.network import BaseNetwork, Network
from laes_gym.simulator.age_cost import AgeCost, AgeCostLike, age_cost_from
from laes_gym.storage.archive import digest

ACTION_MODES = ("discrete", "binary", "priority", "weight")
OBSERVATION_MODES = ("flat", "dict", "links")


_LINK_COUNTS = {"n", "N", "n_sensors", "n_nodes"}
_NETWORK_ARGUMENTS = set(parameters_of(Network))
# An env holds its state, its observation, and the two ends of its observation space.
_COPIES_OF_STATE = 5


def checked_penalty(network: BaseNetwork, age_penalty: float | None) -> float:
    """Without values, the default makes the reward minus the weighted age per link."""
    default = 0.01 if network.has_values else 1 / network.links
    return checks.non_negative("age_penalty", default if age_penalty is None else age_penalty)


@dataclasses.dataclass(frozen=True, init=False)
class Settings:
    """The arguments of `LAES-v0`, less `render_mode`."""

    network: BaseNetwork
    horizon: int
    age_penalty: float
    action: str
    observation: str
    shuffle_links: bool
    age_cost: AgeCost
    memory: bool
    collisions: bool = False
    debug: bool = dataclasses.field(default=False, compare=False)

    def __init__(
        self,
        network: NetworkLike = "fading",
        horizon: int = 1000,
        age_penalty: float | None = None,
        action: str = "discrete",
        observation: str = "flat",
        shuffle_links: bool = False,
        age_cost: AgeCostLike = "linear",
        memory: bool = False,
        collisions: bool = False,
        debug: bool = False,
        **unknown: object,
    ) -> None:
        for name in unknown:
            fix = checks.suggestion(name, SETTING_NAMES)
            if name in _NETWORK_ARGUMENTS:
                fix = f"It belongs to the network: pass network=laes_gym.Network(..., {name}=...)."
            elif "link" in name.replace("shuffle_link", "") or name in _LINK_COUNTS:
                fix = (
                    "The links and their number belong to the network: pass one, as in "
                    "network=laes_gym.RandomNetwork(20), or a laes_gym.Network."
                )
            raise UnknownArgumentError(
                f"The env got an unexpected keyword argument {name!r}. {fix}"
            )
        pinned = get_network(network).pinned()
        vars(self).update(
            network=pinned,
            horizon=checks.whole("horizon", horizon, 1, MOST_SLOTS),
            age_penalty=checked_penalty(pinned, age_penalty),
            action=checks.one_of("action mode", action, ACTION_MODES),
            observation=checks.one_of("observation mode", observation, OBSERVATION_MODES),
            shuffle_links=checks.flag("shuffle_links", shuffle_links),
            age_cost=age_cost_from(age_cost, pinned.links),
            memory=checks.flag("memory", memory),
            collisions=checks.flag("collisions", collisions),
            debug=checks.flag("debug", debug),
        )
        state_size = 8 * self.network.rules.rows * self.network.links
        require_memory(_COPIES_OF_STATE * state_size, "Ask for fewer links, or smaller states.")
        if self.collisions and self.action != "binary":
            raise LaesError(
                f'With collisions=True each link sends or not by itself. Pass action="binary"; '
                f"action={self.action!r} always gives a feasible schedule."
            )
        if self.age_cost.has_code:
            # A cost that overflows is refused only if some age does get there.
            self.age_cost.check(self.oldest_age, overflow=False)

    @property
    def oldest_age(self) -> int:
        """The greatest age that a run can reach, unless a mechanism assigns ages."""
        ages = self.network.initial_ages
        return self.horizon + (0 if ages is None else int(ages.max()))

    @property
    def cost_is_age(self) -> bool:
        """Whether a slot's age cost is the plain sum of the ages, as in the paper."""
        return self.age_cost.kind == "linear" and self.network.age_weights is None

    @property
    def same_every_run(self) -> bool:
        """Whether every episode has the same network, up to the links' order."""
        moves_links = self.shuffle_links and not isinstance(self.network.interference, AtMost)
        return isinstance(self.network, Network) and not moves_links

    @property
    def is_one_network(self) -> bool:
        """Whether, beside that, no mechanism has a parameter that is drawn for each episode."""
        return self.same_every_run and not self.network.rules.are_drawn

    @property
    def links_are_free(self) -> bool:
        """Whether all links may send at once."""
        return self.network.interference.most_at_once(self.network.links) == self.network.links

    @property
    def may_waste(self) -> bool:
        """Whether an action can send on a channel that is seen to be OFF."""
        return self.action in ("discrete", "binary")

    @property
    def is_scaled(self) -> bool:
        """Whether the observation is of float32 numbers in [0, 1], and not of exact values."""
        return self.observation != "dict"

    @property
    def has_user_code(self) -> bool:
        generated = self.network.values.generator or self.network.channels.generator
        return (
            bool(generated) or self.age_cost.kind == "function" or not self.network.rules.are_ours
        )

    def changed(self, **changes: object) -> "Settings":
        return Settings(**{**vars(self), **changes})

    def identity(self) -> dict[str, object]:
        """Single values that differ whenever the metrics of a run could."""
        identity = self.summary()
        identity["network"] += f" ({digest(self.network.to_dict())})"
        if self.age_cost.kind == "function":
            identity["age_cost"] += f" ({digest({'': self.age_cost.identity(self.oldest_age)})})"
        return identity

    def _model(self) -> dict[str, object]:
        """`debug` changes no result, and is not recorded."""
        return {name: value for name, value in vars(self).items() if name != "debug"}

    def to_dict(self) -> dict[str, Any]:
        parts = {"network": self.network.to_dict(), "age_cost": self.age_cost.to_dict()}
        return self._model() | parts

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Settings":
        return cls(**{**document, "network": network_from(document["network"])})

    def summary(self) -> dict[str, Any]:
        """The settings as single values, with the network and the cost by their labels."""
        labels = {"network": network_label(self.network), "age_cost": repr(self.age_cost)}
        return self._model() | labels


SETTING_NAMES = tuple(field.name for field in dataclasses.fields(Settings))


class _HasUnwrapped(Protocol):
    """The envs of Gymnasium, PettingZoo and Stable-Baselines3 all have this."""

    @property
    def unwrapped(self) -> object: ...


EnvLike: TypeAlias = _HasUnwrapped | Settings
"""A `LAES-v0` env: single or vector, wrapped or not, of any library; or just its `Settings`."""


def is_env(model: object) -> TypeGuard[EnvLike]:
    return isinstance(model, Settings) or hasattr(model, "unwrapped") or hasattr(model, "envs")


def settings_of(env: object) -> Settings:
    inner = getattr(env, "unwrapped", env)
    settings = env if isinstance(env, Settings) else getattr(inner, "settings", None)
    if settings is None and (members := getattr(inner, "envs", None)):
        return settings_of(members[0])
    if not isinstance(settings, Settings):
        raise LaesError(f'env must come from gym.make("LAES-v0"); got {env!r}.')
    return settings

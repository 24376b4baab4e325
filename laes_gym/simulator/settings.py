"""Everything that defines an environment, checked once."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from laes_gym.base import checks
from laes_gym.base.errors import LaesError, UnknownArgumentError
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.network.named import NetworkLike, get_network, network_from, network_label
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.age_cost import AgeCost, TabledCost, age_cost_from
from laes_gym.storage.archive import digest

ACTION_MODES = ("discrete", "binary", "priority")
OBSERVATION_MODES = ("flat", "dict")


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

    def __init__(
        self,
        network: NetworkLike = "fading",
        horizon: int = 1000,
        age_penalty: float = 0.01,
        action: str = "discrete",
        observation: str = "flat",
        shuffle_links: bool = False,
        age_cost: Any = "linear",
        memory: bool = False,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            raise UnknownArgumentError(
                f"The env got an unexpected keyword argument {name!r}. "
                f"{checks.suggestion(name, SETTING_NAMES)}"
            )
        vars(self).update(
            network=get_network(network),
            horizon=checks.whole("horizon", horizon, 1, MOST_SLOTS),
            age_penalty=checks.non_negative("age_penalty", age_penalty),
            action=checks.one_of("action mode", action, ACTION_MODES),
            observation=checks.one_of("observation mode", observation, OBSERVATION_MODES),
            shuffle_links=checks.flag("shuffle_links", shuffle_links),
            age_cost=age_cost_from(age_cost),
            memory=checks.flag("memory", memory),
        )
        if isinstance(self.age_cost, TabledCost) and self.age_cost.has_code:
            self.age_cost.check(self.horizon)

    @property
    def cost_is_age(self) -> bool:
        """Whether a slot's age cost is the plain sum of the ages, as in the paper."""
        return self.age_cost.kind == "linear" and self.network.age_weights is None

    @property
    def has_user_code(self) -> bool:
        generated = self.network.values.generator or self.network.channels.generator
        return bool(generated) or isinstance(self.age_cost, TabledCost)

    def changed(self, **changes: Any) -> "Settings":
        return Settings(**{**vars(self), **changes})

    def identity(self) -> dict[str, Any]:
        """Single values that differ whenever the figures of a run could."""
        document, identity = self.document(), self.summary()
        identity["network"] += f" ({digest(document['network'])})"
        if isinstance(self.age_cost, TabledCost):
            identity["age_cost"] += f" ({digest(document['age_cost'])})"
        return identity

    def document(self) -> dict[str, Any]:
        parts = {"network": self.network.document(), "age_cost": self.age_cost.document()}
        return vars(self) | parts

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Settings":
        return cls(**{**document, "network": network_from(document["network"])})

    def summary(self) -> dict[str, Any]:
        """The settings as single values, with the network and the cost by their labels."""
        labels = {"network": network_label(self.network), "age_cost": repr(self.age_cost)}
        return vars(self) | labels


SETTING_NAMES = tuple(field.name for field in dataclasses.fields(Settings))


def settings_of(env: Any) -> Settings:
    """The settings of a `LAES-v0` env: single or vector, Gymnasium's or Stable-Baselines3's."""
    inner = getattr(env, "unwrapped", env)
    settings = env if isinstance(env, Settings) else getattr(inner, "settings", None)
    if settings is None and getattr(inner, "envs", None):
        return settings_of(inner.envs[0])
    if not isinstance(settings, Settings):
        raise LaesError(f'env must come from gym.make("LAES-v0"); got {env!r}.')
    return settings

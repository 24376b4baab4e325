"""Everything that defines an environment, checked once."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.base.version import __version__
from laes_gym.compiled.draws import MOST_SLOTS
from laes_gym.network.named import NetworkLike, get_network, network_label
from laes_gym.network.network import BaseNetwork, network_from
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

    def __init__(
        self,
        network: NetworkLike = "fading",
        horizon: int = 1000,
        age_penalty: float = 0.01,
        action: str = "discrete",
        observation: str = "flat",
        shuffle_links: bool = False,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            checks.one_of("argument", name, [field.name for field in dataclasses.fields(self)])
        vars(self).update(
            horizon=checks.whole("horizon", horizon, 1, MOST_SLOTS),
            age_penalty=checks.non_negative("age_penalty", age_penalty),
            action=checks.one_of("action mode", action, ACTION_MODES),
            observation=checks.one_of("observation mode", observation, OBSERVATION_MODES),
            shuffle_links=checks.flag("shuffle_links", shuffle_links),
            network=get_network(network),
        )

    def changed(self, **changes: Any) -> "Settings":
        return Settings(**{**vars(self), **changes})

    def identity(self) -> dict[str, Any]:
        """Single values that differ whenever the figures of a run could."""
        network = f"{network_label(self.network)} ({digest(self.network.document())})"
        return {**vars(self), "network": network, "version": __version__}

    def document(self) -> dict[str, Any]:
        return {**vars(self), "network": self.network.document()}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Settings":
        return cls(**{**document, "network": network_from(document["network"])})

    def summary(self) -> dict[str, Any]:
        """The settings as single values, with the network by its label."""
        return {"network": None, **vars(self)} | {"network": network_label(self.network)}


def settings_of(env: Any) -> Settings:
    """The settings of a `LAES-v0` env: single or vector, Gymnasium's or Stable-Baselines3's."""
    inner = getattr(env, "unwrapped", env)
    settings = env if isinstance(env, Settings) else getattr(inner, "settings", None)
    if settings is None and getattr(inner, "envs", None):
        return settings_of(inner.envs[0])
    if not isinstance(settings, Settings):
        raise LaesError(f'env must come from gym.make("LAES-v0"); got {env!r}.')
    return settings

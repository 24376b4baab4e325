"""What the single env and the vector env have in common."""

import dataclasses
import json
import os
import sys
from collections.abc import Mapping

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from laes_gym.base.arrays import Bools
from laes_gym.base.errors import LaesError
from laes_gym.envs.batch import Batch
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator.settings import SETTING_NAMES, EnvLike, Settings

RESET_NEEDED = "Call reset() before step(), action_masks() or render()."
_OPTIONS_OF_LIBRARIES = ("reset_mask", "minari_autoseed")


def cannot_set(name: str) -> LaesError:
    return LaesError(f"{name!r} cannot be set: an env's settings are fixed. Make a new env.")


def refuse_options(options: Mapping[str, object] | None) -> None:
    if unknown := [name for name in options or () if name not in _OPTIONS_OF_LIBRARIES]:
        raise LaesError(
            f"reset takes no options; got {unknown}. To start from given ages, pass initial_ages "
            "to the network."
        )


def _fixed(name: str) -> property:
    """Reads a setting, and refuses a change that the simulator would never see."""

    def refuse(env: EnvLike, value: object) -> None:
        raise cannot_set(name)

    return property(lambda env: getattr(env.simulator.settings, name), refuse)


def _with_kwargs(kind: type[EnvSpec], spec: EnvSpec, kwargs: dict[str, object]) -> EnvSpec:
    fields = {
        field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init
    }
    fields["kwargs"] = kwargs
    return kind(**fields)


class _SpecWithNetwork(EnvSpec):
    """Its JSON holds the network as plain data, so that a Minari dataset can rebuild the env."""

    def to_json(self) -> str:
        plain = json.loads(
            json.dumps(self.kwargs["network"].to_dict(), default=lambda array: array.tolist())
        )
        return _with_kwargs(EnvSpec, self, self.kwargs | {"network": plain}).to_json()


class OnSimulator:
    """An env whose settings are those of its `simulator`, each readable by its name."""

    simulator: Batch
    _spec: EnvSpec | None = None

    @property
    def settings(self) -> Settings:
        return self.simulator.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        raise cannot_set("settings")

    @property
    def schedules(self) -> Bools:
        """The schedule of each discrete action: boolean, schedules x links. Row 0 idles."""
        return self.simulator.actions.schedules

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The columns of `observation="links"`, in order."""
        return self.simulator.observations.feature_names

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """Keep a path as text, for JSON; and a cost as it was checked, for pickle."""
        if spec is not None:
            arguments = dict(spec.kwargs)
            if isinstance(arguments.get("network"), os.PathLike):
                arguments["network"] = os.fspath(arguments["network"])
            if self.settings.age_cost.kind == "function":
                arguments["age_cost"] = self.settings.age_cost
            if isinstance(arguments.get("network"), BaseNetwork):
                arguments["network"] = self.settings.network
            is_data = (
                isinstance(arguments.get("network"), BaseNetwork)
                and not self.settings.has_user_code
            )
            spec = _with_kwargs(_SpecWithNetwork if is_data else EnvSpec, spec, arguments)
        self._spec = spec


for _name in SETTING_NAMES:
    setattr(OnSimulator, _name, _fixed(_name))


def refuse_longer_time_limit(horizon: int) -> None:
    """`gym.make` does not tell an env its `max_episode_steps`, so this looks in that call."""
    frame = sys._getframe(2)
    limit = frame.f_locals.get("max_episode_steps") if frame.f_code is gym.make.__code__ else None
    if limit is not None and limit > horizon:
        raise LaesError(
            f"Episodes would end at the horizon of {horizon:,} slots, before max_episode_steps. "
            f"Pass horizon={limit} in its place."
        )

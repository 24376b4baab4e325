"""What `train` records on a model, so that it can be played as it was trained.

The record is plain data, and so is saved in the model's zip. Each pickle in it stands alone, and is
opened only if it is needed.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from laes_gym.base.functions import is_sb3
from laes_gym.envs.layers import layers_that_matter
from laes_gym.sb3.pickles import as_text, from_text
from laes_gym.sb3.wrappers import Frozen, frozen, vec_layers, vec_wrappers

ATTRIBUTE = "laes_record"


def _stored(wrapper: Any) -> dict[str, Any]:
    """An attribute that cannot be pickled, such as an open file, is left out."""
    kind, state, links = frozen(wrapper)
    texts = {}
    for name, value in state.items():
        with contextlib.suppress(Exception):
            texts[name] = as_text(value)
    return {"name": kind.__name__, "kind": as_text(kind), "state": texts, "links": list(links)}


def write_record(model: Any, env: Any) -> None:
    """`env` is the Gymnasium env, with any wrappers, of which the model's envs are copies."""
    *_, inner = vec_layers(model.get_env())
    gym_wrappers = layers_that_matter(env)[::-1]
    bare = env.unwrapped if gym_wrappers else inner
    vars(model)[ATTRIBUTE] = {
        "steps": int(model.num_timesteps),
        "own_algorithm": None if is_sb3(model.predict) else as_text(type(model)),
        "spaces": as_text((inner.observation_space, inner.action_space)),
        "bare_spaces": as_text((bare.observation_space, bare.action_space)),
        "vec_wrappers": list(map(_stored, vec_wrappers(model.get_env()))),
        "gym_wrappers": list(map(_stored, gym_wrappers)),
    }


class Record(NamedTuple):
    """`subject` names the model in messages."""

    stored: Mapping[str, Any]
    subject: str
    trust: bool

    @classmethod
    def of(cls, attributes: Mapping[str, Any], subject: str, trust: bool) -> "Record | None":
        """None also for a model that has gone on learning, perhaps behind other wrappers."""
        stored = attributes.get(ATTRIBUTE)
        is_current = stored and stored["steps"] == attributes["num_timesteps"]
        return cls(attributes[ATTRIBUTE], subject, trust) if is_current else None

    def opened(self, text: str, part: str) -> Any:
        return from_text(text, f"{part} of {self.subject}", self.trust)

    def own_algorithm(self) -> Any:
        """The model's class, if that has a `predict` of its own."""
        text = self.stored["own_algorithm"]
        return text and self.opened(text, "The algorithm")

    def spaces(self, is_bare: bool = False) -> Any:
        """Of the env beneath the `VecEnv` wrappers; or beneath the Gymnasium wrappers too."""
        return self.opened(self.stored["bare_spaces" if is_bare else "spaces"], "A space")

    def _wrappers(self, stored: Sequence[Mapping[str, Any]]) -> list[Frozen]:
        wrappers = []
        for wrapper in stored:
            part = f"The wrapper {wrapper['name']}"
            kind = self.opened(wrapper["kind"], part)
            state = {name: self.opened(text, part) for name, text in wrapper["state"].items()}
            wrappers.append(Frozen(kind, state, tuple(wrapper["links"])))
        return wrappers

    def vec_wrappers(self) -> list[Frozen]:
        return self._wrappers(self.stored["vec_wrappers"])

    def gym_wrappers(self) -> list[Frozen]:
        return self._wrappers(self.stored["gym_wrappers"])

    def gym_wrapper_names(self) -> list[str]:
        return [wrapper["name"] for wrapper in self.stored["gym_wrappers"]]

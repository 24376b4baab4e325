"""The per-link policy at play: one small net weighs each link. It needs no torch."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from laes_agents.learned.bids import Bids
from laes_agents.learned.scores import Scores
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

POLICY_KIND, POLICY_FORMAT = "policy", 2


def traits(settings: Settings) -> set[str]:
    """What an env has that a policy must have met in training."""
    network = settings.network
    found = {f"channel_known={network.channel_known}", f"a {settings.age_cost.kind} age_cost"}
    return found | {name for name in ("age_weights", "arrivals") if name in network.additions()}


def _unfamiliar(training: Mapping[str, Any], settings: Settings) -> str | None:
    low, high = training["age_penalties"]
    if not low <= settings.age_penalty <= high:
        span = f"of {low:g}" if low == high else f"from {low:g} to {high:g}"
        return f"on an age_penalty {span}, and this env's is {settings.age_penalty:g}"
    met = training.get("traits") or [
        f"channel_known={training['channel_known']}",
        "a linear age_cost",
    ]
    new = sorted(traits(settings) - set(met))
    return f"on no env with {' or '.join(new)}" if new else None


class LinkPolicy(Scheduler):
    """A learned scheduler for any number of links, any interference and every mode.

    `layers` has a matrix for each layer of a ReLU net, with a row for each unit: its bias, then its
    weights. `training` records how it was trained. `version` is that of the policy's format.
    """

    def __init__(
        self,
        env: Any,
        layers: Sequence[Any],
        training: Mapping[str, Any],
        version: int = 1,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(env, seed=seed)
        weigher = Scores(self.settings, layers) if version == 1 else Bids(self.settings, layers)
        self.weigher, self.layers = weigher, weigher.layers
        self.training, self.version = dict(training), version
        if lesson := _unfamiliar(training, self.settings):
            warnings.warn(
                f"This policy was trained {lesson}, so it may do poorly. Train one on this env "
                "with laes_agents.train, or use Lookahead.",
                stacklevel=4,
            )

    def arguments(self) -> dict[str, Any]:
        return {"layers": self.layers, "training": self.training, "version": self.version}

    def about(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, "oracle": False, "command": self.training["command"]}

    def __repr__(self) -> str:
        return f"LinkPolicy({self.training['command']!r})"

    def save(self, path: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write the weights, with no pickle, for `laes_agents.load`."""
        archive.refuse_to_overwrite(path, overwrite)
        document = {"layers": self.layers, "training": self.training}
        archive.write(path, POLICY_KIND, self.version, document)

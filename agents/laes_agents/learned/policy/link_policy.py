"""The per-link policy at play: one small net weighs each link. It needs no torch."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from laes_agents.learned.policy.format1_scores import Scores
from laes_agents.learned.policy.format2_bids import Bids
from laes_agents.learned.policy.format3_gated_index import GatedIndex
from laes_agents.learned.policy.format3_inputs import declared
from laes_gym import LaesError
from laes_gym.base.arrays import Singles
from laes_gym.network.constraints import MIN_DELIVERY
from laes_gym.results.facts import AgentFacts
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.settings import EnvLike, Settings
from laes_gym.storage import archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POLICY_KIND = "policy"
POLICY_FORMAT = 4


def traits(settings: Settings) -> set[str]:
    """What an env has that a policy must have met in training."""
    network = settings.network
    descriptions = {
        f"channel_known={network.channel_known}",
        f"a {settings.age_cost.kind} age_cost",
    }
    descriptions |= {"age_weights", "arrivals", "min_delivery"} & set(network.additions())
    acting = [] if network.rules.only_measure else network.rules.of_user
    descriptions |= {f"the mechanism {rule.definition.name}" for rule in acting}
    descriptions |= set(map(repr, network.constraints))
    descriptions |= set() if settings.age_cost.index is None else {"a cost for each link"}
    return descriptions | {"values" if network.has_values else "values=False"}


def _unfamiliar(training: Mapping[str, Any], settings: Settings) -> str | None:
    met = training.get("traits") or [
        f"channel_known={training['channel_known']}",
        "a linear age_cost",
    ]
    sees_mechanisms = "observations" in training
    if new := sorted(traits(settings) - {*met, *([] if sees_mechanisms else ["values"])}):
        is_blind = not sees_mechanisms and not settings.network.rules.only_measure
        return f"on no env with {' or '.join(new)}" + (", which it cannot see" if is_blind else "")
    if training.get("may_idle") and settings.action == "priority":
        return 'to leave links idle, which action="priority" does not allow'
    low, high = training["age_penalties"]
    if not low <= settings.age_penalty <= high:
        span = f"of {low:g}" if low == high else f"from {low:g} to {high:g}"
        return f"on an age_penalty {span}, and this env's is {settings.age_penalty:g}"
    return None


class LinkPolicy(Scheduler):
    """A learned scheduler for any number of links, any interference and every mode.

    `layers` has a matrix for each layer of a ReLU net, with a row for each unit: its bias, then its
    weights. `training` records how it was trained. `version` is that of the policy's format.
    """

    def __init__(
        self,
        env: EnvLike,
        layers: Sequence[Singles],
        training: Mapping[str, Any],
        version: int = 1,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__(env, seed=seed)
        if missing := [
            name for name in training.get("observations", ()) if name not in declared(self.settings)
        ]:
            raise LaesError(
                f"This policy needs the observations {', '.join(missing)}, which this env lacks. "
                "Give the env the mechanisms that it was trained with, with the same parameters "
                "given per link; or train a policy on this env."
            )
        offered = self.settings.network.rules.choices
        if not training.get("choices", {}).items() <= offered.items():
            raise LaesError(
                f"This policy makes the choices {training['choices']}, and this env has {offered}. "
                "Give the env the mechanisms that it was trained with, or train a policy on it."
            )
        self._knows_mechanisms = "observations" in training
        met = training.get("traits", ())
        self._kept_constraints = tuple(
            constraint.name
            for constraint in self.settings.network.all_constraints
            if repr(constraint) in met or (constraint.name == MIN_DELIVERY and MIN_DELIVERY in met)
        )
        weigher: Scores | Bids | GatedIndex
        if version >= 3:
            weigher = GatedIndex(self.settings, layers, training)
        else:
            weigher = (Scores if version == 1 else Bids)(self.settings, layers)
        self.weigher = weigher
        self.layers = weigher.layers
        self.training = dict(training)
        self.version = version
        if difference := _unfamiliar(training, self.settings):
            warnings.warn(
                f"This policy was trained {difference}, so it may do poorly. Train one on this env "
                "with laes_agents.train, or use Lookahead.",
                stacklevel=4,
            )

    def arguments(self) -> dict[str, Any]:
        return {"layers": self.layers, "training": self.training, "version": self.version}

    def facts(self, settings: Settings) -> AgentFacts:
        return super().facts(settings).changed(arguments={"command": self.training["command"]})

    def __repr__(self) -> str:
        return f"LinkPolicy({self.training['command']!r})"

    def plot(
        self,
        x: str = "age",
        y: str | None = None,
        *,
        ax: "Axes | None" = None,
        choices: bool | None = None,
    ) -> Any:
        """Draw a link's weight over two quantities, with the line where the link starts to send.

        Every other quantity is held at its median in play.

        Args:
            x: The name of an observation, such as "age".
            y: Another, such as a mechanism's state. Default: the first state that the policy
                sees, or else "mean_value", or "on_rate" where packets have no value.
            ax: Matplotlib axes to draw on.
            choices: Draw what the link chooses, in place of its weight. Default: if it has choices.

        Returns:
            `ax` if it was given, or the figure.
        """
        from laes_agents.learned.policy.picture import plot_policy

        rules = self.settings.network.rules
        states = [name for name in self.training.get("observations", ()) if name in rules.sums]
        usual = [*states, "mean_value" if self.settings.network.has_values else "on_rate"]
        shown = bool(self.training.get("choices")) if choices is None else choices
        return plot_policy(
            self, x, y or next((name for name in usual if name != x), "age"), ax, shown
        )

    def save(self, path: archive.PathLike, *, overwrite: bool = False) -> None:
        """Write the weights, with no pickle, for `laes_agents.load`."""
        archive.refuse_to_overwrite(path, overwrite)
        document = {"layers": self.layers, "training": self.training}
        archive.write(path, POLICY_KIND, self.version, document)

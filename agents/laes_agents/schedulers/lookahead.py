"""Our best hand-made scheduler, for any network. docs/agents.md derives it."""

from typing import Any

from laes_agents.schedulers.estimates import if_hidden, zero
from laes_agents.schedulers.whittle import penalty_for
from laes_gym.toolkit import IndexScheduler, Link, tabled_expectation

# One set for every network, fitted on runs that no evaluation plays.
OPTIMISM = 0.4
OF_AGE, OF_CYCLE, OF_CHANNEL, OF_OUTAGE = 0.14, 0.33, 0.86, 0.45
LONGEST_QUEUE = 1.6


def hopeful_value(link: Link) -> float:
    return link.recent_value + OPTIMISM * link.value_spread


def wait(link: Link, outage: float) -> float:
    """How long the link would go unserved, if it were passed over now."""
    cycle = (link.slot + 5) / (link.deliveries + 1)
    for_its_turn = OF_CYCLE * cycle + OF_AGE * min(link.age - 1, LONGEST_QUEUE * cycle)
    for_its_channel = OF_CHANNEL / _chance(link) + OF_OUTAGE * outage
    return max(for_its_turn + for_its_channel, 1.0)


def _chance(link: Link) -> float:
    return max(link.on_chance, 0.01)


def seen_outage(link: Link) -> float:
    """The slots that bursts add to the wait for an ON channel."""
    return link.correlation * (1 - _chance(link)) / _chance(link)


def hidden_outage(link: Link) -> float:
    """Nobody sees a hidden channel come back, so a long outage costs more still."""
    return seen_outage(link) / max(1 - link.correlation, 0.05)


def chance_now(link: Link) -> float:
    """The belief that a hidden channel is ON; less again while waiting would raise that belief."""
    return link.on_belief * min(link.on_belief / _chance(link), 1.0)


def linear_saving(link: Link, wait: float) -> float:
    return (link.age - link.packet_age) * wait


def quadratic_saving(link: Link, wait: float) -> float:
    return linear_saving(link, wait) * (link.age + link.packet_age + 0.7 * wait)


def any_saving(link: Link, wait: float) -> float:
    """The wait, times the gap between the two costs about halfway through it."""
    halfway = 2 / (wait + 1)
    passed_over = tabled_expectation(link.costs, link.age, halfway)
    return wait * (passed_over - tabled_expectation(link.costs, link.packet_age, halfway))


class Lookahead(IndexScheduler):
    """Serve the links whose delivery now is worth most, given how long each would otherwise wait.

    A link's weight is its value, plus the age cost that a delivery saves until the next one. It
    learns values, drift, ON probabilities and burstiness from its observations alone.

    Args:
        env: The env that the agent is to act in.
        age_penalty: The penalty to schedule for. Default: the env's.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.
    """

    def __init__(
        self, env: Any, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        closed_forms = {"linear": linear_saving, "quadratic": quadratic_saving}
        network = self.settings.network
        self._value = hopeful_value if network.has_values else zero
        self._saving = closed_forms.get(self.settings.age_cost.kind, any_saving)
        self._outage = seen_outage if network.channel_known else hidden_outage
        self._success = if_hidden(self.settings, chance_now)

    def weight(self, link: Link) -> float:
        saved = self._saving(link, wait(link, self._outage(link)))
        return (self._value(link) + self.age_penalty * link.age_weight * saved) * self._success(
            link
        )

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, **super().arguments()}

    def about(self) -> dict[str, Any]:
        return {**super().about(), "family": "Lookahead", "knob": "age_penalty"}

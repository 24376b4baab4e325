"""Our best hand-made scheduler, for any network. docs/agents.md derives it."""

from collections.abc import Callable
from typing import Any

from laes_agents.schedulers.estimates import if_hidden
from laes_agents.schedulers.whittle import penalty_for
from laes_gym.toolkit import Formula, Link, Scheduler, tabled_expectation

Saving = Callable[[Link, float], float]
Outage = Callable[[Link], float]

# One set for every network, fitted on runs that no evaluation plays.
OPTIMISM = 0.4
OF_AGE, OF_CYCLE, OF_CHANNEL, OF_OUTAGE = 0.14, 0.33, 0.86, 0.45
LONGEST_QUEUE = 1.6


def lookahead(link: Link, penalty: float, saving: Saving, outage: Outage) -> float:
    """What a delivery now is worth: its value, and the age cost that it saves until the next."""
    value = link.recent_value + OPTIMISM * link.value_spread
    return value + penalty * link.age_weight * saving(link, wait(link, outage(link)))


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


class Lookahead(Scheduler):
    """Serve the links whose delivery now is worth most, given how long each would else wait.

    It learns values, drift, ON chances and burstiness from its observations alone.

    Args:
        age_penalty: The penalty to schedule for. Default: the env's.
    """

    def __init__(
        self, env: Any, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        closed_forms = {"linear": linear_saving, "quadratic": quadratic_saving}
        self.weigher = Formula(
            lookahead,
            if_hidden(self.settings, chance_now),
            penalty=self.age_penalty,
            saving=closed_forms.get(self.settings.age_cost.kind, any_saving),
            outage=seen_outage if self.settings.network.channel_known else hidden_outage,
        )

    def arguments(self) -> dict[str, Any]:
        return {"age_penalty": self.age_penalty, **super().arguments()}

    def about(self) -> dict[str, Any]:
        return {**super().about(), "family": "Lookahead", "knob": "age_penalty"}

"""Our best hand-made scheduler, for any network. docs/agents.md derives it."""

from laes_agents.schedulers.estimates import if_hidden, zero
from laes_agents.schedulers.whittle import penalty_for
from laes_gym.toolkit import EnvLike, IndexScheduler, LinkView, tabled_sum

# One set for every network, fitted on runs that no evaluation plays.
OPTIMISM = 0.4  # The posterior standard deviations that are added to a link's mean value.
# The wait for a link's turn is a share of its usual cycle, plus a share of its age, since an old
# link is a sign of a crowded time. The age counts up to some cycles.
OF_CYCLE = 0.33
OF_AGE = 0.14
LONGEST_QUEUE = 1.6
HEAD_START = 5.0  # The slots of a cycle that are assumed before the first delivery.
# The wait for its channel is a share of 1 / p, plus a share of what bursts add to an outage.
OF_CHANNEL = 0.86
OF_OUTAGE = 0.45
# Under a cost function the wait is short or long, as shares of its mean, with this probability.
SHORT_WAIT = 0.3
LONG_WAIT = 1.5
OF_LONG_WAIT = 0.3
PATIENCE = 32  # After this many tries without a delivery, a hidden link is as likely dead as not.
_FURTHEST = 1000.0  # How far a table of costs may be read beyond an age.


def hopeful_value(link: LinkView) -> float:
    return link.recent_value + OPTIMISM * link.value_spread


def wait(link: LinkView, outage: float, head_start: float) -> float:
    """How long the link would go unserved, if it were passed over now."""
    cycle = (link.slot + head_start) / (link.deliveries + 1)
    for_its_turn = OF_CYCLE * cycle + OF_AGE * min(link.age - 1, LONGEST_QUEUE * cycle)
    for_its_channel = OF_CHANNEL / _on_probability(link) + OF_OUTAGE * outage
    return max(for_its_turn + for_its_channel, 1.0)


def _on_probability(link: LinkView) -> float:
    return max(link.on_chance, 0.01)


def seen_outage(link: LinkView) -> float:
    """The slots that bursts add to the wait for an ON channel."""
    return link.correlation * (1 - _on_probability(link)) / _on_probability(link)


def hidden_outage(link: LinkView) -> float:
    """Nobody sees a hidden channel come back, so a long outage costs more still."""
    return seen_outage(link) / max(1 - link.correlation, 0.05)


def success_probability(link: LinkView) -> float:
    """The belief that a hidden channel is ON; less again while waiting would raise that belief."""
    is_alive = 1.0 if link.on_count else 1 / (1 + (link.attempts / PATIENCE) ** 8)
    return link.on_belief * min(link.on_belief / _on_probability(link), 1.0) * is_alive


def linear_saving(link: LinkView, wait: float) -> float:
    return (link.age - link.packet_age) * wait


def quadratic_saving(link: LinkView, wait: float) -> float:
    return linear_saving(link, wait) * (link.age + link.packet_age + 0.7 * wait)


def _cost_over(link: LinkView, age: float, slots: float) -> float:
    """f(age + 1) + ... + f(age + slots), where a part of a slot counts for that part."""
    whole = tabled_sum(link.costs, age + slots)
    end = tabled_sum(link.costs, age + slots + 1)
    return whole + slots % 1 * (end - whole) - tabled_sum(link.costs, age)


def _mean_gap(link: LinkView, wait: float) -> float:
    """Between the costs of the two futures, over the wait."""
    slots = min(max(wait, 1.0), _FURTHEST)
    return (_cost_over(link, link.age, slots) - _cost_over(link, link.packet_age, slots)) / slots


def any_saving(link: LinkView, wait: float) -> float:
    """The wait is bounded, since under a steep cost a geometric one has no finite mean cost."""
    short = _mean_gap(link, SHORT_WAIT * wait)
    long = _mean_gap(link, LONG_WAIT * wait)
    return wait * (short + OF_LONG_WAIT * (long - short))


class Lookahead(IndexScheduler):
    """Serve the links whose delivery now is worth most, given how long each would otherwise wait.

    A link's weight is its value, plus the age cost that a delivery saves until the next one. It
    learns values, drift, ON probabilities and burstiness from its observations alone.

    Args:
        env: The env that the agent is to act in.
        age_penalty: The penalty to schedule for. Default: the env's.
        ties: "random", or "first" for the lowest index.
        seed: Seeds `predict`.

    Example:
        >>> env = gym.make("LAES-Blind-v0")
        >>> agents = {"it": laes_agents.Lookahead(env), "other": laes_agents.Whittle(env)}
        >>> laes_gym.evaluate(env, agents).difference("it", "other").low > 0
        True
    """

    def __init__(
        self, env: EnvLike, age_penalty: float | None = None, *, ties: str = "random", seed: int = 0
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.age_penalty = penalty_for(self.settings, age_penalty)
        closed_forms = {"linear": linear_saving, "quadratic": quadratic_saving}
        network = self.settings.network
        self._value = hopeful_value if network.has_values else zero
        self._saving = closed_forms.get(self.settings.age_cost.kind, any_saving)
        self._head_start = HEAD_START
        if self._saving is any_saving:  # A steep cost must foresee the first round's queue.
            self._head_start += 2 * network.links / network.interference.most_at_once(network.links)
        self._outage = seen_outage if network.channel_known else hidden_outage
        self._success = if_hidden(self.settings, success_probability)

    def weight(self, link: LinkView) -> float:
        saved = self._saving(link, wait(link, self._outage(link), self._head_start))
        worth = self._value(link) + self.age_penalty * link.age_weight * saved
        return worth * self._success(link)

    def arguments(self) -> dict[str, object]:
        return {"age_penalty": self.age_penalty, **super().arguments()}

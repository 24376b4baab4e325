"""The per-link quantities, each declared once, and how a batch of runs lies in memory.

State is float64, indexed [row, link, lane]. A lane is one run, and comes last so that every inner
loop goes over neighbouring numbers and vectorises. A row that a network does not use is never
touched, and so takes no room in the processor's cache. The parameters and states of mechanisms
and schedulers get further rows after these.
"""

import enum
from typing import NamedTuple

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import inlined

# The forms of a quantity. `compiled.scaling` says how the flat observation holds each of them.
FLAG, NUMBER, COUNT, RATIO, SIGNED = range(5)


class Access(enum.Enum):
    """Who may read a quantity as `link.<name>`."""

    KNOWN = "every scheduler"
    OUTCOME = "mechanisms, and a scheduler's after_slot"
    TRUTH = "mechanisms and oracles"
    HIDDEN = "mechanisms"
    UNOBSERVED = "mechanisms and oracles: a state or parameter that the observation leaves out"
    CHOICE = "whoever runs after the agent has chosen"
    INTERNAL = "the simulator"


class Quantity(NamedTuple):
    """A number that each link has. It is observed in an env that uses its `feature`."""

    row: int
    access: Access
    form: int = NUMBER
    scale: float = 1.0
    feature: str | None = None
    start: float = 0.0
    divisor: int = 0  # A RATIO has no row of its own: it is `row` over this row.
    size: int = 0  # An array has this many rows.

    @property
    def rows(self) -> range:
        return range(self.row, self.row + (self.size or 1))


QUANTITIES: dict[str, Quantity] = {}
_rows: list[str] = []


def _declare(
    name: str,
    access: Access,
    form: int = NUMBER,
    scale: float = 1.0,
    feature: str | None = None,
    start: float = 0.0,
) -> int:
    QUANTITIES[name] = Quantity(len(_rows), access, form, scale, feature, start)
    _rows.append(name)
    return len(_rows) - 1


# Stored live states of formats 1 and 2 hold the first 16 rows by position.
CHANNEL = _declare("channel", Access.KNOWN, FLAG, feature="base", start=1)
AGE = _declare("age", Access.KNOWN, COUNT, 10, "base")
DELIVERIES = _declare("deliveries", Access.KNOWN, COUNT, 20, "base")
VALUE_SUM = _declare("value_sum", Access.KNOWN)
ON_COUNT = _declare("on_count", Access.KNOWN)
ATTEMPTS = _declare("attempts", Access.KNOWN, COUNT, 20, "hidden channels")
QUANTITIES["mean_value"] = Quantity(VALUE_SUM, Access.KNOWN, RATIO, 1, "base", divisor=DELIVERIES)
QUANTITIES["on_rate"] = Quantity(ON_COUNT, Access.KNOWN, RATIO, 1, "base", divisor=ATTEMPTS)
AGE_WEIGHT = _declare("age_weight", Access.KNOWN, feature="age weights", start=1)
WAITING = _declare("waiting", Access.KNOWN, FLAG, feature="arrivals", start=1)
PACKET_AGE = _declare("packet_age", Access.KNOWN, COUNT, 10, "arrivals")
LAST_CHANNEL = _declare("last_channel", Access.KNOWN, FLAG, feature="memory")
SINCE_SEEN = _declare("since_seen", Access.KNOWN, COUNT, 10, "memory")
ON_ESTIMATE = _declare("on_chance", Access.KNOWN, feature="memory")
CORRELATION = _declare("correlation", Access.KNOWN, feature="memory")
ON_BELIEF = _declare("on_belief", Access.KNOWN, feature="memory")
RECENT_VALUE = _declare("recent_value", Access.KNOWN, feature="memory")
VALUE_SPREAD = _declare("value_spread", Access.KNOWN, feature="memory")
# Whether the link has a packet and every mechanism lets it send. Nothing else decides that.
CAN_SEND = _declare("can_send", Access.KNOWN, FLAG, feature="blocking", start=1)
COST_INDEX = _declare("cost_index", Access.KNOWN, COUNT, 10, "per-link costs")
KNOWN_ROWS = len(_rows)


MEAN = _declare("true_mean", Access.TRUTH)
ON_PROBABILITY = _declare("true_on_probability", Access.TRUTH)
ARRIVAL_PROBABILITY = _declare("true_arrival_probability", Access.TRUTH, start=1)

# The probability that mechanisms let a packet through, where that is the same in every slot.
SUCCESS_PROBABILITY = _declare("true_success_probability", Access.TRUTH, start=1)
SENT = _declare("sent", Access.OUTCOME)
DELIVERED = _declare("delivered", Access.OUTCOME)
ON = _declare("on", Access.HIDDEN)
COLLIDED = _declare("collided", Access.HIDDEN)
RIVALS = _declare("rivals", Access.INTERNAL)  # 0, 1 or 2 as none, one or more of them sent.
EXTRA_COST = _declare("extra_cost", Access.HIDDEN)

ORIGIN = _declare("origin", Access.INTERNAL)  # The link's index before any shuffle.
TRUE_CORRELATION = _declare("true_correlation", Access.INTERNAL)
COST_WEIGHT = _declare("exact_age_weight", Access.INTERNAL, start=1)
WEIGHT = _declare("scheduling_weight", Access.INTERNAL)
VALUE = _declare("packet_value", Access.INTERNAL)
GETS_THROUGH = _declare("gets_through", Access.INTERNAL)  # ON, and not collided or erased.
GAIN = _declare("expected_gain", Access.INTERNAL)
BEST = _declare("in_best_schedule", Access.INTERNAL)
PEAK_SUM = _declare("peak_age_sum", Access.INTERNAL)
FAILURE_SUM = _declare("failure_sum", Access.INTERNAL)  # Transmissions that did not deliver.
AGE_SUM = _declare("age_sum", Access.INTERNAL)  # Of the ages before each slot.
AGE_COST = _declare("weighted_age_cost", Access.INTERNAL)  # Unless that is just the age.
LINK_REWARD = _declare("part_of_reward", Access.INTERNAL)
ROWS = len(_rows)

# The features, in the order in which their quantities stand in an observation.
FEATURES = (
    "base",
    "hidden channels",
    "age weights",
    "arrivals",
    "memory",
    "per-link costs",
    "blocking",
    "mechanisms",
)
SUMMARIES = frozenset(name for name, quantity in QUANTITIES.items() if quantity.feature == "memory")

# The numbers that a whole run has, indexed [total, lane]. The first few are of the last slot.
SLOT_TOTALS = ("value", "age", "age_cost", "regret", "extra_cost", "repaired")
TOTALS = (
    *SLOT_TOTALS,
    *(f"{name}_sum" for name in SLOT_TOTALS),
    "max_age",
    "max_age_sum",
    "collided_sum",
    "best_gain",  # The greatest total expected gain of any schedule: regret is counted from it.
)
BEST_GAIN = TOTALS.index("best_gain")


@inlined
def cells(state: Floats, row: int) -> Floats:
    """One row as a flat view, for loops that treat all links and lanes alike."""
    flat: Floats = state[row].ravel()
    return flat

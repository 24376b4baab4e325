"""How a batch of runs lies in memory.

State is float64, indexed [field, link, lane]. A lane is one run, and comes last so that every
inner loop goes over neighbouring numbers and vectorises. A field that a network does not use is
never touched, and so takes no room in the processor's cache.
"""

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import inlined

# What a scheduler knows. The observation is made from these fields and the slot alone.
CHANNEL, AGE, DELIVERIES, VALUE_SUM, ON_COUNT, OBSERVED = range(6)
AGE_WEIGHT, WAITING, PACKET_AGE = range(6, 9)
# Its summaries of the past, which `simulator.memory` keeps.
LAST_CHANNEL, SINCE_SEEN, ON_CHANCE, CORRELATION, ON_BELIEF = range(9, 14)
RECENT_VALUE, VALUE_SPREAD = range(14, 16)
KNOWN_FIELDS = 16

# What only the simulator and oracles know. ORIGIN is the link's index before any shuffle, and RUN
# the lane's place among the simulator's runs.
MEAN, CHANCE, ORIGIN, ON, TRUE_CORRELATION, COST_WEIGHT, ARRIVAL_CHANCE, RUN = range(16, 24)

# The last slot's schedule and its outcome.
SCHEDULE, DELIVERED = range(24, 26)

# Working space. GAIN is a link's expected value, and BEST the schedule with the most of it.
WEIGHT, VALUE, GAIN, BEST = range(26, 30)
FIELDS = 30

# Figures of a run, indexed [figure, lane]: those of the last slot, then their sums.
SLOT_VALUE, SLOT_AGE, SLOT_COST, SLOT_REGRET, REPAIRED = range(5)
SLOT_FIGURES = 5
TOTAL_VALUE, TOTAL_AGE, TOTAL_COST, TOTAL_REGRET = range(5, 9)
# The greatest total GAIN of any schedule in this slot, which regret is measured against.
BEST_GAIN = 9
FIGURES = 10


@inlined
def cells(state: Floats, field: int) -> Floats:
    """One field as a flat view, for loops that treat all links and lanes alike."""
    flat: Floats = state[field].ravel()
    return flat

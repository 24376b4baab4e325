"""How a batch of runs lies in memory.

State is float64, indexed [field, link, lane]. A lane is one run, and comes last so that every
inner loop goes over neighbouring numbers and vectorises.
"""

from laes_gym.base.arrays import Floats
from laes_gym.compiled.kernels import inlined

# What a scheduler knows. The observation is made from these fields and the slot alone.
CHANNEL, AGE, DELIVERIES, VALUE_SUM, ON_COUNT, OBSERVED = range(6)
KNOWN_FIELDS = 6

# What only the simulator and oracles know. ORIGIN is the link's index before any shuffle.
MEAN, CHANCE, ORIGIN, ON = range(6, 10)

# The last slot's schedule and its outcome.
SCHEDULE, DELIVERED = range(10, 12)

# Working space. The first three are never needed together, and a shared field stays in cache.
# GAIN is a link's expected value, and BEST the schedule with the most of it.
WEIGHT = VALUE = GAIN = 12
BEST = 13
FIELDS = 14

# Figures of a run, indexed [figure, lane]: those of the last slot, then their sums.
SLOT_VALUE, SLOT_AGE, SLOT_REGRET, REPAIRED, TOTAL_VALUE, TOTAL_AGE, TOTAL_REGRET = range(7)
# The greatest total GAIN of any schedule in this slot, which regret is measured against.
BEST_GAIN = 7
FIGURES = 8


@inlined
def cells(state: Floats, field: int) -> Floats:
    """One field as a flat view, for loops that treat all links and lanes alike."""
    flat: Floats = state[field].ravel()
    return flat

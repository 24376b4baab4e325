"""What a policy of format 3 sees of a link: whatever the env observes, scaled from data.

An input is one quantity, or its logarithm, standardised. The quantities are those that mechanisms
declare, and a few that are derived from the base model's. Their formulas are part of the format.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from laes_gym import ConflictGraph
from laes_gym.base.arrays import Floats
from laes_gym.compiled import layout
from laes_gym.compiled.kernels import borrowed, inlined, kernel
from laes_gym.compiled.layout import Quantity, cells
from laes_gym.compiled.scaling import as_observed
from laes_gym.simulator.age_cost import LOOKAHEAD, tabled_cost, tabled_sum
from laes_gym.simulator.settings import Settings

# Their names are no identifiers, so no mechanism can declare one of them.
DERIVED = (
    "Whittle index",
    "link age",
    "packet age",
    "value estimate",
    "ON estimate",
    "cycle length",
    "age penalty",
    "value uncertainty",
    "channel uncertainty",
    "rival links",
    "ON belief",
    "channel correlation",
    "deliveries owed",
)
INDEX, _AGE, _PACKET, _VALUE, _ON, _CYCLE, _PENALTY, _FEW_VALUES, _FEW_TRIES = range(9)
_RIVALS, _BELIEF, _CORRELATION, _OWED = range(9, len(DERIVED))
_COST_KINDS = ("linear", "quadratic", "function")
_HEAD = 7
_MOST_CORRELATION = 0.985  # An input that is this like an earlier one adds nothing.


class Input(NamedTuple):
    """(x - centre) / spread, where x is the quantity; with a knee, sign x log(1 + size / knee)."""

    name: str
    knee: float
    centre: float
    spread: float


def declared(settings: Settings) -> dict[str, Quantity]:
    """The quantities that the env's mechanisms add to its observation."""
    return {name: it for name, it in settings.network.rules.quantities.items() if it.feature}


def needs_memory(settings: Settings) -> bool:
    """Whether the past says more of a link than its counts do."""
    return not (settings.network.channels.independent and settings.network.values.independent)


def env_table(settings: Settings, remembers: bool) -> Floats:
    """What `derived` needs of an env: a few settings, then each link's number of rivals."""
    network, interference = settings.network, settings.network.interference
    rivals = np.full(network.links, network.links / interference.most_at_once(network.links) - 1)
    if isinstance(interference, ConflictGraph):
        rivals = np.diff(interference.adjacency.indptr)
    ratios = 0 if network.min_delivery is None else declared(settings)["min_delivery"].row
    head = [settings.age_penalty, _COST_KINDS.index(settings.age_cost.kind), network.has_values]
    rounding = declared(settings)["min_delivery"].scale if ratios else 0
    return np.array([*head, not network.channel_known, remembers, ratios, rounding, *rivals], float)


@inlined
def quick_log(number: np.float32) -> np.float32:
    """The natural logarithm within 0.006, from the number's bits, so that loops vectorise."""
    rough = np.float32(np.float32(number).view(np.int32)) * np.float32(2.0**-23) - np.float32(127)
    part = rough - np.floor(rough)
    bent: np.float32 = rough + np.float32(0.346) * part * (np.float32(1) - part)
    return bent * np.float32(0.693147)


@kernel
def derived(table: Floats, state: Floats, costs: Floats, slot: int) -> Floats:
    """Quantities x cells, where a cell is one link in one lane."""
    table, state, costs = borrowed((table, state, costs))
    penalty, cost_kind, has_values, is_hidden, remembers, ratio_row, ratio_scale = table[:_HEAD]
    _, links, lanes = state.shape
    size, found = links * lanes, np.zeros((len(DERIVED), links * lanes))
    age, packet_age = cells(state, layout.AGE), cells(state, layout.PACKET_AGE)
    deliveries, attempts = cells(state, layout.DELIVERIES), cells(state, layout.ATTEMPTS)
    value_sum, on_count = cells(state, layout.VALUE_SUM), cells(state, layout.ON_COUNT)
    weight, cost_row = cells(state, layout.AGE_WEIGHT), cells(state, layout.COST_INDEX)
    for cell in range(size):
        found[_AGE, cell], found[_PACKET, cell] = age[cell], packet_age[cell]
    for cell in range(size):
        found[_VALUE, cell] = has_values * (value_sum[cell] + 1) / (deliveries[cell] + 2)
    for cell in range(size):
        found[_ON, cell] = (on_count[cell] + 1) / (attempts[cell] + 2)
    for cell in range(size):
        found[_CYCLE, cell] = (slot + 5) / (deliveries[cell] + 1)
    for cell in range(size):
        found[_PENALTY, cell] = penalty * weight[cell]
    for cell in range(size if has_values else 0):
        found[_FEW_VALUES, cell] = 1 / np.sqrt(1 + deliveries[cell])
    for cell in range(size if is_hidden else 0):
        found[_FEW_TRIES, cell] = 1 / np.sqrt(1 + attempts[cell])
    for link in range(links):
        for lane in range(lanes):
            found[_RIVALS, link * lanes + lane] = table[_HEAD + link]
    for cell in range(size if remembers else 0):
        link, lane = divmod(cell, lanes)
        found[_VALUE, cell] = has_values * state[layout.RECENT_VALUE, link, lane]
        found[_BELIEF, cell] = state[layout.ON_BELIEF, link, lane]
        found[_CORRELATION, cell] = state[layout.CORRELATION, link, lane]

    # The Whittle index, with the wait for an ON channel taken at its mean.
    index, p = found[INDEX], found[_ON]
    for cell in range(size if cost_kind < 2 else 0):
        z = max(age[cell], 0.5)
        linear, later = z * ((z - 1) / 2 + 1 / p[cell]), z + 1 / p[cell]
        index[cell] = z * (later * later - (z + 1) * (2 * z + 1) / 6) if cost_kind else linear
    for cell in range(size if cost_kind == 2 else 0):
        own, later = costs[int(cost_row[cell])], age[cell] + min(1 / p[cell], LOOKAHEAD - 1)
        index[cell] = age[cell] * tabled_cost(own, later) - tabled_sum(own, age[cell])
    for cell in range(size):
        fresh = max(age[cell] - packet_age[cell], 0.5) / max(age[cell], 0.5)
        saved = found[_PENALTY, cell] * min(max(index[cell] * fresh, 1e-3), 1e300)
        index[cell] = found[_VALUE, cell] + saved + 1e-30
    for cell in range(size if is_hidden else 0):
        index[cell] *= max(found[_BELIEF, cell], 1e-3) if remembers else p[cell]
    # With min_delivery, a link's debt raises its index until it is served.
    ratios = cells(state, int(ratio_row))
    for cell in range(size if ratio_row else 0):
        due = as_observed(ratios[cell], ratio_scale) * (slot + 1)
        found[_OWED, cell] = max(due - deliveries[cell], 0.0)
        index[cell] *= 1 + found[_OWED, cell]
    return found


def _transformed(numbers: Floats, knee: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.sign(numbers) * np.log1p(np.abs(numbers) / knee) if knee else numbers


def fitted_inputs(samples: Mapping[str, Floats]) -> list[Input]:
    """The inputs for quantities that were seen to take these values.

    Each is offered as it is and as its logarithm. What never varies, or repeats another, is left
    out.
    """
    inputs: list[Input] = []
    columns: list[Floats] = []
    for name, numbers in samples.items():
        numbers = numbers.clip(-1e30, 1e30)
        sizes = np.abs(numbers[numbers != 0])
        for knee in (float(np.median(sizes)) / 8, 0.0) if sizes.size else ():
            column = _transformed(numbers, knee)
            centre, spread = float(column.mean()), float(column.std())
            if spread > 1e-9 * abs(centre) and (knee or name != DERIVED[INDEX]):
                column = (column - centre) / spread
                if all(abs(column @ it) / len(it) < _MOST_CORRELATION for it in columns):
                    inputs.append(Input(name, knee, centre, spread))
                    columns.append(column)
    return inputs


def input_table(inputs: Sequence[Input], settings: Settings, is_rounded: bool) -> Floats:
    """Five numbers for each input: its source, knee, centre and spread, and its observed scale.

    A source is a place in `DERIVED`, or a row of the state. The scale is 0 where none is applied.
    """
    own = declared(settings)
    rows = [
        [DERIVED.index(it.name), *it[1:], 0]
        if it.name in DERIVED
        else [own[it.name].row, *it[1:], own[it.name].scale * is_rounded]
        for it in inputs
    ]
    return np.array(rows, float).ravel()

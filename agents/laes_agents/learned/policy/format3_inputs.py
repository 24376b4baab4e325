"""What a policy of format 3 or 4 sees of a link: whatever the env observes, scaled from data.

An input is one quantity or its logarithm, standardised; or in format 4, whether it has one value.
The quantities are those that mechanisms declare, and a few that are derived from the base model's.
Their formulas are part of the format.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from laes_gym import ConflictGraph
from laes_gym.base.arrays import Floats, Keys
from laes_gym.classes.definition import item_names
from laes_gym.compiled import layout
from laes_gym.compiled.draws import AGENT_DRAW, counter, uniform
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
    "may deliver",
    "highest index",
    "index over the highest",
    "random draw",
)
INDEX, _AGE, _PACKET, _VALUE, _ON, _CYCLE, _PENALTY, _FEW_VALUES, _FEW_TRIES = range(9)
_RIVALS, _BELIEF, _CORRELATION, _OWED, _READY, HIGHEST, _LAG, _DRAW = range(9, len(DERIVED))
_COST_KINDS = ("linear", "quadratic", "function")
_HEAD = 9  # The settings at the start of `env_table`.
INDICATOR = -1.0  # As a knee, it marks an input that is an indicator of one value.
_MOST_INDICATORS = 48  # Of all quantities together.
_MOST_VALUES = 16  # A quantity with more values gets no indicators.
_MOST_CORRELATION = 0.985  # An input that is this like an earlier one adds nothing.


class Input(NamedTuple):
    """(x - centre) / spread, where x is the quantity; with a knee, sign x log(1 + size / knee).

    With the knee `INDICATOR`, it is 1 / spread where the quantity equals the centre, and else 0.
    """

    name: str
    knee: float
    centre: float
    spread: float


def declared(settings: Settings) -> dict[str, Quantity]:
    """The quantities that the env's mechanisms add to its observation, an array item by item."""
    return {
        label: quantity._replace(row=row, size=0)
        for name, quantity in settings.network.rules.quantities.items()
        for label, row in zip(item_names(name, quantity.size), quantity.rows, strict=True)
        if quantity.feature
    }


def links_interact(settings: Settings) -> bool:
    """Whether links that may all send can still harm each other, and so may need to take turns."""
    return any(rule.definition.totals for rule in settings.network.rules)


def needs_memory(settings: Settings) -> bool:
    """Whether the past says more of a link than its counts do."""
    return not (settings.network.channels.independent and settings.network.values.independent)


def env_table(settings: Settings, played: Settings, design: Mapping[str, Any]) -> Floats:
    """What `derived` needs of an env: a few settings, then each link's number of rivals.

    Rows of the state are those of the env that is `played`.
    """
    network = settings.network
    interference = settings.network.interference
    rivals = np.full(network.links, network.links / interference.most_at_once(network.links) - 1)
    if isinstance(interference, ConflictGraph):
        rivals = np.diff(interference.adjacency.indptr)
    ratios = 0 if network.min_delivery is None else declared(played)["min_delivery"].row
    # Where a mechanism alone makes ages cost something, the index still grows with them.
    is_free = "choices" in design and not (settings.age_penalty or network.has_values)
    head = [settings.age_penalty + is_free, _COST_KINDS.index(settings.age_cost.kind)]
    head += [network.has_values, not network.channel_known, design["remembers"], ratios]
    head += [declared(settings)["min_delivery"].scale if ratios else 0]
    head += [bool(design.get("choices")), design.get("takes_turns", False)]
    return np.array([*head, *rivals], float)


@inlined
def quick_log(number: np.float32) -> np.float32:
    """The natural logarithm within 0.006, from the number's bits, so that loops vectorise."""
    rough = np.float32(np.float32(number).view(np.int32)) * np.float32(2.0**-23) - np.float32(127)
    part = rough - np.floor(rough)
    bent: np.float32 = rough + np.float32(0.346) * part * (np.float32(1) - part)
    return bent * np.float32(0.693147)


@kernel
def derived(table: Floats, state: Floats, costs: Floats, keys: Keys, slot: int) -> Floats:
    """Quantities x cells, where a cell is one link in one lane."""
    table, state, costs = borrowed((table, state, costs))
    penalty, cost_kind, has_values, is_hidden, remembers, ratio_row, ratio_scale = table[:7]
    chooses, takes_turns = table[7:_HEAD]
    _, links, lanes = state.shape
    size = links * lanes
    derived_rows = np.zeros((len(DERIVED), size))
    age = cells(state, layout.AGE)
    packet_age = cells(state, layout.PACKET_AGE)
    deliveries = cells(state, layout.DELIVERIES)
    attempts = cells(state, layout.ATTEMPTS)
    value_sum = cells(state, layout.VALUE_SUM)
    on_count = cells(state, layout.ON_COUNT)
    weight = cells(state, layout.AGE_WEIGHT)
    cost_row = cells(state, layout.COST_INDEX)
    for cell in range(size):
        derived_rows[_AGE, cell] = age[cell]
        derived_rows[_PACKET, cell] = packet_age[cell]
    for cell in range(size):
        derived_rows[_VALUE, cell] = has_values * (value_sum[cell] + 1) / (deliveries[cell] + 2)
    for cell in range(size):
        derived_rows[_ON, cell] = (on_count[cell] + 1) / (attempts[cell] + 2)
    for cell in range(size):
        derived_rows[_CYCLE, cell] = (slot + 5) / (deliveries[cell] + 1)
    for cell in range(size):
        derived_rows[_PENALTY, cell] = penalty * weight[cell]
    if has_values:
        for cell in range(size):
            derived_rows[_FEW_VALUES, cell] = 1 / np.sqrt(1 + deliveries[cell])
    if is_hidden:
        for cell in range(size):
            derived_rows[_FEW_TRIES, cell] = 1 / np.sqrt(1 + attempts[cell])
    for link in range(links):
        for lane in range(lanes):
            derived_rows[_RIVALS, link * lanes + lane] = table[_HEAD + link]
    if remembers:
        for cell in range(size):
            link, lane = divmod(cell, lanes)
            derived_rows[_VALUE, cell] = has_values * state[layout.RECENT_VALUE, link, lane]
            derived_rows[_BELIEF, cell] = state[layout.ON_BELIEF, link, lane]
            derived_rows[_CORRELATION, cell] = state[layout.CORRELATION, link, lane]

    # The Whittle index, with the wait for an ON channel taken at its mean.
    index = derived_rows[INDEX]
    p = derived_rows[_ON]
    if cost_kind < 2:
        for cell in range(size):
            z = max(age[cell], 0.5)
            linear = z * ((z - 1) / 2 + 1 / p[cell])
            later = z + 1 / p[cell]
            index[cell] = z * (later * later - (z + 1) * (2 * z + 1) / 6) if cost_kind else linear
    if cost_kind == 2:
        for cell in range(size):
            row = costs[int(cost_row[cell])]
            later = age[cell] + min(1 / p[cell], LOOKAHEAD - 1)
            index[cell] = age[cell] * tabled_cost(row, later) - tabled_sum(row, age[cell])
    for cell in range(size):
        fresh = max(age[cell] - packet_age[cell], 0.5) / max(age[cell], 0.5)
        saved = derived_rows[_PENALTY, cell] * min(max(index[cell] * fresh, 1e-3), 1e300)
        index[cell] = derived_rows[_VALUE, cell] + saved + 1e-30
    if is_hidden:
        for cell in range(size):
            index[cell] *= max(derived_rows[_BELIEF, cell], 1e-3) if remembers else p[cell]
    # With min_delivery, a link's debt raises its index until it is served.
    ratios = cells(state, int(ratio_row))
    if ratio_row:
        for cell in range(size):
            due = as_observed(ratios[cell], ratio_scale) * (slot + 1)
            derived_rows[_OWED, cell] = max(due - deliveries[cell], 0.0)
            index[cell] *= 1 + derived_rows[_OWED, cell]
    channel = cells(state, layout.CHANNEL)
    can_send = cells(state, layout.CAN_SEND)
    if chooses:
        for cell in range(size):
            derived_rows[_READY, cell] = channel[cell] * can_send[cell]
    if takes_turns:
        for lane in range(lanes):
            highest = 1e-300
            place = lane
            for cell in range(lane, size, lanes):
                derived_rows[_DRAW, cell] = uniform(
                    keys[lane] + counter(slot, cell // lanes, AGENT_DRAW)
                )
                ready_index = (
                    index[cell]
                    * channel[cell]
                    * can_send[cell]
                    * (1 + 1e-9 * derived_rows[_DRAW, cell])
                )
                highest, place = (ready_index, cell) if ready_index > highest else (highest, place)
            derived_rows[HIGHEST, place] = 1
            for cell in range(lane, size, lanes):
                derived_rows[_LAG, cell] = min(index[cell] / highest, 1.0)
    return derived_rows


def _transformed(numbers: Floats, knee: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.sign(numbers) * np.log1p(np.abs(numbers) / knee) if knee else numbers


def fitted_inputs(samples: Mapping[str, Floats]) -> list[Input]:
    """The inputs for quantities that were seen to take these values.

    Each is offered as it is and as its logarithm, and one of a few whole values also by an
    indicator for each. What the env observes is always an input. Any other is left out if it never
    varies, or repeats another.
    """
    inputs: list[Input] = []
    columns: list[Floats] = []
    for name, numbers in samples.items():
        numbers = numbers.clip(-1e30, 1e30)
        is_observed = name not in DERIVED
        sizes = np.abs(numbers[numbers != 0])
        knees = [float(np.median(sizes)) / 8] if sizes.size and "[" not in name else []
        in_order_of_preference = (0.0, *knees) if is_observed else (*knees, 0.0)
        for knee in in_order_of_preference:
            column = _transformed(numbers, knee)
            centre = float(column.mean())
            spread = float(column.std())
            is_kept = is_observed and not knee
            if spread <= 1e-9 * abs(centre):
                if is_kept:
                    inputs.append(Input(name, 0.0, centre, abs(centre) or 1.0))
            elif knee or name != DERIVED[INDEX]:
                unit = (column - centre) / spread
                if is_kept or all(
                    abs(unit @ column) / len(column) < _MOST_CORRELATION for column in columns
                ):
                    # A rare value must not lie so far out that it is clipped.
                    inputs.append(
                        Input(name, knee, centre, max(spread, is_kept * np.ptp(column) / 8))
                    )
                    columns.append(unit)
        values = np.unique(numbers)
        count = len(values) + sum(spec.knee == INDICATOR for spec in inputs)
        is_few = 2 < len(values) <= _MOST_VALUES and count <= _MOST_INDICATORS
        if is_observed and is_few and not (values % 1).any():
            inputs += [Input(name, INDICATOR, float(value), 0.5) for value in values]
    return inputs


def input_table(inputs: Sequence[Input], settings: Settings, is_rounded: bool) -> Floats:
    """Five numbers for each input: its source, knee, centre and spread, and its observed scale.

    A source is a place in `DERIVED`, or a row of the state. The scale is 0 where none is applied.
    """
    quantities = declared(settings)
    rows = [
        [DERIVED.index(spec.name), *spec[1:], 0]
        if spec.name in DERIVED
        else [quantities[spec.name].row, *spec[1:], quantities[spec.name].scale * is_rounded]
        for spec in inputs
    ]
    return np.array(rows, float).ravel()

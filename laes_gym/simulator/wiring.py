"""A network, a scheduler and a batch of runs, as the slot's kernels take them."""

from typing import NamedTuple

from laes_gym.base.arrays import Floats, Keys
from laes_gym.compiled.plugs import address
from laes_gym.network.network import Network
from laes_gym.simulator.arrivals import draw_packets, settle_packets
from laes_gym.simulator.memory.keeping import memory_kernel
from laes_gym.simulator.settings import Settings


class Parts(NamedTuple):
    """Each `int` is the address of a kernel, or 0 where the slot has no such stage."""

    draw_channels: int
    channel_table: Floats
    draw_values: int
    move_means: int
    value_table: Floats
    choose: int
    admit: int
    heaviest: int
    interference_table: Floats
    draw_packets: int
    settle_packets: int
    charge: int
    costs: Floats
    remember: int
    channel_known: bool
    gains_change: bool  # Whether the best schedule has to be found anew in each slot.


class Rule(NamedTuple):
    """A scheduler."""

    weigh: int  # 0 if WEIGHT is filled from Python.
    table: Floats
    tame: int  # For weights that may be negative, infinite or NaN; else 0.
    oracle: bool
    random_ties: bool


class Blocks(NamedTuple):
    """Runs. The first axis of each array is the block of lanes."""

    state: Floats
    figures: Floats
    keys: Keys
    notes: Floats


def _gains_change(settings: Settings) -> bool:
    network = settings.network
    always_on = isinstance(network, Network) and bool((network.on_chances == 1).all())
    channels_count = network.channel_known and not (always_on and not network.channels.generator)
    return channels_count or network.values.move is not None or network.arrivals is not None


def wire(settings: Settings, *, regret: bool, memory: bool) -> Parts:
    """A network's parts. Each is compiled when it is first wired."""
    network, cost = settings.network, settings.age_cost
    values, channels, interference = network.values, network.channels, network.interference
    has_arrivals = network.arrivals is not None
    return Parts(
        draw_channels=address(channels.draw, "draw"),
        channel_table=channels.table,
        draw_values=address(values.draw, "draw"),
        move_means=address(values.move, "draw"),
        value_table=values.table,
        choose=address(interference.choose, "choose"),
        admit=address(interference.admit if settings.action == "binary" else None, "choose"),
        heaviest=address(interference.heaviest(), "choose"),
        interference_table=interference.table,
        draw_packets=address(draw_packets if has_arrivals else None, "draw"),
        settle_packets=address(settle_packets if has_arrivals else None, "charge"),
        charge=address(None if settings.cost_is_age else cost.charge, "charge"),
        costs=cost.table,
        remember=address(memory_kernel(network.channel_known) if memory else None, "draw"),
        channel_known=network.channel_known,
        gains_change=regret and _gains_change(settings),
    )

"""The order of a slot's stages. A stage that an env does not need is never compiled.

A step of the default env runs these, where a bare name is in `slot`:

    envs.actions._take_actions              the action becomes the row `sent`
    network.values.steady._draw_bernoulli   each link's packet gets its value
    deliver                                 links that sent and are ON deliver, and all links age
    add_up                                  the run's totals
    split_reward                            each link's part of the reward
    network.channels.on_off._draw           the next slot begins, with new channels
    probe_channels                          the scheduler sees them
    find_best_gain                          the best schedule, from which regret is counted
    envs.columns.write_outputs              the observation and the info
"""

from collections.abc import Iterator, Sequence

from laes_gym.classes.mechanism_hooks import episode_stages, hook_stages
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Stage, address, with_numbers
from laes_gym.network.network import BaseNetwork
from laes_gym.simulator import slot
from laes_gym.simulator.arrivals import draw_packets, settle_packets
from laes_gym.simulator.debts import debt_stages
from laes_gym.simulator.memory.summaries import memory_stage
from laes_gym.simulator.settings import Settings


def may_block(network: BaseNetwork) -> bool:
    """Whether `can_send` is ever 0."""
    return network.arrivals is not None or network.rules.have("can_send")


def ages_jump(network: BaseNetwork) -> bool:
    """Whether an age can do anything but grow by 1 or fall to 1."""
    return network.arrivals is not None or network.rules.assign("age")


def _best_gain_stage(network: BaseNetwork) -> Stage:
    always_on = network.is_always_on and not network.channels.generator
    channels_count = network.channel_known and not always_on
    heaviest = network.interference.heaviest()
    return with_numbers(
        slot.find_best_gain,
        layout.ON if network.channel_known else layout.ON_PROBABILITY,
        may_block(network),
        network.rules.have("success_probability") and network.rules.success_is_steady,
        channels_count or network.values.move is not None or may_block(network),
        address(None if heaviest else network.interference.choose, "choose"),
        address(heaviest, "choose"),
    )


def beginning(
    settings: Settings, draws: list[Stage], *, regret: bool, memory: bool, is_first: bool
) -> Iterator[Stage]:
    """All that comes before the observation. `draws` move the channels and the means."""
    network = settings.network
    if is_first:
        yield from episode_stages(network.rules, settings.debug)
    yield from draws
    if network.arrivals is not None:
        yield Stage(draw_packets)
    if network.channel_known:
        yield Stage(slot.probe_channels)
    yield from hook_stages(network.rules, "before_slot", settings.debug)
    yield from hook_stages(network.rules, "can_send", settings.debug)
    if memory:
        yield memory_stage(network.channel_known)
    if regret and network.has_values:
        yield _best_gain_stage(network)


def choosing(network: BaseNetwork, random_ties: bool) -> Stage:
    """From the links' weights to the heaviest feasible schedule."""
    choose = address(network.interference.choose, "choose")
    return with_numbers(slot.choose_by_weight, random_ties, may_block(network), choose)


def updating(settings: Settings, *, is_lossy: bool, measures: bool) -> Iterator[Stage]:
    """From the outcome of the transmissions to the links' new state."""
    network = settings.network
    if measures and ages_jump(network):
        yield with_numbers(slot.add_peaks, is_lossy)
    yield with_numbers(slot.deliver, is_lossy, measures)
    if not network.channel_known:
        yield Stage(slot.count_attempts)
    if network.arrivals is not None:
        yield Stage(settle_packets)
    yield from hook_stages(network.rules, "after_slot", settings.debug)
    yield from debt_stages(network)


def playing(settings: Settings, deciding: Sequence[Stage], *, measures: bool) -> Iterator[Stage]:
    """All that follows the stages `deciding`. With `measures`, per-link sums are kept."""
    network = settings.network
    rules = settings.network.rules
    if network.values.draw:
        yield Stage(network.values.draw, network.values.table)
    if settings.collisions:
        yield network.interference.collisions()
    if is_lossy := settings.collisions or rules.have("success_probability"):
        yield Stage(slot.start_transmissions)
    yield from hook_stages(rules, "success_probability", settings.debug)
    yield from updating(settings, is_lossy=is_lossy, measures=measures)
    sends_on_links = network.channel_known and any(
        stage.kernel is slot.choose_by_weight for stage in deciding
    )
    if measures and (is_lossy or not sends_on_links):
        yield Stage(slot.add_failures)
    if settings.collisions:
        yield Stage(slot.count_collisions)
    if rules.assign("age") or rules.assign("extra_cost"):
        yield Stage(slot.total_after_mechanisms)
    if measures and rules.sums:
        pairs = ((rules.quantities[name].row, row) for name, row in rules.sums.items())
        yield with_numbers(slot.add_rows, *(row for pair in pairs for row in pair))
    if not settings.cost_is_age:
        yield settings.age_cost.stage()
    yield with_numbers(slot.add_up, settings.cost_is_age)


def splitting_reward(settings: Settings) -> Stage:
    """It follows `playing`, wherever someone reads each link's part of the reward."""
    return with_numbers(slot.split_reward, settings.age_penalty, settings.cost_is_age)

"""What the theory needs of a network."""

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.network.named import NetworkLike, get_network
from laes_gym.network.network import BaseNetwork, Network


class AssumptionError(LaesError):
    """A result does not apply to this network."""


def assume(holds: object, result: str, what: str) -> None:
    if not holds:
        raise AssumptionError(f"{result} assumes {what}, which this network breaks.")


def fixed(source: NetworkLike, result: str) -> Network:
    network = get_network(source)
    if not isinstance(network, Network):
        raise AssumptionError(
            f"{result} assumes one fixed network; give a Network, not a random one."
        )
    return network


def assume_independent_channels(network: BaseNetwork, result: str) -> None:
    assume(network.channels.independent, result, "channels drawn anew in each slot (i.i.d.)")


def assume_independent_values(network: BaseNetwork, result: str) -> None:
    assume(network.values.independent, result, "values drawn anew for each packet (i.i.d.)")


def assume_packets_are_there(network: BaseNetwork, result: str) -> None:
    claim = "that every link has a fresh packet in every slot (no `arrivals`)"
    assume(network.has_fresh_packets, result, claim)


def assume_no_mechanisms(network: BaseNetwork, result: str) -> None:
    assume(not network.mechanisms, result, "the base model, with no mechanisms")


def assume_ages_are_the_state(network: BaseNetwork, result: str) -> None:
    assume_no_mechanisms(network, result)
    assume_independent_channels(network, result)
    assume_independent_values(network, result)
    assume_packets_are_there(network, result)


def assume_all_can_deliver(network: BaseNetwork, result: str) -> None:
    fits = network.interference.room(np.zeros((1, network.links), bool))
    assume(fits.all(), result, "that every link is in some schedule")
    assume(
        network.channels.is_drawn or network.channels.chances.all(),
        result,
        "that every link is sometimes ON",
    )


def assume_long_run(network: BaseNetwork, age_penalty: float, result: str) -> None:
    """What it takes for the ages to be the whole state, and the long-run reward finite."""
    assume_ages_are_the_state(network, result)
    if age_penalty:
        assume_all_can_deliver(network, result)

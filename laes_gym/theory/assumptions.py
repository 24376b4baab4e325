"""What the theory needs of a network."""

import contextlib

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.named import NetworkLike, get_network
from laes_gym.network.network import BaseNetwork, Network
from laes_gym.simulator.settings import Settings


class AssumptionError(LaesError):
    """A result does not apply to this network."""


def assume(holds: object, result: str, what: str) -> None:
    if not holds:
        raise AssumptionError(f"{result} assumes {what}, which this network breaks.")


def fixed(network: NetworkLike, result: str) -> Network:
    found = get_network(network)
    if not isinstance(found, Network):
        raise AssumptionError(
            f"{result} assumes one fixed network; give a Network, not a random one."
        )
    return found


def assume_independent_channels(network: BaseNetwork, result: str) -> None:
    assume(network.channels.independent, result, "channels drawn anew in each slot (i.i.d.)")


def assume_independent_values(network: BaseNetwork, result: str) -> None:
    assume(network.values.independent, result, "values drawn anew for each packet (i.i.d.)")


def assume_packets_are_there(network: BaseNetwork, result: str) -> None:
    is_fresh = network.arrivals is None or (network.arrivals == 1).all()
    assume(is_fresh, result, "that every link has a fresh packet in every slot (no `arrivals`)")


def assume_no_mechanisms(network: BaseNetwork, result: str) -> None:
    assume(not network.mechanisms, result, "the base model, with no mechanisms")


def ages_are_the_state(network: BaseNetwork) -> bool:
    """If so, closed forms and their own kernels are quicker than the solver."""
    with contextlib.suppress(AssumptionError):
        assume_ages_are_the_state(network, "")
        return True
    return False


def assume_ages_are_the_state(network: BaseNetwork, result: str) -> None:
    assume_no_mechanisms(network, result)
    assume_independent_channels(network, result)
    assume_independent_values(network, result)
    assume_packets_are_there(network, result)


def assume_all_can_deliver(network: BaseNetwork, result: str) -> None:
    fits = network.interference.room(np.zeros((1, network.links), bool))
    assume(fits.all(), result, "that every link is in some schedule")
    assume(network.channels.chances.all(), result, "that every link is sometimes ON")


def assume_long_run(network: BaseNetwork, age_penalty: float, result: str) -> None:
    """What it takes for the ages to be the whole state, and the long-run reward finite."""
    assume_ages_are_the_state(network, result)
    if age_penalty:
        assume_all_can_deliver(network, result)


def same_every_run(settings: Settings) -> bool:
    """Whether every episode has the same network, up to the links' order."""
    network = settings.network
    moves_links = settings.shuffle_links and not isinstance(network.interference, AtMost)
    return isinstance(network, Network) and not moves_links

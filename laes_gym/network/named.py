"""The named networks, and the one place where a name, a path or an object becomes a network."""

import os
from pathlib import Path

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.network import BaseNetwork, Network, RandomNetwork
from laes_gym.network.network_file import read_network
from laes_gym.storage.archive import PathLike

NetworkLike = BaseNetwork | PathLike

NAMED: dict[str, BaseNetwork] = {
    "nonfading": Network([0.9, 0.8, 0.5, 0.7, 0.2]),
    "fading": Network(
        values=[0.9, 0.8, 0.4, 0.7, 0.5, 0.6, 0.75, 0.65, 0.5, 0.4],
        channels=[0.8, 0.7, 0.6, 0.9, 0.2, 0.5, 0.8, 0.9, 0.7, 0.85],
        interference=AtMost(2),
    ),
    "random": RandomNetwork(10, AtMost(2)),
}


def get_network(network: NetworkLike) -> BaseNetwork:
    """The network that a name, a file's path or a network object stands for."""
    if isinstance(network, BaseNetwork):
        return network
    if not isinstance(network, str | os.PathLike):
        raise LaesError(
            "network must be a name, a file's path, a Network or a RandomNetwork; "
            f"got {type(network).__name__}."
        )
    if network in NAMED:
        return NAMED[str(network)]
    if Path(network).suffix or os.path.isfile(network):
        return read_network(network)
    raise LaesError(
        f"Unknown network {str(network)!r}. {checks.suggestion(network, NAMED)} "
        "The path of a TOML or CSV file will do too."
    )


def network_label(network: BaseNetwork) -> str:
    """A network's name if it has one, and else a short description."""
    return next((name for name, named in NAMED.items() if named == network), repr(network))

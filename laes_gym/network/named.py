"""The named networks, and the one place where a name, a path or an object becomes a network."""

import functools
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from laes_gym.base import checks
from laes_gym.base.errors import LaesError
from laes_gym.classes.stored import mechanism_from
from laes_gym.network.constraints import Constraint
from laes_gym.network.interference.at_most import AtMost
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.network import BaseNetwork, Network
from laes_gym.network.part import part_from
from laes_gym.network.random_network import RandomNetwork
from laes_gym.storage.archive import PathLike, refusing_damage

NetworkLike = BaseNetwork | PathLike

_BURSTS = (0.5, 0.95)


def _ten_links(**changes: Any) -> BaseNetwork:
    return RandomNetwork(10, AtMost(2), **changes)


def _from_file(name: str) -> BaseNetwork:
    from laes_gym.network.network_file import read_mechanisms

    return _ten_links(
        mechanisms=read_mechanisms(Path(__file__).with_name("tasks") / f"{name}.toml")
    )


def _on_graph(name: str) -> BaseNetwork:
    return RandomNetwork(30, ConflictGraph.read(Path(__file__).with_name("graphs") / f"{name}.col"))


# Each is built when it is first asked for, so that importing the package stays quick.
NAMED: dict[str, Callable[[], BaseNetwork]] = {
    "nonfading": lambda: Network([0.9, 0.8, 0.5, 0.7, 0.2]),
    "fading": lambda: Network(
        values=[0.9, 0.8, 0.4, 0.7, 0.5, 0.6, 0.75, 0.65, 0.5, 0.4],
        channels=[0.8, 0.7, 0.6, 0.9, 0.2, 0.5, 0.8, 0.9, 0.7, 0.85],
        interference=AtMost(2),
    ),
    "random": _ten_links,
    "large": lambda: RandomNetwork(100, AtMost(10)),
    "hidden": lambda: _ten_links(channel_known=False),
    "bursty": lambda: _ten_links(correlation=_BURSTS),
    "blind": lambda: _ten_links(channel_known=False, correlation=_BURSTS),
    "drifting": lambda: _ten_links(drift=0.004),
    "weighted": lambda: _ten_links(age_weights=(0.25, 4)),
    "sporadic": lambda: _ten_links(arrivals=(0.1, 0.6)),
    "mesh": lambda: _on_graph("mesh"),
    "hubs": lambda: _on_graph("hubs"),
    **{name: functools.partial(_from_file, name) for name in ("harvest", "wakeup")},
    "age": lambda: _ten_links(values=False, channel_known=False, age_weights=(0.25, 4)),
}


@functools.cache
def _named(name: str) -> BaseNetwork:
    return NAMED[name]()


def get_network(
    network: NetworkLike,
    *,
    columns: Mapping[str, object] | None = None,
    encoding: str | None = None,
) -> BaseNetwork:
    """The network that a name, a file or a network object stands for.

    Args:
        network: A built-in name, the path of a TOML file, a table of links (a path or a
            DataFrame), or a network.
        columns: For a table of links, roles and their columns.
        encoding: For a file that is not Unicode.

    Returns:
        A `Network` or a `RandomNetwork`.

    Example:
        >>> laes_gym.get_network("fading")
        Network(10 links, AtMost(2))
    """
    if isinstance(network, Mapping) and network.get("kind") in ("fixed", "random"):
        with refusing_damage("This env spec's network"):
            return network_from(network)  # From the JSON of an env's spec.
    if isinstance(network, BaseNetwork):
        return network
    if isinstance(network, str) and network in NAMED:
        return _named(network)

    from laes_gym.files.table import Source
    from laes_gym.files.text import is_frame
    from laes_gym.network.network_file import read_network

    if is_frame(network):
        return read_network(Source(network, None, columns))
    if not isinstance(network, str | os.PathLike):
        raise LaesError(
            "network must be a name, a file's path, a Network or a RandomNetwork; "
            f"got {type(network).__name__}."
        )
    if Path(network).suffix or os.path.isfile(network):
        return read_network(Source(network, None, columns, encoding))
    if network == "urgent":
        raise LaesError(
            "The task LAES-Urgent-v0 has a cost and a penalty of its own: use that id. "
            'Its network alone is named "weighted".'
        )
    raise LaesError(
        f"Unknown network {str(network)!r}. {checks.suggestion(network, NAMED)} "
        "The path of a TOML or CSV file will do too."
    )


def network_label(network: BaseNetwork) -> str:
    """A network's name if it has one, and else a short description."""
    return next((name for name in NAMED if _named(name) == network), repr(network))


def network_from(document: Mapping[str, Any]) -> BaseNetwork:
    """The network that its `to_dict()` described."""
    arguments: dict[str, Any] = {
        key: part_from(value) if isinstance(value, Mapping) else value
        for key, value in document.items()
    }
    arguments["mechanisms"] = list(map(mechanism_from, document.get("mechanisms", ())))
    arguments["constraints"] = [Constraint(**fields) for fields in document.get("constraints", ())]
    kinds: dict[str, type[BaseNetwork]] = {"fixed": Network, "random": RandomNetwork}
    with warnings.catch_warnings(action="ignore"):  # They were given when it was first built.
        return kinds[arguments.pop("kind")](**arguments)

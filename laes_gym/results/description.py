"""What was read of a network, for a user to check."""

import logging
import logging.handlers
import sys
import warnings
from collections.abc import Sequence

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.files.text import NOTES
from laes_gym.network.channels.trace import Trace
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.named import NetworkLike, get_network
from laes_gym.network.network import BaseNetwork, Network
from laes_gym.network.random_network import RandomNetwork
from laes_gym.network.values.trace import ValueTrace
from laes_gym.results.text_table import TextTable

_MOST_NEIGHBOURS = 6
_MOST_NOTES = 40


def read_with_notes(source: NetworkLike, encoding: str | None) -> tuple[BaseNetwork, list[str]]:
    """The network, and all that its readers had to say: warnings first."""
    kept = logging.handlers.BufferingHandler(sys.maxsize)
    level = NOTES.level
    NOTES.addHandler(kept)
    NOTES.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            network = get_network(source, encoding=encoding)
    finally:
        NOTES.removeHandler(kept)
        NOTES.setLevel(level)
    warned = [f"Warning: {warning.message}" for warning in caught or ()]
    return network, warned + [record.getMessage() for record in kept.buffer]


def _numbers(network: Network) -> dict[str, list[str]]:
    columns: dict[str, Floats | None] = {
        "mean value": network.means if network.has_values else None,
        "ON probability": network.on_chances,
        "burstiness": network.channels.correlations(),
        "age weight": network.age_weights,
        "arrival probability": network.arrivals,
        "min delivery": network.min_delivery,
        "initial age": network.initial_ages,
    }
    return {
        title: ["-" if np.isnan(number) else f"{number:z.3f}" for number in numbers]
        for title, numbers in columns.items()
        if numbers is not None
    }


def _ranges(network: RandomNetwork) -> str:
    ranges = {
        "mean values": (network.LEAST_MEAN, 1) if network.has_values else None,
        "ON probabilities": (network.LEAST_CHANCE, 1),
        "burstiness": network.correlation,
        "age weights": network.age_weights,
        "arrival probabilities": network.arrivals,
    }
    drawn = [
        f"{name} from {ends[0]:g} to {ends[1]:g}"
        for name, ends in ranges.items()
        if ends is not None
    ]
    return f"Each episode draws {', '.join(drawn)}."


def _conflicts(graph: ConflictGraph, names: Sequence[str]) -> list[str]:
    def shown(others: Sequence[int]) -> str:
        first = [names[other] for other in others[: _MOST_NEIGHBOURS + 1]]
        return f"{len(others)}: {checks.listed(first, _MOST_NEIGHBOURS)}" if first else "0"

    return list(map(shown, graph.adjacency.tolil().rows))


def _facts(network: BaseNetwork) -> list[str]:
    values = network.values
    channels = network.channels
    facts = [_ranges(network)] if isinstance(network, RandomNetwork) else []
    facts += [] if network.has_values else ["Packets have no value, so only age counts."]
    facts += [f"Mechanism: {mechanism!r}." for mechanism in network.mechanisms]
    facts += [f"Limit: {constraint!r}." for constraint in network.constraints]
    if isinstance(values, ValueTrace):
        facts.append(f"Values: a trace of {len(values.values):,} slots.")
    if drift := getattr(values, "chance", None):
        facts.append(f"After each slot, a link's mean is drawn anew with probability {drift:g}.")
    if isinstance(channels, Trace):
        slots = len(channels.on)
        on = channels.on.sum()
        facts.append(f"Channels: a trace of {slots:,} slots, with {on:,} ON cells.")
    facts.append("Burstiness is P(ON after ON) - P(ON after OFF): 0 for a channel with no memory.")
    if not network.channel_known:
        facts.append("Channels are hidden until their link is tried.")
    if network.interference.exact:
        return [*facts, "Schedules are exact."]
    return [*facts, "Schedules are approximate: a connected part has over 64 links."]


def description(network: BaseNetwork, notes: Sequence[str]) -> TextTable:
    columns = {"link": list(network.names)}
    if isinstance(network, Network):
        columns |= _numbers(network)
    if isinstance(network.interference, ConflictGraph):
        columns["conflicts"] = _conflicts(network.interference, network.names)
    listed = [f"- {note}" for note in notes[:_MOST_NOTES]]
    if notes[_MOST_NOTES:]:
        listed.append(f"- and {len(notes) - _MOST_NOTES:,} more.")
    closing = [*_facts(network), *(["", "In reading:", *listed] if notes else [])]
    heading = f"{network.links:,} links, {network.interference!r}"
    return TextTable(heading, list(columns), list(zip(*columns.values(), strict=True)), closing)

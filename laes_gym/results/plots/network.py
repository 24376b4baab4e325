"""A network's conflict graph, and its channels slot by slot."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from laes_gym.base.arrays import Floats
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.layout import ON
from laes_gym.network.channels.trace import Trace
from laes_gym.network.interference.conflict_graph import ConflictGraph
from laes_gym.network.network import BaseNetwork
from laes_gym.plotting import style
from laes_gym.simulator.settings import Settings
from laes_gym.simulator.simulator import Simulator

_MOST_NAMES = 60  # With more links, names would overlap.
_MOST_EDGES = 20_000
_MOST_COLUMNS = 1000
_SAMPLE_SLOTS = 200
_EARTH_METRES = 6.3e6


def _places(graph: ConflictGraph, links: int) -> tuple[Floats, tuple[str, ...]]:
    """Where to draw each link, and what the axes then mean."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if graph.positions is None:
        turns = np.argsort(reverse_cuthill_mckee(graph.adjacency)) * 2 * np.pi / links
        return np.column_stack([np.cos(turns), np.sin(turns)]), ()
    centre = graph.positions.mean(axis=0)
    if len(centre) == 2 or not 1 < np.linalg.norm(centre) / _EARTH_METRES < 1.02:
        return graph.positions[:, :2], ("x position", "y position")
    east = np.cross([0, 0, 1], centre)
    axes = np.column_stack([east, np.cross(centre, east)])
    return (graph.positions - centre) @ (axes / np.linalg.norm(axes, axis=0)), (
        "east (m)",
        "north (m)",
    )


def _graph(axes: Axes, graph: ConflictGraph, names: tuple[str, ...]) -> None:
    places, meaning = _places(graph, len(names))
    step = 1 + len(graph.edges) // _MOST_EDGES
    is_small = len(names) <= _MOST_NAMES
    lines = list(places[graph.edges[::step]])
    axes.add_collection(LineCollection(lines, color="#999999", lw=0.7 if is_small else 0.15))
    axes.plot(*places.T, ls="", **style.point(1, marker="o", markersize=5 if is_small else 1.5))
    for name, (x, y) in zip(names if is_small else (), places, strict=False):
        label = style.shortened(name, 16)
        axes.annotate(label, (x, y), (3, 3), textcoords="offset points", fontsize=7)
    axes.set(
        aspect="equal",
        adjustable="datalim",
        **dict(zip(("xlabel", "ylabel"), meaning, strict=False)),
    )
    axes.set_title(f"one conflict in {step} is drawn" if step > 1 else "")
    axes.grid(False)
    if not meaning:
        axes.set_axis_off()


def _sample(network: BaseNetwork) -> Floats:
    simulator = Simulator(Settings(network, _SAMPLE_SLOTS), 1, regret=False)
    on = []
    simulator.reset(run_keys(0, 0))
    idling = simulator.pipeline()
    for _ in range(_SAMPLE_SLOTS):
        on.append(simulator.row(ON)[0])
        simulator.play(idling)
    return np.array(on)


def _channels(axes: Axes, network: BaseNetwork) -> None:
    on = network.channels.on if isinstance(network.channels, Trace) else _sample(network)
    step = -(-len(on) // _MOST_COLUMNS)
    shares = np.array([on[first : first + step].mean(axis=0) for first in range(0, len(on), step)])
    colours = LinearSegmentedColormap.from_list("", ["white", style.colour(1)])
    extent = (0, step * len(shares), network.links - 0.5, -0.5)
    axes.imshow(shares.T, colours, aspect="auto", interpolation="nearest", extent=extent).set_clim(
        0, 1
    )
    shown = range(0, network.links, -(-network.links // (_MOST_NAMES // 2)))
    axes.set_yticks(shown, [style.shortened(network.names[link], 24) for link in shown], fontsize=7)
    axes.set_xlabel("slot" if step == 1 else f"slot (each column is the mean of {step:,})")
    axes.grid(False)


def drawings(network: BaseNetwork) -> dict[str, style.Drawing]:
    kind = "The trace" if isinstance(network.channels, Trace) else "A sample of the channels"
    pictures = {
        "trace": style.drawing(f"{kind}: ON is blue", functools.partial(_channels, network=network))
    }
    if isinstance(graph := network.interference, ConflictGraph):
        title = f"{network.links:,} links, {len(graph.edges):,} conflicts"
        pictures["graph"] = style.drawing(
            title, functools.partial(_graph, graph=graph, names=network.names)
        )
    return pictures

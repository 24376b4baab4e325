"""The picture of one solved link: what it does over two quantities, or its index over one."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.theory.mdp.matrices import MDP

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_STATES_FOR_WHITTLE = 20_000
"""With more, Whittle indices take too long to find unasked."""


class Decisions(NamedTuple):
    """For each state: the Lagrangian index, the best action that idles, and the best that sends."""

    index: Floats  # type: ignore[assignment]
    idling: Ints
    sending: Ints


class LinkPolicyView(NamedTuple):
    name: str
    mdp: MDP
    decisions: Decisions
    shares: Floats
    price: float


def _shown_states(view: LinkPolicyView, axes: list[str], fixed: Mapping[str, ArrayLike]) -> Ints:
    """One state for each point: one that can send, and of those the one that is met most."""
    mdp = view.mdp
    order = np.lexsort([-view.shares.round(15), ~mdp.is_ready])
    order = order[mdp.matching(fixed)[order]]
    points = np.column_stack([mdp.states[name][order] for name in axes])
    states: Ints = order[np.unique(points, axis=0, return_index=True)[1]]
    if "age" in axes and "age" not in fixed:  # Near its cap, an age is that of the capped link.
        ages = mdp.states["age"]
        usual = np.searchsorted(np.cumsum(np.bincount(ages, view.shares)), 0.995)
        oldest = max(min(max(1.25 * usual, 12), 0.6 * mdp.caps["age"]), ages[states].min())
        states = states[ages[states] <= oldest]
    return states


def _title(view: LinkPolicyView, states: Ints, axes: list[str]) -> str:
    """Such as "link 0; channel ON; charge = 3; most usual last channel"."""
    parts = [f"link {view.name}"]
    varying = []
    is_ready = view.mdp.is_ready[states]
    for name, column in view.mdp.states.items():
        values = column[states[is_ready] if is_ready.any() else states]
        if name in (*axes, "can_send"):
            continue
        if column.ndim > 1 or (values != values[0]).any():
            varying.append(name)
        elif name in ("channel", "last_channel"):
            parts.append(f"{name} {'ON' if values[0] else 'OFF'}")
        else:
            parts.append(f"{name} = {values[0]:g}")
    if varying:
        parts.append(f"most usual {', '.join(varying)}")
    return "; ".join(parts).replace("_", " ") if len(parts) > 1 else parts[0]


def plot_link(
    view: LinkPolicyView, x: str, y: str | None, fixed: Mapping[str, ArrayLike], ax: "Axes | None"
) -> "Axes | Figure":
    from laes_gym.plotting import policy, style

    mdp = view.mdp
    axes = [x] if y is None else [x, y]
    for name in axes:
        checks.one_of("quantity", name, [name for name in mdp.states if name in mdp.names])
    if x == y or not mdp.matching(fixed).any():
        raise LaesError(f"No states have {fixed} and differ in both {x} and {y}. Check them.")
    states = _shown_states(view, axes, fixed)
    coordinates = [(name, mdp.states[name][states]) for name in axes]
    index, idling, sending = view.decisions
    actions = np.where(index > view.price, sending, idling)[states]
    labels = [
        policy.action_label(mdp.actions[action], is_ready)
        for action, is_ready in zip(actions, mdp.is_ready[states], strict=True)
    ]
    if y is None:
        lines = {"Lagrangian index": index[states]}
        if len(mdp.values) <= MOST_STATES_FOR_WHITTLE and mdp.whittle is not None:
            lines = {"Whittle index": mdp.whittle[states], **lines}
        has_choices = len(mdp.actions) > 2
        draw = functools.partial(
            policy.draw_indices,
            x=coordinates[0],
            lines=lines,
            price=view.price,
            labels=labels if has_choices else [],
        )
    else:
        draw = functools.partial(
            policy.draw_actions, x=coordinates[0], y=coordinates[1], labels=labels
        )

    def draw_with_title(target: "Axes") -> None:
        draw(target)
        target.set_title(_title(view, states, axes), wrap=True)

    picture: Axes | Figure = style.single_chart("policy", draw_with_title, ax)
    return picture

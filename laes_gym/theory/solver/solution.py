"""`theory.solve`, and the solution that it gives."""

import functools
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.base.terminal import progress_bar
from laes_gym.classes.declarations import Uniform
from laes_gym.compiled.draws import run_keys
from laes_gym.network.interference.at_most import AtMost
from laes_gym.simulator.settings import Settings, settings_of
from laes_gym.theory.assumptions import same_every_run
from laes_gym.theory.solver.mdp import LinkMDP
from laes_gym.theory.solver.outcomes import UnsolvableError
from laes_gym.theory.solver.policies import best_policy
from laes_gym.theory.solver.reader import Reader
from laes_gym.theory.solver.relaxed import Relaxed, relax

_QUICK_TEST, _MOST_LINES = 20_000, 12  # States, over all distinct links.


def is_one_network(settings: Settings) -> bool:
    """Whether every episode has the same links, with the same parameters."""
    definitions = [rule.definition for rule in settings.network.rules]
    values = [it.value for own in definitions for it in own.parameters.values()]
    values += [it for own in definitions for it in own.starts.values()]  # type: ignore[misc]
    return same_every_run(settings) and not any(isinstance(it, Uniform) for it in values)


def may_waste(settings: Settings) -> bool:
    """Whether an action can send on a channel that is seen to be OFF."""
    return settings.action in ("discrete", "binary")


def relax_env(
    settings: Settings, is_wasteful: bool, most_states: float = np.inf
) -> tuple[Reader, Relaxed]:
    reader, network = Reader(settings, most_states), settings.network
    if not is_one_network(settings):
        raise UnsolvableError(
            "The solver needs one fixed network, and this env has another in each episode. Give "
            "it a Network whose parameters are numbers, and shuffle links only under AtMost"
        )
    limits = network.interference.limits(network.links)
    with progress_bar("Solving", None) as reader.advance:
        found = reader.patiently(
            lambda: relax(reader, reader.links(run_keys(0, 0)), limits, is_wasteful)
        )
    return reader, found


class Solution:
    """What `theory.solve` gives. Printed, it is a short summary."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.reader, relaxed = relax_env(settings, may_waste(settings))
        self._groups = relaxed.by_link()
        self.bound: float = relaxed.bound
        """No scheduler earns more per slot in the long run. For one link it is the optimum."""
        self.prices: Floats = np.array([group.price for group in self._groups])
        """What each link pays for a transmission."""
        self.links: list[LinkMDP] = [group.mdp for group in self._groups]
        """Each link's MDP. Equal links share one."""

    @property
    def price(self) -> Any:
        """The price of a transmission: one number under `AtMost`, and else one for each link."""
        is_one = isinstance(self.settings.network.interference, AtMost)
        return float(self.prices[0]) if is_one else self.prices

    @property
    def caps(self) -> dict[str, int]:
        """The highest cap of each quantity that reaches its cap on some link."""
        found: dict[str, int] = {}
        for link in self._distinct():
            for name, cap in link.caps.items():
                if np.abs(link.values[:, link.names.index(name)]).max() >= cap:
                    found[name] = max(cap, found.get(name, 0))
        return found

    def _distinct(self) -> dict[LinkMDP, list[int]]:
        found: dict[LinkMDP, list[int]] = {}
        for number, link in enumerate(self.links):
            found.setdefault(link, []).append(number)
        return found

    def decisions(self, link: int) -> tuple[Floats, Any, Any]:
        """For each state, the Lagrangian index, and the best actions that idle and that send."""
        group = self._groups[link]
        process, half = group.mdp.process, len(group.mdp.actions) // 2
        policy = best_policy(process, group.price, None if group.is_wasteful else group.policy)
        idling, sending = np.split(policy.worth(process, group.price), 2)
        index = np.where(
            group.mdp.is_ready, group.price + sending.max(axis=0) - idling.max(axis=0), np.nan
        )
        return index, idling.argmax(axis=0), half + sending.argmax(axis=0)

    def __repr__(self) -> str:
        network, distinct = self.settings.network, self._distinct()
        low, high = self.prices.min(), self.prices.max()
        price = f"a price of {low:.4g}" if low == high else f"prices from {low:.4g} to {high:.4g}"
        caps = ", ".join(f"{name} {cap:,}" for name, cap in self.caps.items())
        lines = [
            f"The long-run reward is at most {self.bound:.5g}, at {price} per transmission.",
            f"A link's state: {', '.join(self.links[0].states)}. Caps: {caps or 'none'}.",
        ]
        shown = list(distinct.items())[:_MOST_LINES]
        is_quick = sum(len(link.values) for link, _ in shown) <= _QUICK_TEST
        for link, numbers in shown:
            verdict = "ask for .indexable, which takes a while"
            if is_quick or "whittle" in vars(link):
                verdict = "indexable" if link.indexable else "not indexable"
            names = checks.listed([network.names[it] for it in numbers], 5)
            lines.append(
                f"- link{'s' * (len(numbers) > 1)} {names}: {len(link.values):,} states, {verdict}"
            )
        lines += [f"- and {len(distinct) - len(shown):,} more kinds of link"] * (
            len(distinct) > len(shown)
        )
        hidden = {name for name, it in network.rules.states.items() if not it.observed} | {"on"}
        notes = {
            "Hidden states count as known.": hidden & set(self.links[0].states),
            "The constraints of min_delivery are ignored.": network.min_delivery is not None,
        }
        return "\n".join([*lines, *(note for note, applies in notes.items() if applies)])

    def plot(
        self, x: str, y: str | None = None, link: int = 0, ax: Any = None, **fixed: Any
    ) -> Any:
        """Draw where a link sends at its price, and what it chooses. Without `y`, draw its index.

        Args:
            x: A quantity of the link's state, such as "age".
            y: Another, such as "charge".
            link: The link's number.
            ax: Matplotlib axes to draw on.
            fixed: Values of the other quantities. Default: the most usual with which it can send.

        Returns:
            `ax` if it was given, or the figure.
        """
        from laes_gym.plotting import policy, style

        mdp = self.links[checks.whole("link", link, 0, len(self.links) - 1)]
        axes = {name: mdp.states.get(name) for name in (x, y) if name is not None}
        for name in axes:
            checks.one_of("quantity", name, [it for it in mdp.states if it in mdp.names])
        if x == y or not (matching := mdp.matching(fixed)).any():
            raise LaesError(f"No states have {fixed} and differ in both {x} and {y}. Check them.")
        shares = self._groups[link].policy.shares  # type: ignore[union-attr]
        # One state for each point: one that can send, and then the one that is met most.
        order = np.lexsort([-shares.round(15), ~mdp.is_ready])
        order = order[matching[order]]
        points = np.column_stack(list(axes.values()))[order]  # type: ignore[arg-type]
        states = order[np.unique(points, axis=0, return_index=True)[1]]
        if "age" in axes and "age" not in fixed:  # Near its cap, an age is that of the capped link.
            usual = np.searchsorted(np.cumsum(np.bincount(mdp.states["age"], shares)), 0.995)
            oldest = min(max(1.25 * usual, 12), 0.6 * mdp.caps["age"])
            states = states[mdp.states["age"][states] <= oldest]
        index, idling, sending = self.decisions(link)
        named = [(name, mdp.states[name][states]) for name in axes]
        if y is None:
            lines = {"Lagrangian index": index[states]}
            if len(mdp.values) <= _QUICK_TEST and mdp.whittle is not None:
                lines = {"Whittle index": mdp.whittle[states], **lines}
            draw = functools.partial(
                policy.draw_indices, x=named[0], lines=lines, price=self.prices[link]
            )
        else:
            actions = np.where(index > self.prices[link], sending, idling)[states]
            labels = [
                policy.action_label(mdp.actions[it], can)
                for it, can in zip(actions, mdp.is_ready[states], strict=True)
            ]
            draw = functools.partial(policy.draw_actions, x=named[0], y=named[1], labels=labels)
        return style.single_chart("policy", draw, ax)


def solve(env: Any) -> Solution:
    """Read each link's Markov decision process off the env's mechanisms, and solve it.

    Args:
        env: An env with one fixed network, whose links have finitely many states once ages and
            counters are capped.

    Returns:
        The `bound` on the long-run reward, the `price` of a transmission, and the `links`, each
        with its MDP and its Whittle indices. It has `plot`.

    Example:
        >>> battery = laes_gym.Battery(capacity=4, harvest=0.15)
        >>> network = laes_gym.Network(channels=[0.8], channel_known=False, mechanisms=[battery])
        >>> solution = laes_gym.theory.solve(gym.make("LAES-v0", network=network, age_penalty=0.1))
        >>> link = solution.links[0]
        >>> round(float(link.whittle[link.find(age=10, charge=3)]), 2)
        3.46
    """
    return Solution(settings_of(env))

"""A link's MDP as it was read, with all that is known of its caps."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial import polynomial

from laes_gym.base.arrays import Bools, Floats, Ints
from laes_gym.simulator.age_cost import AgeCost
from laes_gym.theory.mdp.arm import TRANSMISSIONS, Arm, reachable
from laes_gym.theory.mdp.lower_value import CappedArm, Tail
from laes_gym.theory.mdp.matrices import MDP
from laes_gym.theory.reading.search import StateGraph, Transitions
from laes_gym.theory.reading.slots import CappedSlots


@dataclasses.dataclass(frozen=True)
class _MissingCost:
    """For the k-th slot in a row at a cap, where no excess grows by more than `jump` in a slot."""

    cost: AgeCost
    weight: float
    age_cap: int
    jump: float
    hook_rise: tuple[float, ...]

    def __call__(self, slots: Floats) -> Floats:
        missing = np.asarray(polynomial.polyval(self.jump * slots, self.hook_rise), float)
        if self.weight:
            with np.errstate(over="ignore"):
                missing += self.weight * self.cost.rise_beyond(
                    self.age_cap, self.jump * (slots + 1)
                )
        return missing


def _pruned(graph: StateGraph) -> StateGraph:
    """Only the states that the start can reach, in the order of their values."""
    from scipy import sparse

    size = len(graph.states)
    cases = graph.transitions
    edges = sparse.csr_array((cases.chances, (cases.sources, cases.targets)), shape=(size, size))
    kept = reachable(edges, graph.start)
    kept = kept[np.lexsort(graph.states[kept].T[::-1])]
    numbers = np.full(size, -1)
    numbers[kept] = np.arange(len(kept))
    is_kept = numbers[cases.sources] >= 0
    cases = Transitions._make(column[is_kept] for column in cases)
    cases = cases._replace(sources=numbers[cases.sources], targets=numbers[cases.targets])
    return StateGraph(graph.states[kept], graph.start[kept], graph.start_doubts, cases)


def _arm_of(graph: StateGraph, sends: Ints, cost_names: Sequence[str]) -> tuple[Arm, Ints]:
    """The arm in which any action is allowed, and the real action of each of its own.

    The ends of an interval of probability are further actions, after the real ones.
    """
    from scipy import sparse

    size = len(graph.states)
    cases = graph.transitions
    # Each pair of ends and a real action that occurs is one action of the arm.
    pair_of_case = cases.ends.astype(int) * len(sends) + cases.actions
    occurs = np.bincount(pair_of_case) > 0
    action_of_pair = occurs.cumsum() - 1
    played = np.flatnonzero(occurs) % len(sends)
    rows = action_of_pair[pair_of_case] * size + cases.sources
    shape = (len(played), size)
    transitions = sparse.csr_array(
        (cases.chances, (rows, cases.targets)), shape=(len(played) * size, size)
    )
    transitions.sum_duplicates()  # SciPy 1.13.0 leaves them.

    def expected(by_case: Floats) -> Floats:
        sums = np.bincount(rows, cases.chances * by_case, transitions.shape[0])
        return sums.astype(float).reshape(shape)

    has_row = np.diff(transitions.indptr).reshape(shape) > 0
    costs = {TRANSMISSIONS: np.outer(sends[played], np.ones(size))}
    costs |= dict(zip(cost_names, map(expected, cases.costs.T), strict=True))
    return Arm(transitions, expected(cases.rewards), costs, has_row, graph.start), played


class LinkMDP(MDP):
    """A state is what the link has as the scheduler decides.

    Where the link cannot send, or is seen to be OFF, an action that sends does what idling does.
    """

    def __init__(self, graph: StateGraph, capped: CappedSlots, link: Floats) -> None:
        graph = _pruned(graph)
        slots = capped.slots
        sends = np.array([action["sent"] for action in slots.actions])
        arm, self._played = _arm_of(graph, sends, slots.costs)
        columns = dict(zip(slots.variables, graph.states.T, strict=True))
        has_packet = columns.get("can_send", columns.get("waiting", np.ones(arm.size))) > 0
        is_ready = has_packet & (columns.get("channel", 1) > 0)
        idles = ~arm.sends[:, None]
        # A discrete or binary action may send on an OFF channel, which a mechanism can reward.
        self._wasteful = dataclasses.replace(arm, allowed=arm.allowed & (idles | has_packet))
        arm = dataclasses.replace(arm, allowed=arm.allowed & (idles | is_ready))
        self._describe(arm, slots.actions, slots.variables, graph.states, capped.effects.caps)

        self.shown_hidden = slots.shown_hidden
        """The hidden quantities that are part of its state, as text."""
        numbers = np.union1d(
            graph.start_doubts, np.flatnonzero(np.bincount(graph.transitions.doubts))
        )
        self.doubts = [slots.known.doubts[number - 1] for number in numbers if number]
        """Why it may not be optimistic. With none, no policy earns more in the true model."""
        self.probability_sources = set(capped.effects.probability_sources)
        """The quantities at whose cap a probability is an interval."""
        self.costly_quantities = capped.effects.costly_quantities(bool(slots.settings.age_penalty))
        """Those at whose cap it may charge too little."""
        self._tails = self._tails_of(graph, capped, link)

    def _tails_of(self, graph: StateGraph, capped: CappedSlots, link: Floats) -> list[Tail] | None:
        names = self.costly_quantities
        hook_rise = capped.effects.cost_rise(names)
        if hook_rise is None:
            return None
        at_cap = np.zeros(len(self.values), bool)
        for name in names:
            at_cap |= self.at_cap(name)
        at_cap[graph.transitions.sources[graph.transitions.has_capped_cost]] = True
        settings = capped.slots.settings
        columns = capped.slots.columns
        missing_cost = _MissingCost(
            settings.age_cost.parts[int(link[columns["cost_index"]])],
            settings.age_penalty * link[columns["exact_age_weight"]],
            self.caps["age"],
            max((capped.effects.overshoots[name] for name in names), default=0.0),
            hook_rise,
        )
        # A limited quantity is beyond its cap by one jump more with each slot.
        excess = dataclasses.replace(missing_cost, weight=0.0, hook_rise=(missing_cost.jump, 1.0))
        tails = [Tail(at_cap, excess, cost) for cost in capped.effects.limited]
        return [Tail(at_cap, missing_cost), *tails] if at_cap.any() else []

    @property
    def has_lower_value(self) -> bool:
        """Whether the costs beyond its caps are known to be bounded by its tails."""
        return self._tails is not None

    def capped_arm(self, may_waste: bool) -> CappedArm:
        arm = self._wasteful if may_waste else self._arm
        return CappedArm(arm, self._played, self._tails or [])

    @functools.cached_property
    def _sizes(self) -> Mapping[str, Floats]:
        return dict(zip(self.names, np.abs(self.values.T), strict=True))

    def at_cap(self, name: str) -> Bools:
        return self._sizes[name] >= self.caps[name]

    def value_count(self, name: str) -> int:
        return len(np.unique(self._sizes[name]))

    def doubled_cap(self, name: str) -> int:
        """The cap at which the quantity's range is twice as wide."""
        cap = self.caps[name]
        is_age = name in ("age", "packet_age", "since_seen")
        return 2 * cap if is_age else cap + max(cap - int(self._sizes[name].min()), 16)

"""What the solver found, as compiled weights."""

from collections.abc import Iterator, Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.compiled.dispatch import Block, Kernel, Stage
from laes_gym.compiled.kernels import inlined, stage
from laes_gym.compiled.layout import AGE, ORIGIN, SENT, WEIGHT, cells
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.scheduling.state_lookup import STATE, StateLookup
from laes_gym.scheduling.weighers import Weigher
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.matrices import MDP
from laes_gym.theory.solver.optimum import JointOptimum
from laes_gym.theory.solver.plots import Decisions
from laes_gym.theory.solver.solution import Solution

LARGEST_INDEX = 1e100  # Stands for infinity, so that sums of weights stay finite.


@stage
def _choose_options(table: Floats, block: Block) -> None:
    """Each link makes the choices that its state has for sending, or those for idling."""
    rows = ints(table, 0)
    options = floats(table, 1)
    number = cells(block.state, rows[0] + STATE)
    sent = cells(block.state, SENT)
    choice_count = len(rows) - 1
    for choice in range(choice_count):
        made = cells(block.state, rows[1 + choice])
        for cell in range(len(made)):
            made[cell] = options[np.uint64((2 * number[cell] + sent[cell]) * choice_count + choice)]


class SolvedWeigher(Weigher):
    """A subclass sets `kernel`, `table`, and the choices in `_options`: [number, sent, choice]."""

    kernel: Kernel
    _options: Floats

    def __init__(self, settings: Settings, lookup: StateLookup) -> None:
        self._lookup = lookup
        self._choice_rows = list(settings.network.rules.choice_rows.values())
        self.is_sequential = lookup.tracks_channel

    def rows(self, settings: Settings) -> int:
        return self._lookup.row_count

    def secret_rows(self, settings: Settings) -> list[int]:
        return self._lookup.secret_rows

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        yield from self._lookup.stages()
        yield Stage(self.kernel, self.table)

    def after_choosing(self, settings: Settings) -> Iterator[Stage]:
        if self._choice_rows:
            rows = np.array([self._lookup.first_row, *self._choice_rows])
            yield Stage(_choose_options, pack(rows, self._options))


def choices_of(link: MDP) -> Floats:
    """[action, choice]."""
    return np.array([list(action.values())[1:] for action in link.actions], float)


def kinds_of_link(solution: Solution) -> tuple[list[int], list[int]]:
    """The first link of each kind, and each link's kind. Other prices or limits make another."""
    limits_of: list[tuple[int, ...]] = [()] * len(solution.links)
    for number, limit in enumerate(solution.user_limits):
        for link in limit.links:
            limits_of[link] += (number,)
    keys = list(zip(solution.links, solution.prices, limits_of, strict=True))
    kind_numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    kind_of = [kind_numbers[key] for key in keys]
    return [kind_of.index(kind) for kind in range(len(kind_numbers))], kind_of


def index_tails(solution: Solution) -> Floats:
    """For each link, its cap on the age, and how fast its cost grows beyond that."""
    settings = solution.settings
    weights = settings.network.age_weights
    tails = []
    for number, link in enumerate(solution.links):
        cap = link.caps["age"]
        mean_step = np.diff(settings.age_cost.of_link(number).up_to(2 * cap)[cap - 1 :]).mean()
        weight = 1.0 if weights is None else weights[number]
        tails.append((cap, settings.age_penalty * weight * mean_step))
    return np.array(tails, float)


@inlined
def beyond_cap(tails: Floats, link: int, age: float, index: float) -> float:
    """What is added to a link's index past its cap, so that it never starves."""
    cap: float = tails[2 * link]
    slope: float = tails[2 * link + 1]
    beyond = max(age - cap, 0.0)
    return max(index, 0.0) * beyond / cap + slope * beyond * age


@stage
def _weigh_by_index(table: Floats, block: Block) -> None:
    number = cells(block.state, ints(table, 0)[0] + STATE)
    indices = floats(table, 1)
    tails = floats(table, 2)
    least_cap = floats(table, 3)[0]
    weight = cells(block.state, WEIGHT)
    origin = cells(block.state, ORIGIN)
    age = cells(block.state, AGE)
    for cell in range(len(weight)):
        weight[cell] = indices[np.uint64(np.int64(number[cell]))]
        if age[cell] > least_cap:
            weight[cell] += beyond_cap(tails, int(origin[cell]), age[cell], weight[cell])


class _LinkPlay(SolvedWeigher):
    """Each link has a weight for each of its states. A subclass says which."""

    kernel = staticmethod(_weigh_by_index)

    def __init__(self, solution: Solution) -> None:
        first_links, kind_of = kinds_of_link(solution)
        kinds = [solution.links[link] for link in first_links]
        lookup = StateLookup(solution.settings, solution.rows, kinds, kind_of)
        super().__init__(solution.settings, lookup)

        weights = []
        options = []
        for first_link, link in zip(first_links, kinds, strict=True):
            index, idling, sending = self._decisions(solution, first_link)
            index = np.nan_to_num(index, nan=-1.0, posinf=LARGEST_INDEX, neginf=-LARGEST_INDEX)
            # In a state that is not listed, a link is as urgent as it can be.
            weights.append(np.append(index, index.max()))
            actions = np.column_stack([idling, sending])
            options.append(choices_of(link)[np.vstack([actions, actions[index.argmax()]])])
        tails = self._tails(solution)
        least_cap = tails[:, 0].min(keepdims=True)
        self.table = pack(np.array([lookup.first_row]), np.concatenate(weights), tails, least_cap)
        self._options = np.concatenate(options)

    def _decisions(self, solution: Solution, link: int) -> Decisions:
        raise NotImplementedError

    def _tails(self, solution: Solution) -> Floats:
        """For each link, the age from which its weight grows, and how fast."""
        return np.tile([np.inf, 0.0], (len(solution.links), 1))


class IndexPlay(_LinkPlay):
    """The Lagrangian or the Whittle index."""

    def __init__(self, solution: Solution, by_whittle: bool) -> None:
        self._by_whittle = by_whittle
        super().__init__(solution)

    def _decisions(self, solution: Solution, link: int) -> Decisions:
        decisions = solution.decisions(link)
        if not self._by_whittle:
            return decisions
        indices = solution.links[link].whittle
        if indices is None:
            raise LaesError(f'Link {link} is not indexable. Use index="lagrangian".')
        return decisions._replace(index=indices)

    def _tails(self, solution: Solution) -> Floats:
        return index_tails(solution)


class PolicyPlay(_LinkPlay):
    """Where all links may send at once: exactly the policy whose reward was proved."""

    def _decisions(self, solution: Solution, link: int) -> Decisions:
        _, idling, sending = solution.decisions(link)
        actions = solution.best_actions(link)
        sends = solution.links[link].sends[actions]
        return Decisions(
            np.where(sends, 1.0, -1.0),
            np.where(sends, idling, actions),
            np.where(sends, actions, sending),
        )


_FIRST_ROW, _FIRST_NUMBERS, _SIZES, _POLICY, _ACTIONS, _FIRST_SENDING = range(6)


@stage
def _weigh_jointly(table: Floats, block: Block) -> None:
    """The row of the links' states is overwritten by the number of each link's action.

    If some link's state is not listed, the oldest links are served.
    """
    first_numbers = ints(table, _FIRST_NUMBERS)
    sizes = ints(table, _SIZES)
    policy = ints(table, _POLICY)
    actions = ints(table, _ACTIONS)
    first_sending = ints(table, _FIRST_SENDING)[0]
    numbers = block.state[ints(table, _FIRST_ROW)[0] + STATE]
    origin = block.state[ORIGIN]
    weight = block.state[WEIGHT]
    links, lanes = numbers.shape
    states = np.empty(links, np.int64)
    for lane in range(lanes):
        for link in range(links):
            number = int(origin[link, lane])
            states[number] = int(numbers[link, lane]) - first_numbers[number]
        joint_state = 0
        is_listed = True
        for number in range(links):
            joint_state = joint_state * sizes[number] + states[number]
            is_listed &= states[number] < sizes[number]
        for link in range(links):
            if is_listed:
                action = actions[policy[joint_state] * links + int(origin[link, lane])]
                weight[link, lane] = 1.0 if action >= first_sending else -1.0
            else:
                action = first_sending
                weight[link, lane] = block.state[AGE, link, lane]
            numbers[link, lane] = action


class JointPlay(SolvedWeigher):
    kernel = staticmethod(_weigh_jointly)

    def __init__(self, settings: Settings, optimum: JointOptimum) -> None:
        links = optimum.mdps
        lookup = StateLookup(settings, optimum.rows, links, range(len(links)))
        super().__init__(settings, lookup)
        choices = choices_of(links[0])
        policy = optimum.policy
        sections: Sequence[Sequence[int] | Ints] = (
            [lookup.first_row],
            lookup.first_numbers,
            policy.policy.shape,
            policy.policy,
            policy.joint_actions,
            [len(choices) // 2],
        )
        self.table = pack(*(np.array(section, np.int64) for section in sections))
        self._options = np.stack([choices, choices], axis=1)

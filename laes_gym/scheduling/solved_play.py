"""What the solver found, as compiled weights: each link's state is looked up in its MDP."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.classes.methods import readable
from laes_gym.compiled.dispatch import Block, Kernel, Stage, with_numbers
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import AGE, DELIVERED, ON, ORIGIN, SENT, WEIGHT, Access, cells
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.scheduling.weighers import Weigher
from laes_gym.simulator.settings import Settings
from laes_gym.theory.solver.joint import Joint
from laes_gym.theory.solver.mdp import LinkMDP
from laes_gym.theory.solver.reader import Reader
from laes_gym.theory.solver.solution import Solution

# A scheduler's own rows: the number of the link's state, and what it knows of a hidden channel.
_STATE, _LAST, _SINCE, _WAS_ON = range(4)
_MOST_CODES, _MOST_ENTRIES = 2**20, 10**8
_HEAD, _VARIABLES, _GRIDS, _RANGES, _CODES, _LINKS, _NUMBERS = range(7)


@stage
def _track_channel(table: Floats, block: Block) -> None:
    """A try shows a hidden channel. The table has the first own row, and its outcome's."""
    state, own, shown = block.state, int(table[0]), int(table[1])
    sent, outcome, on = cells(state, SENT), cells(state, shown), cells(state, ON)
    last, since, was_on = (
        cells(state, own + _LAST),
        cells(state, own + _SINCE),
        cells(state, own + _WAS_ON),
    )
    for cell in range(len(sent)):
        is_seen = block.slot > 0 and sent[cell] > 0
        last[cell] = outcome[cell] if is_seen else last[cell]
        since[cell] = 1.0 if is_seen else since[cell] + 1 if block.slot else 1e15
        was_on[cell] = on[cell]


@stage
def _look_up(table: Floats, block: Block) -> None:
    """All but the age make up a code, which with the age gives the number of the nearest state."""
    own, is_listed = ints(table, _HEAD)
    variables, grids, ranges = (
        ints(table, _VARIABLES),
        floats(table, _GRIDS),
        floats(table, _RANGES),
    )
    codes, of_link, numbers = ints(table, _CODES), ints(table, _LINKS), ints(table, _NUMBERS)
    state, count = block.state, len(variables) // 4
    found, origin, age = cells(state, own + _STATE), cells(state, ORIGIN), cells(state, AGE)
    found[:] = 0
    for at in range(count):
        row, first, size, is_regular = variables[4 * at : 4 * at + 4]
        values, grid = cells(state, row), grids[first : first + size]
        low, high, is_plain = grid[0], grid[-1], is_regular
        for pair in range(2 * at, len(ranges), 2 * count):
            is_plain &= ranges[pair] == low and ranges[pair + 1] == high
        for cell in range(len(found) if is_plain else 0):  # As below, but this one vectorises.
            found[cell] = found[cell] * size + np.rint(min(max(values[cell], low), high) - low)
        for cell in range(0 if is_plain else len(found)):
            edge = np.uint64(2 * (np.int64(origin[cell]) * count + at))
            value = min(max(values[cell], ranges[edge]), ranges[edge + np.uint64(1)])
            digit = np.rint(value - grid[0]) if is_regular else np.searchsorted(grid, value)
            found[cell] = found[cell] * size + digit
    for cell in range(0 if is_listed else len(found)):
        found[cell] = min(int(np.searchsorted(codes, np.int64(found[cell]))), len(codes) - 1)
    for cell in range(len(found)):
        link, code = np.uint64(2 * np.int64(origin[cell])), np.int64(found[cell])
        place = codes[np.uint64(code)] if is_listed else code
        ages = of_link[link + np.uint64(1)]
        found[cell] = numbers[
            np.uint64(of_link[link] + place * ages + min(np.int64(age[cell]), ages - 1))
        ]


def _lookup_table(
    links: Sequence[LinkMDP], rows: Sequence[int], own: int
) -> tuple[Floats, dict[LinkMDP, int]]:
    """The table of `_look_up`, and the number of each distinct link's first state."""
    from scipy.ndimage import distance_transform_edt

    distinct = list(dict.fromkeys(links))
    firsts = dict(
        zip(distinct, np.cumsum([0, *(len(it.values) for it in distinct)]).tolist(), strict=False)
    )
    every = np.vstack([it.values for it in distinct])
    variables, grids, code, total = list[int](), list[float](), np.zeros(len(every)), 1.0
    for row, column in zip(rows[1:], every.T[1:], strict=True):
        values = np.unique(column)
        is_regular = not (values % 1).any() and np.ptp(values) < 4 * len(values)
        values = np.arange(values[0], values[-1] + 1) if is_regular else values
        variables += [row, len(grids), len(values), is_regular]
        grids += list(values if is_regular else np.append((values[1:] + values[:-1]) / 2, np.inf))
        code, total = code * len(values) + np.searchsorted(values, column), total * len(values)
    codes, places = np.unique(code.astype(np.int64), return_inverse=True)
    if total > 2**53 or len(codes) * sum(it.caps["age"] + 1 for it in distinct) > _MOST_ENTRIES:
        raise LaesError("These links have too many states to look up. Use laes_agents.train.")
    numbers, starts = list[Ints](), dict[LinkMDP, tuple[int, int]]()
    for link, first in firsts.items():
        grid = np.full((len(codes), link.caps["age"] + 1), -1)
        states = first + np.arange(len(link.values))
        grid[places[states], link.values[:, 0].astype(int)] = states
        nearest = distance_transform_edt(grid < 0, (len(grid[0]), 1), False, True)
        starts[link] = sum(map(len, numbers)), len(grid[0])
        numbers.append(grid[tuple(nearest)].ravel())
    if is_listed := total <= _MOST_CODES:
        codes = np.searchsorted(codes, np.arange(total)).clip(0, len(codes) - 1)
    ranges = {
        it: np.column_stack([it.values.min(axis=0), it.values.max(axis=0)])[1:] for it in distinct
    }
    head, by_link = [own, is_listed], [starts[it] for it in links]
    sections = [np.array(head, np.int64), np.array(variables, np.int64), np.array(grids, float)]
    sections += [np.array([ranges[it] for it in links]), codes, np.array(by_link, np.int64)]
    return pack(*sections, np.concatenate(numbers)), firsts


@stage
def _choose_options(table: Floats, block: Block) -> None:
    """Each link makes the choices that its state has for sending, or those for idling."""
    head, options, state = ints(table, 0), floats(table, 1), block.state
    found, sent, count = cells(state, head[0] + _STATE), cells(state, SENT), len(head) - 1
    for choice in range(count):
        made = cells(state, head[1 + choice])
        for cell in range(len(made)):
            made[cell] = options[np.uint64((2 * found[cell] + sent[cell]) * count + choice)]


class _SolvedWeigher(Weigher):
    """A subclass sets `kernel`, `table`, and the choices in `_options`: [number, sent, choice]."""

    kernel: Kernel
    _options: Floats

    def __init__(self, reader: Reader, links: Sequence[LinkMDP]) -> None:
        rules, names = reader.settings.network.rules, links[0].names
        self._own, self.is_sequential = rules.rows, "since_seen" in names
        self._choice_rows = list(rules.choice_rows.values())
        self._shows = self._own + _WAS_ON if rules.have("success_probability") else DELIVERED
        own = {"last_channel": self._own + _LAST, "since_seen": self._own + _SINCE}
        rows = [(reader.slots.rows | own)[name] for name in names]
        hidden = [row for it in readable(rules, [Access.UNOBSERVED]).values() for row in it.rows]
        self._secrets = [row for row in rows if row in (*hidden, ON)]
        self._secrets += [ON] * (self.is_sequential and self._shows != DELIVERED)
        self._lookup, self._firsts = _lookup_table(links, rows, self._own)

    def __getstate__(self) -> dict[str, object]:
        return {name: it for name, it in vars(self).items() if name != "_firsts"}

    def rows(self, settings: Settings) -> int:
        return _WAS_ON + 1 if self.is_sequential else 1

    def secret_rows(self, settings: Settings) -> list[int]:
        return self._secrets

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        if self.is_sequential:
            yield with_numbers(_track_channel, self._own, self._shows)
        yield Stage(_look_up, self._lookup)
        yield Stage(self.kernel, self.table)

    def after_choosing(self, settings: Settings) -> Iterator[Stage]:
        if self._choice_rows:
            yield Stage(
                _choose_options, pack(np.array([self._own, *self._choice_rows]), self._options)
            )


def _choices_of(link: LinkMDP) -> Floats:
    return np.array([list(it.values())[1:] for it in link.actions], float)


@stage
def _weigh_by_index(table: Floats, block: Block) -> None:
    """Past its cap, a link's weight keeps growing with its age, so that it never starves."""
    own, indices, tails = ints(table, 0)[0], floats(table, 1), floats(table, 2)
    found, weight = cells(block.state, own + _STATE), cells(block.state, WEIGHT)
    origin, age = cells(block.state, ORIGIN), cells(block.state, AGE)
    least_cap = floats(table, 3)[0]
    for cell in range(len(weight)):
        weight[cell] = indices[np.uint64(np.int64(found[cell]))]
        if age[cell] > least_cap:
            cap, slope = tails[2 * int(origin[cell])], tails[2 * int(origin[cell]) + 1]
            beyond = max(age[cell] - cap, 0.0)
            weight[cell] += max(weight[cell], 0.0) * beyond / cap + slope * beyond * age[cell]


class IndexPlay(_SolvedWeigher):
    kernel = staticmethod(_weigh_by_index)

    def __init__(self, solution: Solution, by_whittle: bool) -> None:
        # Equal links at other prices have other indices, so each price gets a link of its own.
        keys = list(zip(solution.links, solution.prices * (not by_whittle), strict=True))
        links = {key: copy.copy(key[0]) for key in keys}
        super().__init__(solution.reader, [links[key] for key in keys])
        indices, options = [], []
        for key in links:
            index, *actions = solution.decisions(number := keys.index(key))
            if by_whittle and (index := key[0].whittle) is None:  # type: ignore[assignment]
                raise LaesError(f'Link {number} is not indexable. Use index="lagrangian".')
            indices.append(np.nan_to_num(index, nan=-1.0, posinf=1e100, neginf=-1e100))
            options.append(_choices_of(key[0])[np.column_stack(actions)])
        settings, caps = (
            solution.settings,
            np.array([it.caps["age"] for it in solution.links], float),
        )
        costs = [
            np.diff(settings.age_cost.of_link(n).up_to(2 * int(cap))[int(cap) - 1 :]).mean()
            for n, cap in enumerate(caps)
        ]
        slopes = settings.age_penalty * settings.network.weights * costs  # type: ignore[attr-defined]
        tails = np.column_stack([caps, slopes])
        self.table = pack(np.array([self._own]), np.concatenate(indices), tails, caps.min()[None])
        self._options = np.concatenate(options)


@stage
def _weigh_jointly(table: Floats, block: Block) -> None:
    """The row of the links' states is overwritten by the number of each link's action."""
    own, firsts, strides = ints(table, 0)[0], ints(table, 1), ints(table, 2)
    policy, actions, first_sending = ints(table, 3), ints(table, 4), ints(table, 5)[0]
    found, origin, weight = block.state[own + _STATE], block.state[ORIGIN], block.state[WEIGHT]
    links, lanes = found.shape
    for lane in range(lanes):
        place = 0
        for link in range(links):
            number = int(origin[link, lane])
            place += (int(found[link, lane]) - firsts[number]) * strides[number]
        for link in range(links):
            found[link, lane] = action = actions[policy[place] * links + int(origin[link, lane])]
            weight[link, lane] = 1.0 if action >= first_sending else -1.0


class JointPlay(_SolvedWeigher):
    kernel = staticmethod(_weigh_jointly)

    def __init__(self, joint: Joint) -> None:
        super().__init__(joint.reader, joint.links)
        choices, firsts = _choices_of(joint.links[0]), [self._firsts[it] for it in joint.links]
        strides = np.array(joint.policy.strides) // joint.policy.itemsize
        sections = ([self._own], firsts, strides, joint.policy, joint.choices, [len(choices) // 2])
        self.table = pack(*(np.array(it, np.int64) for it in sections))
        self._options = np.stack([choices, choices], axis=1)

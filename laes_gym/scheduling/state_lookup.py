"""From a link's rows of the simulator's state to the number of its state in its MDP.

Each quantity is clipped to its cap, by the rule that built the MDP. All but the age then make up a
mixed-radix code, which with the age gives the state's number.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from laes_gym.base.arrays import Floats, Ints
from laes_gym.base.errors import LaesError
from laes_gym.classes.methods import readable
from laes_gym.compiled.dispatch import Block, Stage
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import AGE, DELIVERED, ON, ORIGIN, SENT, Access, cells
from laes_gym.compiled.tables import floats, ints, pack
from laes_gym.simulator.settings import Settings
from laes_gym.theory.mdp.matrices import MDP

# A scheduler's own rows: the number of the link's state, and what it knows of a hidden channel.
STATE, _LAST_CHANNEL, _SINCE_SEEN, _WAS_ON = range(4)
# Up to this many codes are looked up in a list. More are found by binary search.
_MOST_LISTED_CODES = 2**20
_MOST_ENTRIES = 10**8
_HEAD, _VARIABLES, _GRIDS, _RANGES, _CODES, _LINKS, _NUMBERS = range(7)


@stage
def _track_channel(table: Floats, block: Block) -> None:
    """A try shows a hidden channel. At its link's cap, what it showed is forgotten."""
    first_row, shown_row = ints(table, 0)
    caps = floats(table, 1)
    state = block.state
    sent = cells(state, SENT)
    shown = cells(state, shown_row)
    on = cells(state, ON)
    origin = cells(state, ORIGIN)
    last = cells(state, first_row + _LAST_CHANNEL)
    since = cells(state, first_row + _SINCE_SEEN)
    was_on = cells(state, first_row + _WAS_ON)
    for cell in range(len(sent)):
        if block.slot == 0:
            last[cell] = since[cell] = 0.0
        elif sent[cell] > 0:
            last[cell] = shown[cell]
            since[cell] = 1.0
        elif since[cell] > 0:
            since[cell] += 1
        if since[cell] >= caps[int(origin[cell])]:
            last[cell] = 0.0
        was_on[cell] = on[cell]


@stage
def _look_up(table: Floats, block: Block) -> None:
    first_row, is_listed = ints(table, _HEAD)
    variables = ints(table, _VARIABLES)
    grids = floats(table, _GRIDS)
    ranges = floats(table, _RANGES)
    state = block.state
    origin = cells(state, ORIGIN)
    code = cells(state, first_row + STATE)
    code[:] = 0
    count = len(variables) // 4
    for variable in range(count):
        row, first, size, is_regular = variables[4 * variable : 4 * variable + 4]
        values = cells(state, row)
        grid = grids[first : first + size]
        low = grid[0]
        high = grid[-1]
        is_plain = is_regular
        for pair in range(2 * variable, len(ranges), 2 * count):
            is_plain &= ranges[pair] == low and ranges[pair + 1] == high
        if is_plain:  # As below, but this loop vectorises.
            for cell in range(len(code)):
                code[cell] = code[cell] * size + np.rint(min(max(values[cell], low), high) - low)
            continue
        for cell in range(len(code)):
            edge = np.uint64(2 * (np.int64(origin[cell]) * count + variable))
            value = min(max(values[cell], ranges[edge]), ranges[edge + np.uint64(1)])
            digit = np.rint(value - low) if is_regular else np.searchsorted(grid, value)
            code[cell] = code[cell] * size + digit

    codes = ints(table, _CODES)
    if not is_listed:
        for cell in range(len(code)):
            rank = min(int(np.searchsorted(codes, np.int64(code[cell]))), len(codes) - 1)
            code[cell] = rank if codes[rank] == code[cell] else len(codes)
    of_link = ints(table, _LINKS)
    numbers = ints(table, _NUMBERS)
    age = cells(state, AGE)
    # Unsigned indices need no check for negative ones.
    for cell in range(len(code)):
        link = np.uint64(2 * np.int64(origin[cell]))
        place = codes[np.uint64(np.int64(code[cell]))] if is_listed else np.int64(code[cell])
        age_count = of_link[link + np.uint64(1)]
        clipped_age = min(np.int64(age[cell]), age_count - 1)
        code[cell] = numbers[np.uint64(of_link[link] + place * age_count + clipped_age)]


def _encoded(states: Floats, rows: Sequence[int]) -> tuple[Ints, float, Ints, Floats]:
    """Each state's code, the number of possible codes, and the sections `_VARIABLES` and `_GRIDS`.

    A regular grid lists whole numbers. Any other lists the midpoints between its values, since an
    observation may have rounded them.
    """
    variables: list[int] = []
    grids: list[float] = []
    codes = np.zeros(len(states))
    code_count = 1.0
    for row, column in zip(rows, states.T, strict=True):
        values = np.unique(column)
        is_regular = not (values % 1).any() and np.ptp(values) < 4 * len(values)
        if is_regular:
            values = np.arange(values[0], values[-1] + 1)
        variables += [row, len(grids), len(values), is_regular]
        grids += list(values if is_regular else np.append((values[1:] + values[:-1]) / 2, np.inf))
        codes = codes * len(values) + np.searchsorted(values, column)
        code_count *= len(values)
        if code_count > 2**53:
            raise LaesError("These links have too many states to look up. Use laes_agents.train.")
    return codes.astype(np.int64), code_count, np.array(variables, np.int64), np.array(grids, float)


class StateLookup:
    """Fills the scheduler's row `STATE`. The states of all `kinds` of link are numbered in turn.

    After each kind's states comes one more number, for a state that its MDP does not list. Only an
    MDP that is not proved can lack one.
    """

    def __init__(
        self,
        settings: Settings,
        rows: Mapping[str, int],
        kinds: Sequence[MDP],
        kind_of: Sequence[int],
    ) -> None:
        rules = settings.network.rules
        names = kinds[0].names
        self.first_row = rules.rows
        self.tracks_channel = "since_seen" in names
        tracked = {"last_channel": _LAST_CHANNEL, "since_seen": _SINCE_SEEN}
        state_rows = [
            self.first_row + tracked[name] if name in tracked else rows[name] for name in names
        ]
        unobserved = readable(rules, [Access.UNOBSERVED]).values()
        hidden_rows = {ON, *(row for quantity in unobserved for row in quantity.rows)}
        self.secret_rows = [row for row in state_rows if row in hidden_rows]

        if self.tracks_channel:
            # Where a packet can be lost on an ON channel, a delivery does not tell the channel.
            may_lose = rules.have("success_probability")
            if may_lose:
                self.secret_rows.append(ON)
            shown_row = self.first_row + _WAS_ON if may_lose else DELIVERED
            caps = np.array([kinds[kind].caps["since_seen"] for kind in kind_of], float)
            self._tracking = pack(np.array([self.first_row, shown_row]), caps)
        self.first_numbers = np.cumsum([0, *(len(kind.values) + 1 for kind in kinds)])
        self._table = self._lookup_table(kinds, list(kind_of), state_rows)

    def _lookup_table(
        self, kinds: Sequence[MDP], kind_of: list[int], rows: Sequence[int]
    ) -> Floats:
        """The table of `_look_up`. Each kind has a grid of state numbers, [code's place, age].

        A kind's `values` have the age first, so the other columns make up the code.
        """
        states = np.vstack([kind.values[:, 1:] for kind in kinds])
        state_codes, code_count, variables, grids = _encoded(states, rows[1:])
        codes, places = np.unique(state_codes, return_inverse=True)
        place_count = len(codes) + 1  # The last is for any code that no state has.
        age_counts = np.array([kind.caps["age"] + 1 for kind in kinds])
        if place_count * age_counts.sum() > _MOST_ENTRIES:
            raise LaesError("These links have too many states to look up. Use laes_agents.train.")

        numbers = []
        ends = np.cumsum([len(kind.values) for kind in kinds])
        by_kind = zip(kinds, self.first_numbers, np.split(places, ends), strict=False)
        for kind, first_number, kind_places in by_kind:
            size = len(kind.values)
            grid = np.full((place_count, kind.caps["age"] + 1), first_number + size)
            grid[kind_places, kind.values[:, 0].astype(int)] = first_number + np.arange(size)
            numbers.append(grid.ravel())
        is_listed = code_count <= _MOST_LISTED_CODES
        if is_listed:
            place_of_code = np.full(int(code_count), len(codes))
            place_of_code[codes] = np.arange(len(codes))
            codes = place_of_code

        # [kind, least or greatest, quantity]: what a link's quantities are clipped to.
        ranges = np.array([(kind.values.min(axis=0), kind.values.max(axis=0)) for kind in kinds])
        starts = place_count * (age_counts.cumsum() - age_counts)
        return pack(
            np.array([self.first_row, is_listed], np.int64),
            variables,
            grids,
            ranges.transpose(0, 2, 1)[kind_of, 1:],
            codes,
            np.column_stack([starts, age_counts])[kind_of],
            np.concatenate(numbers),
        )

    @property
    def row_count(self) -> int:
        return _WAS_ON + 1 if self.tracks_channel else 1

    def stages(self) -> Iterator[Stage]:
        if self.tracks_channel:
            yield Stage(_track_channel, self._tracking)
        yield Stage(_look_up, self._table)

"""Which columns of a recording order its rows, name its links and hold its readings."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from laes_gym.files import cells, roles
from laes_gym.files.advice import UnsureError
from laes_gym.files.cells import Parser
from laes_gym.files.roles import INDEX_WORDS, LINK_WORDS, SLOT_WORDS, TIME_WORDS, Roles
from laes_gym.files.table import Table
from laes_gym.files.times import is_moment

ORDER_WORDS = SLOT_WORDS | TIME_WORDS | INDEX_WORDS
_ROLES = {"links": [], "slots": [], "slot": ["seq"], "time": ["timestamp"], "date": []}
_ROLES |= {"link": ["node", "name"], "on": ["value", "rssi", "reading", "channel"]}
FOR_PACKETS = (
    "For a row per packet, use Trace.from_packets, with slot_length= if it has only times."
)
# Columns that name the sender or the receiver of a packet.
_ENDS = {"src", "source", "from", "dst", "dest", "destination", "to", "receiver"}
_DOUBTFUL_LINKS = {"total", "sum", "mean", "average", "any", "all", "src", "dst"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_STRENGTH = re.compile("rss|rsrp|dbm")


class TraceColumns:
    """`reading` is the surest name for a column of readings: "on", "value" or "rssi"."""

    def __init__(self, table: Table, parser: Callable[[], Parser], reading: str) -> None:
        self._table = table
        self._parser = parser
        self._reading = reading
        self._role = "value" if reading == "value" else "on"
        # For each column, how many of its first cells are not readings.
        self._non_readings = [
            sum(not cells.parses(parser(), cell) for cell in sample) for sample in table.sample
        ]

    def assign_roles(self) -> Roles:
        """Wide: "links". Long: "link" and "on". Links as rows: "link" and "slots"."""
        table = self._table
        assigned = roles.given_roles(table, _ROLES, several=("links", "slots", "time"))
        if "date" in assigned:
            assigned["time"] = assigned.pop("date") + assigned.get("time", [])
        if "links" in assigned or "slots" in assigned:
            layouts = {"links", "slots", "on"} & set(assigned)
            if len(layouts) > 1 or {"links", "link"} <= set(assigned):
                raise table.fault(None, 'columns takes "links", or "link" with "on" or "slots".')
            if "slots" in assigned:
                return assigned
            return self._with_order(assigned, list(filter(self._is_telling, self._keys(assigned))))
        links = assigned.get("link") or roles.named(table, LINK_WORDS, assigned)
        slots = roles.named(table, SLOT_WORDS | TIME_WORDS, assigned)
        has_order = bool(slots) or "slot" in assigned or "time" in assigned
        if "on" in assigned or (links and has_order):
            return self._long(self._with_order(assigned, slots), links)
        if not assigned and (long := self._long_by_shape()):
            return long
        return self._wide(assigned, links)

    def _with_order(self, assigned: Roles, keys: list[int]) -> Roles:
        """A slot's number counts before a time, and a time before the row's index."""
        table = self._table
        if "slot" in assigned or "time" in assigned or not keys:
            return assigned
        numbers = [i for i in keys if i in roles.named(table, SLOT_WORDS)]
        others = [i for i in keys if i not in roles.named(table, INDEX_WORDS)]
        timed = roles.named(table, TIME_WORDS)
        times = [i for i in others if i in timed or not all(map(cells.is_number, table.sample[i]))]
        if times and not numbers:
            return assigned | {"time": times}
        return assigned | {"slot": (numbers or others or keys)[-1:]}

    def _is_key(self, column: int) -> bool:
        """Whether a leading column counts rows."""
        table = self._table
        foreign = self._non_readings[column]
        sample = table.sample[column]
        if column in roles.named(table, ORDER_WORDS):
            return foreign > 0 or len(set(sample)) == len(sample) or table.words[column] == "slot"
        if not foreign or column > 1 or not all(map(is_moment, sample)):
            return False
        if not all(map(cells.is_number, sample)):
            return True
        numbers = np.array([cells.parsed_number(cell) for cell in sample])
        is_counter = (numbers % 1 == 0).all() and 4 * len(set(sample)) > 3 * len(sample)
        return bool(is_counter or (np.diff(numbers) > 0).all())

    def _keys(self, assigned: Roles) -> list[int]:
        """The free columns that may give the order of the rows: slots, times or row numbers."""
        leading = itertools.takewhile(self._is_key, range(self._table.width))
        keys = {*leading, *roles.named(self._table, {"slot", *TIME_WORDS})}
        return [column for column in roles.free(self._table, assigned) if column in keys]

    def _is_telling(self, column: int) -> bool:
        """Whether a key that the user did not ask for shows that a row is not the next slot.

        Numbers of slots may show missing rows, and times may be seen to step back.
        """
        sample = self._table.sample[column]
        if all(map(cells.is_number, sample)):
            numbers = list(map(cells.parsed_number, sample))
            return column in roles.named(self._table, SLOT_WORDS) or numbers != sorted(numbers)
        return all(map(_ISO_DATE.match, sample)) and sample != sorted(sample)

    def _holds_remarks(self, column: int) -> bool:
        """Whether it has words and no readings. Short words in every row may be links' names."""
        table = self._table
        word = table.words[column] if table.header else ""
        if word in LINK_WORDS:
            return False
        texts = [cell for cell in table.sample[column] if cell]
        if word in roles.REMARK_WORDS:
            return not any(map(cells.is_number, texts))
        has_gaps = len(texts) < len(table.sample[column])
        are_words = not any(cells.is_number(text) or self._is_reading(text) for text in texts)
        return bool(texts) and are_words and (has_gaps or any(" " in text for text in texts))

    def _is_reading(self, cell: str) -> bool:
        return cells.parses(self._parser(), cell)

    def _wide(self, assigned: Roles, link_columns: list[int]) -> Roles:
        """A column for each link. Where the table may be a long one instead, the user is asked."""
        table = self._table
        keys = self._keys(assigned)
        links = [column for column in roles.free(table, assigned) if column not in keys]
        links = [column for column in links if not self._holds_remarks(column)] or links
        for column in link_columns:
            sample = table.sample[column]
            if (
                "link" in assigned
                or self._non_readings[column]
                or len(set(sample)) == len(sample) > 1
            ):
                cause = f"column {table.column_name(column)} names links, so a row may be a link."
                raise UnsureError(table, cause)
        if not links:
            raise table.fault(table.header_line, "no column holds a link's readings. Add one.")
        ends, outcomes = (
            roles.named(table, words, assigned) for words in (_ENDS, roles.OUTCOME_WORDS)
        )
        if len(links) > 1 and outcomes and (ends or len(outcomes) < len(links)):
            cause = f"column {table.column_name(outcomes[0])} looks like an outcome, and no link."
            long = {"slot": keys[-1:], "link": ends[:1], self._role: outcomes}
            raise UnsureError(table, cause, long if ends else None)
        if isinstance(parser := self._parser(), cells.Strengths):
            self._check_strengths(links, parser.missing)
        others = [
            column for column in links if self._non_readings[column] >= len(table.sample[column])
        ]
        if others and others != links:
            raise UnsureError(table, f"no link's readings are in {table.column_names(others)}.")
        if doubtful := roles.named(table, _DOUBTFUL_LINKS, assigned):
            raise UnsureError(table, f"column {table.column_names(doubtful)} may be no link.")
        return self._with_order(assigned | {"links": links}, keys)

    def _named_as_strengths(self, columns: Iterable[int]) -> list[int]:
        table = self._table
        return [i for i in columns if table.header and _STRENGTH.search(table.words[i])]

    def _check_strengths(self, columns: list[int], missing: Collection[float] | None) -> None:
        """All are named so; or none is, they have the usual sign, and the first does not count."""

        def heard(column: int) -> list[float]:
            numbers = map(cells.parsed_number, filter(cells.is_number, self._table.sample[column]))
            return [number for number in numbers if number not in (missing or ())]

        def is_positive(strengths: list[float]) -> bool:
            may_be_missing = missing is None and len(set(strengths)) == 1  # The parser asks that.
            return any(strengths) and min(strengths) >= 0 and not may_be_missing

        by_column = list(map(heard, columns))
        if named := self._named_as_strengths(columns):
            is_odd = named != columns
        elif any(min(strengths, default=0) < cells.LEAST_SNR for strengths in by_column):
            is_odd = any(map(is_positive, by_column))
        else:
            is_odd = columns[0] == 0 and len(by_column[0]) > 2 and all(np.diff(by_column[0]) > 0)
        if is_odd:
            raise UnsureError(self._table, "not every column looks like a link's signal strength.")

    def _long(self, assigned: Roles, links: list[int]) -> Roles:
        table = self._table
        keys = roles.named(table, ORDER_WORDS | LINK_WORDS)
        others = [i for i in roles.free(table, assigned) if i not in keys]
        fitting = [i for i in others if not self._non_readings[i]]
        sure = assigned.get("on") or roles.named(table, {self._reading}, assigned)
        readings = sure or (others if len(others) == 1 else fitting)
        usual = roles.named(table, {"on", "state", "value"}, assigned)
        if not sure and len(others) > 1 and usual not in ([], readings):
            readings = others
        order = {role: assigned[role][0] for role in ("slot", "time") if role in assigned}
        if len(links) == 1 and len(readings) == 1 and (order or {"link", "on"} <= set(assigned)):
            return assigned | {"link": links, "on": readings}
        cause = f"a long table needs one column each of slots, links and readings. {FOR_PACKETS}"
        outcomes = roles.named(table, roles.OUTCOME_WORDS, assigned) * (self._reading == "on")
        raise UnsureError(table, cause, order and order | {"link": links, "on": outcomes})

    def _long_by_shape(self) -> Roles:
        """Three columns whose names say nothing, where slots or links come again and again."""
        table = self._table
        foreign = self._non_readings
        has_index = self._is_key(0) and (not table.header or table.words[0] in INDEX_WORDS)
        if table.width != 3 and not (table.width == 4 and has_index):
            return {}
        first, second, reading = range(table.width - 3, table.width)
        if self._named_as_strengths([first, second]):
            return {}
        rows = len(table.sample[first])
        if foreign[reading] or not any(map(is_moment, table.sample[first] + table.sample[second])):
            return {}
        for link, slot in ((second, first), (first, second)):
            is_named_so = table.header and table.words[link] in roles.REMARK_WORDS
            if self._holds_remarks(link) and (is_named_so or "" in table.sample[link]):
                return {}
            worded = sum(not is_moment(cell) for cell in table.sample[link])
            if 2 * foreign[link] > rows and 2 * worded > rows:
                if link == first and not foreign[slot] and len(set(table.sample[link])) == rows:
                    return {}
                return self._with_order({"link": [link], "on": [reading]}, [slot])
        distinct = [len(set(table.sample[i])) for i in (first, second) if 4 * foreign[i] >= rows]
        is_clock = ":" in "".join(table.sample[second])
        is_named_link = table.header is not None and not foreign[second]
        if is_clock or is_named_link or not any(3 <= count <= 2 * rows / 3 for count in distinct):
            return {}
        taken = roles.spelled(table, {"slot": first, "link": second, self._role: reading})
        raise table.fault(None, f"nothing names its columns. If it is a long table, say {taken}.")

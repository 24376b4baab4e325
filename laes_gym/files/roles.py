"""What a table's columns mean: by `columns=`, or by their names."""

import itertools
import json
import numbers
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from laes_gym.base import checks
from laes_gym.files.cells import is_number, word
from laes_gym.files.table import Table

# Column names, as `word` spells them.
SLOT_WORDS = {"slot", "slots", "timeslot", "time_slot", "t", "step", "frame", "seq", "asn"}
TIME_WORDS = {"time", "timestamp", "datetime", "date", "date_time", "time_stamp"}
INDEX_WORDS = {"", "index", "idx", "row", "unnamed_0"}
LINK_WORDS = {"link", "links", "name", "node", "sender", "sensor", "id", "link_id", "node_id"}
REMARK_WORDS = {"remark", "remarks", "note", "notes", "comment", "comments", "description"}

OUTCOME_WORDS = {"on", "ok", "success", "received", "lost", "crc", "crc_ok", "ack", "acked"}
OUTCOME_WORDS |= {"status"}

# Each role's columns.
Roles = dict[str, list[int]]
_SPELLINGS: list[Callable[[str], str]] = [str.strip, str.casefold, word]  # The strictest first.


def _column(table: Table, index: Mapping[Any, list[int]], name: object) -> int:
    """A column by its name, or by its place from 0. `index` has the columns of each spelling."""
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        if 0 <= int(name) < table.width:
            return int(name)
        raise table.fault(None, f"there is no column {name}; the last is {table.width - 1}.")
    if isinstance(name, str):
        for spell in _SPELLINGS:
            matches = index.get((spell, spell(name)), [])
            if len(matches) > 1:
                raise table.fault(
                    None, f"several columns are named {name!r}. Give a place, from 0."
                )
            if matches:
                return matches[0]
    fix = f"{checks.suggestion(name, table.header or [])} A place, from 0, will do too."
    raise table.fault(table.header_line, f"there is no column {name!r}. {fix}")


def meanings_of(spellings: Mapping[str, Collection[str]]) -> dict[str, str]:
    """The role that each name stands for, from each role with its other names."""
    return {name: role for role, others in spellings.items() for name in (role, *others)}


def given_roles(
    table: Table, spellings: Mapping[str, Collection[str]], several: Collection[str] = ()
) -> Roles:
    """The roles in `columns=`. `spellings` has each role with its other names."""
    users_roles = table.source.columns
    assigned = Roles()
    if users_roles is None:
        return assigned
    if not isinstance(users_roles, Mapping):
        raise table.fault(None, f"columns must map roles to names: {', '.join(spellings)}.")
    meanings = meanings_of(spellings)
    index = dict[Any, list[int]]()
    for spell, (column, name) in itertools.product(_SPELLINGS, enumerate(table.header or ())):
        index.setdefault((spell, spell(name)), []).append(column)
    for key, names in users_roles.items():
        if (role := meanings.get(key)) is None or role in assigned:
            cause = f"columns has the unknown or repeated role {key!r}."
            raise table.fault(None, f"{cause} {checks.suggestion(key, spellings)}")
        is_one = isinstance(names, str) or not isinstance(names, Iterable)
        assigned[role] = [_column(table, index, name) for name in ([names] if is_one else names)]
        if not assigned[role] or (len(assigned[role]) > 1 and role not in several):
            raise table.fault(None, f"the role {key!r} takes one column; got {names!r}.")
    used = [column for columns in assigned.values() for column in columns]
    if len(set(used)) < len(used):
        raise table.fault(None, "columns names a column twice. Give each one role.")
    return assigned


def named(table: Table, words: Collection[str], assigned: Roles | None = None) -> list[int]:
    """The columns with one of these names, less those that have a role."""
    return [i for i in free(table, assigned or {}) if table.header and table.words[i] in words]


def free(table: Table, roles: Roles) -> list[int]:
    taken = {column for columns in roles.values() for column in columns}
    return [column for column in range(table.width) if column not in taken]


def spelled(table: Table, roles: Mapping[str, Any]) -> str:
    """The `columns=` that gives these roles. Each has a column, or a list of them."""
    header = table.header
    counts = Counter(table.header)

    def name(columns: Any) -> Any:
        if isinstance(columns, list):
            return list(map(name, columns)) if columns[1:] else name(columns[0])
        return header[columns] if header and counts[header[columns]] == 1 else columns

    text = json.dumps(
        {role: name(columns) for role, columns in roles.items() if columns != []},
        ensure_ascii=False,
    )
    return f"columns={text if len(text) < 600 else text[:200] + ' ...'}"


def link_hint(table: Table, roles: Roles, numbers_too: bool = False) -> str:
    """Where no column is the link, a sentence on those unused that hold a few repeating names."""
    if roles.get("link"):
        return ""

    named_otherwise = named(table, TIME_WORDS | REMARK_WORDS)

    def may_be_link(column: int) -> bool:
        names = set(table.sample[column]) - {""}
        if not 1 < len(names) < len(table.sample[column]):
            return False
        if all(map(is_number, names)):
            return numbers_too and all(map(str.isdecimal, names))
        return column not in named_otherwise

    candidates = list(filter(may_be_link, free(table, roles)))
    return f" Column {table.column_names(candidates)} may be the link." if candidates else ""


def report_unused(table: Table, roles: Roles, hint: str = "") -> None:
    """A column that is left out may be the one that was meant, unless the user chose."""
    unused = sorted(set(free(table, roles)) - set(named(table, INDEX_WORDS)))
    skipped = f" Skipped the columns {table.column_names(unused)}.{hint}" if unused else ""
    may_be_mistake = bool(unused) and (bool(hint) or not table.source.columns)
    say = table.warn if may_be_mistake else table.note
    say(None, f"read with {spelled(table, roles)}.{skipped}")


def refuse_near_twins(table: Table, names: Iterable[str]) -> None:
    """Where a link's name stands in many rows, a slip in one of them would make a new link."""
    if table.source.exact_names:
        return
    met: dict[str, str] = {}
    for name in names:
        bare = unicodedata.normalize("NFKC", name).casefold().strip(" .,;:*'")
        if (twin := met.setdefault(bare, name)) != name:
            fix = "Spell them alike; or if they are two, say exact_names=True."
            raise table.fault(None, f"{twin!r} and {name!r} may be one link. {fix}")


def settle_numbered_header(table: Table, wide: bool) -> None:
    """Take a first row such as `slot,1,2,3` or `0,1,2` as the header, if it cannot be data."""
    if not table.may_start_with_header:
        return
    first, *labels = row = table.first_row
    if wide and table.numbers_columns(row):
        is_key = word(first) in SLOT_WORDS | TIME_WORDS | INDEX_WORDS | LINK_WORDS
        is_high = any(int(label) > 1 for label in labels[1:] or labels)
        if is_key or (first.isdecimal() and first not in labels and is_high):
            table.take_first_row_as_header()
            return
    if table.header or row != [str(column) for column in range(table.width)]:
        return
    below = [cell for column in table.sample for cell in column[1:]]
    if not any(map(str.isdecimal, below)):
        table.take_first_row_as_header()
    elif not (wide and table.width == 2 and "2" in table.sample[0]):
        cause = f"{','.join(row)!r} may be data, or the column numbers that pandas writes."
        raise table.fault(table.header_line, f"{cause} Say header=True or header=False.")

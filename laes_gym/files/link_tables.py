"""Tables with a row for each link, and what they say of its values and channel."""

import difflib
from collections.abc import Sequence

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.files import cells, roles
from laes_gym.files.advice import UnsureError, asking
from laes_gym.files.roles import INDEX_WORDS, LINK_WORDS, Roles
from laes_gym.files.table import Source, Table, Wanted, one_row_each, open_table

_ROLES = {
    "link": LINK_WORDS,
    "value": ("values", "mean", "means", "mean_value", "mu"),
    "channel": ("channels", "on", "on_chance", "on_rate", "on_probability", "p", "p_on", "chance"),
    **dict.fromkeys(["on_to_off", "off_to_on"], ()),
    "a": ("alpha",),
    "b": ("beta",),
    "age_weight": ("age_weights",),
    "arrival": ("arrivals", "arrival_chance", "arrival_rate", "arrival_probability"),
    "min_delivery": ("min_delivery_ratio",),
    "initial_age": ("initial_ages",),
}
_MEANING = roles.meanings_of(_ROLES)
_NOT_SHARES = ("a", "b", "age_weight", "initial_age")


def rows_by_link(
    table: Table, name: Sequence[int], wanted: Sequence[Wanted]
) -> tuple[Floats, list[str] | None]:
    """Rows in the file's order; in that of their numbers, if the links are numbered."""
    labels = cells.Labels()
    total_in = name[0] if name else 0
    lines, codes, *columns = table.read((name, labels, np.int64), *wanted, total_in=total_in)
    rows = np.hstack(columns)
    if not name:
        return rows, None
    rows = rows[one_row_each(table, lines, codes[:, 0], rows, "link")]
    names = labels.names
    order = cells.natural_order(names)
    if all(map(str.isdecimal, names)) and order != sorted(order):
        table.warn(None, "the links are numbered out of order, and are sorted by their numbers.")
        return rows[order], [names[link] for link in order]
    return rows, names


def _columns(table: Table) -> Roles:
    assigned = roles.given_roles(table, _ROLES)
    users_roles = set(assigned)
    if table.header is None and not assigned:
        raise UnsureError(table, "a header is needed, such as link,value,channel.")
    unknown = []
    if table.header:
        for column in roles.free(table, assigned):
            role = _MEANING.get(table.words[column])
            if role is None and table.words[column] not in INDEX_WORDS:
                unknown.append(column)
            elif (
                role and role not in users_roles and assigned.setdefault(role, [column]) != [column]
            ):
                raise UnsureError(table, f"two columns give the {role}.")
    if not users_roles:
        for column in unknown:
            name = table.words[column]
            filled = list(filter(None, table.sample[column]))
            numbers = sum(
                cells.parses(cells.Numbers().number, cell.rstrip("% ")) for cell in filled
            )
            if 2 * numbers > len(filled) or difflib.get_close_matches(name, _ROLES, cutoff=0.75):
                cause = f"unknown column {table.column_name(column)} in a table of links."
                raise UnsureError(table, f"{cause} {checks.suggestion(name, _ROLES)}")
    assigned.setdefault("link", roles.named(table, INDEX_WORDS, assigned)[:1])
    return assigned


@asking(", ".join(_ROLES))
def read_link_table(source: Source) -> tuple[dict[str, Floats], list[str] | None]:
    """Each role's number for each link, and the links' names."""
    with open_table(source, _MEANING) as table:
        assigned = _columns(table)
        for alone, *pair in (("value", "a", "b"), ("channel", "on_to_off", "off_to_on")):
            if [role for role in (alone, *pair) if role in assigned] not in ([], [alone], pair):
                cause = f"give the column {alone!r}, or else both {pair[0]!r} and {pair[1]!r}."
                raise table.fault(table.header_line, cause)
        numbered = [role for role in assigned if role != "link"]
        numbers = cells.Numbers()
        if not numbered:
            raise table.fault(table.header_line, "add a column 'value', with each link's mean.")
        parsers = [numbers.number if role in _NOT_SHARES else numbers.share for role in numbered]
        wanted = [
            (assigned[role], parser, float) for role, parser in zip(numbered, parsers, strict=True)
        ]
        rows, names = rows_by_link(table, assigned["link"], wanted)
        roles.report_unused(table, assigned)
        return dict(zip(numbered, rows.T, strict=True)), names

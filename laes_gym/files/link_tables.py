"""Tables with a row for each link: positions, or values and channels."""

from collections.abc import Sequence

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.files import cells
from laes_gym.files.cells import INDEX_WORDS, LINK_WORDS
from laes_gym.files.table import Table, Wanted, one_row_each, open_table
from laes_gym.storage.archive import PathLike

_AXES = ("x", "y", "z")
_COLUMNS = {
    "value": ("values", "mean", "means", "mean_value", "mu"),
    "channel": ("channels", "on", "on_chance", "on_rate", "on_probability", "p", "p_on", "chance"),
    "on_to_off": (),
    "off_to_on": (),
    "a": ("alpha",),
    "b": ("beta",),
}
_MEANING = {name: key for key, others in _COLUMNS.items() for name in (key, *others)}


def _rows_by_link(
    table: Table, name: int | None, wanted: Sequence[Wanted]
) -> tuple[Floats, list[str] | None]:
    """Rows in the file's order; in that of their numbers, if the links are numbered."""
    labels = cells.Labels()
    lines, codes, *columns = table.read(([] if name is None else [name], labels, np.int64), *wanted)
    rows = np.hstack(columns)
    if name is None:
        return rows, None
    rows, names = rows[one_row_each(table, lines, codes[:, 0], rows, "link")], labels.names
    if all(map(str.isdecimal, names)):
        order = cells.natural_order(names)
        return rows[order], [names[link] for link in order]
    return rows, names


def _named_axes(table: Table) -> list[int]:
    axes = [[i for i, name in enumerate(table.words) if axis in name.split("_")] for axis in _AXES]
    if any(len(columns) > 1 for columns in axes):
        raise table.fault(table.header_line, "an axis has two columns. Keep one each for x, y, z.")
    return [columns[0] for columns in axes if columns] if axes[0] and axes[1] else []


def _axes_by_shape(table: Table) -> list[int]:
    """The last two or three columns, after any names or row numbers."""
    if {"lat", "latitude"} & set(table.words):
        raise table.fault(table.header_line, "degrees are not distances. Project them to x and y.")
    axes = list(range(table.width))
    while len(axes) > 2:
        sample = table.sample[axes[0]]
        labelled = bool(table.header) and table.words[axes[0]] in INDEX_WORDS | LINK_WORDS
        if labelled or len(axes) > 3 or not all(map(cells.is_number, sample)):
            del axes[0]
            continue
        numbers = np.array([cells.moment(cell) for cell in sample])
        if axes[0] == 0 and len(set(numbers)) == len(numbers) and not (numbers % 1).any():
            raise table.fault(
                table.header_line,
                "the first of three columns may be a link's number or its x. "
                "Add a header: link,x,y or x,y,z.",
            )
        break
    if len(axes) < 2 or axes[0] > 2:
        raise table.fault(table.header_line, "name the columns of positions x, y and perhaps z.")
    return axes


def read_positions(path: PathLike, header: bool | None) -> tuple[Floats, list[str] | None]:
    """Positions, links x (2 or 3), and the links' names if the file has them."""
    with open_table(path, {*_AXES, *LINK_WORDS}, header=header) as table:
        axes = _named_axes(table) or _axes_by_shape(table)
        words = table.words or [""] * table.width
        others = [column for column in range(table.width) if column not in axes]
        names = [i for i in others if words[i] in LINK_WORDS or words[i].endswith(("id", "mac"))]
        leading = [column for column in others if column < min(axes)]
        names += [column for column in leading if words[column] not in INDEX_WORDS] + leading[::-1]
        wanted = [(axes, cells.Numbers().number, np.float64)]
        return _rows_by_link(table, names[0] if names else None, wanted)


def read_link_table(path: PathLike) -> tuple[dict[str, Floats], list[str] | None]:
    """The columns that say what each link's values and channel are, and the links' names."""
    with open_table(path, {*_MEANING, *LINK_WORDS}) as table:
        if table.header is None:
            raise table.fault(table.header_line, "a header is needed, such as link,value,channel.")
        columns: dict[str, int] = {}
        for column, name in enumerate(table.words):
            key = (
                "link" if name in LINK_WORDS else "" if name in INDEX_WORDS else _MEANING.get(name)
            )
            if key is None:
                hint = checks.suggestion(name, ["link", *_COLUMNS])
                cause = f"unknown column {table.column_name(column)} in a table of links. {hint}"
                raise table.fault(table.header_line, cause)
            if columns.setdefault(key, column) != column and key:
                raise table.fault(table.header_line, f"two columns give the {key}. Keep one.")
        index = columns.pop("", None)
        label = columns.pop("link", index)
        for alone, *pair in (("value", "a", "b"), ("channel", "on_to_off", "off_to_on")):
            if [key for key in (alone, *pair) if key in columns] not in ([], [alone], pair):
                cause = f"give the column {alone!r}, or else both {pair[0]!r} and {pair[1]!r}."
                raise table.fault(table.header_line, cause)
        if not columns:
            raise table.fault(table.header_line, "add a column 'value', with each link's mean.")
        numbers = cells.Numbers()
        wanted = [
            ([column], numbers.number if key in ("a", "b") else numbers.share, np.float64)
            for key, column in columns.items()
        ]
        rows, names = _rows_by_link(table, label, wanted)
        return dict(zip(columns, rows.T, strict=True)), names

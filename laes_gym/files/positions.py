"""Tables of positions: x, y and perhaps z, or latitude and longitude."""

import itertools
import os
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.base.errors import LaesError
from laes_gym.files import cells, roles
from laes_gym.files.advice import UnsureError, asking
from laes_gym.files.link_tables import rows_by_link
from laes_gym.files.roles import INDEX_WORDS, LINK_WORDS, Roles
from laes_gym.files.table import Source, Table, has_named_columns, open_table

_ROLES = {"link": ["name", "node", "id"], "x": [], "y": [], "z": ["altitude", "alt"]}
_ROLES |= {"lat": ["latitude"], "lon": ["longitude", "lng"]}
_AROUND = "(pos|position|coord|coordinate|loc|location)?"
# The systems of axes, the surest first. A pattern is for one word of a column's name.
_SYSTEMS = (
    {axis: f"{_AROUND}{axis}{_AROUND}" for axis in "xyz"},
    {"lat": "(gps)?lat(itude)?", "lon": "(gps)?(lon|long|lng|longitude)"},
    {"x": "east(ing)?", "y": "north(ing)?", "z": "up|height|elevation|alt(itude)?"},
)
_NAME = re.compile(r"(.*_|node|mote|sensor|device|dev|link|station|u|uu)?(id|mac)|label")
# WGS 84: the equator's radius in metres, and the square of the eccentricity.
_RADIUS = 6_378_137.0
_SQUASH = 6.694_379_990e-3


def _named_axes(table: Table, users_roles: Roles) -> Roles:
    if table.header:
        for system in _SYSTEMS:
            assigned: Roles = {}
            for (axis, pattern), i in itertools.product(
                system.items(), roles.free(table, users_roles)
            ):
                if any(re.fullmatch(pattern, word) for word in table.words[i].split("_")):
                    assigned.setdefault(axis, []).append(i)
            assigned |= users_roles
            if any(columns[1:] for columns in assigned.values()):
                raise UnsureError(table, "an axis has two columns.")
            if set(list(system)[:2]) <= set(assigned):
                return assigned
    return {}


def _axes_by_shape(table: Table, users_roles: Roles) -> Roles:
    """The columns after any names or row numbers, if they can be nothing but axes."""
    axes = roles.free(table, users_roles)
    labels = roles.named(table, INDEX_WORDS | LINK_WORDS)
    while len(axes) > 2:
        sample = table.sample[axes[0]]
        is_text = 2 * sum(map(cells.is_number, sample)) <= len(sample)
        whole = {
            number
            for number in map(cells.parsed_number, filter(cells.is_number, sample))
            if number % 1 == 0
        }
        is_counter = axes[0] == 0 and len(whole) == len(sample)
        if is_counter and len(axes) == 3 and axes[0] not in labels:
            cause = "the first of three columns may be a link's number or its x."
            raise UnsureError(table, cause)
        if not (is_text or is_counter or axes[0] in labels):
            break
        del axes[0]
    if len(axes) < 2:
        raise table.fault(table.header_line, "positions need two columns, x and y.")
    is_degrees = any(re.search("lat|lon|deg", table.words[i]) for i in axes if table.header)
    has_names = table.header is not None and not table.header[axes[0]].isdecimal()
    if is_degrees or len(axes) > (2 if has_names else 3):
        raise UnsureError(table, "it is not clear which columns are the position.")
    assigned = users_roles | {axis: [column] for axis, column in zip("xyz", axes, strict=False)}
    if has_names:
        raise UnsureError(table, "no column is named as an axis.", assigned)
    return assigned


def _name_column(table: Table, assigned: Roles) -> list[int]:
    others = roles.free(table, assigned)
    index = roles.named(table, INDEX_WORDS)
    named = [i for i in others if table.header and _NAME.fullmatch(table.words[i])]
    named = sorted({*named, *roles.named(table, LINK_WORDS, assigned)})
    leading = [i for i in others if i < min(columns[0] for columns in assigned.values())]
    if table.source.columns:  # A column that repeats, such as a group, is no name.
        rows = len(set(zip(*table.sample, strict=True)))
        leading = [i for i in leading if len(set(table.sample[i])) == rows]
    if not table.header:
        return leading[-1:]
    return (named + [i for i in leading if i not in index] + leading[::-1])[:1]


def _on_earth(places: Floats) -> Floats:
    """Metres from the Earth's centre, so that distances are straight lines."""
    if (np.abs(places[:, 0]) > 90).any() or (np.abs(places[:, 1]) > 360).any():
        raise LaesError("A latitude is beyond 90 or a longitude beyond 360. Give degrees.")
    (lat, lon) = np.radians(places.T[:2])
    height = places[:, 2:].sum(axis=1)
    normal = _RADIUS / np.sqrt(1 - _SQUASH * np.sin(lat) ** 2)
    across = (normal + height) * np.cos(lat)
    up = (normal * (1 - _SQUASH) + height) * np.sin(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), up])


def _axes(roles_given: Collection[str]) -> list[str]:
    axes = [axis for axis in ("x", "y", "lat", "lon", "z") if axis in roles_given]
    if axes[:2] not in (["x", "y"], ["lat", "lon"]) or axes[2:] not in ([], ["z"]):
        raise LaesError('columns must give "x" and "y", or "lat" and "lon".')
    return axes


def _array_positions(array: Floats, columns: Mapping[str, Any]) -> Floats:
    """As `read_positions`, of an array whose columns are given by their places."""
    last = array.shape[1] - 1
    places = array[:, [checks.whole(axis, columns[axis], 0, last) for axis in _axes(columns)]]
    return _on_earth(places) if "lat" in columns else places


@asking(", ".join(_ROLES))
def read_positions(source: Source) -> tuple[Floats, list[str] | None]:
    """Positions, links x (2 or 3), and the links' names if the file has them."""
    with open_table(source, {*_ROLES, "latitude", "longitude", *LINK_WORDS}) as table:
        roles.settle_numbered_header(table, wide=False)
        assigned = roles.given_roles(table, _ROLES)
        if not ({"x", "y"} <= set(assigned) or {"lat", "lon"} <= set(assigned)):
            is_open = set(assigned) <= {"link"}
            assigned = _named_axes(table, assigned) or (
                _axes_by_shape(table, assigned) if is_open else assigned
            )
        axes = _axes(assigned)
        if "link" not in assigned:
            assigned["link"] = _name_column(table, assigned)
        wanted = [([assigned[axis][0] for axis in axes], cells.Numbers().number, np.float64)]
        places, names = rows_by_link(table, assigned["link"], wanted)
        roles.report_unused(table, assigned)
        return _on_earth(places) if "lat" in assigned else places, names


def _refuse_degrees(positions: Floats, radius: float) -> None:
    """Degrees would be the only two columns, or two beside a group or a height."""
    if not np.abs(positions).max() < 1e6:
        return

    def looks_like_degrees(pair: tuple[Floats, Floats]) -> bool:
        spread = np.ptp(pair, axis=1).max()
        farthest = np.abs(pair).max()
        return bool(0 < spread < min(1, radius / 2) and 5 < farthest <= 180)

    pairs = list(itertools.combinations(positions.T, 2))
    is_flat = positions.shape[1] == 3 and not np.ptp(positions, axis=0).all()
    if any(map(looks_like_degrees, pairs[: 1 if is_flat else 3])):
        raise LaesError(
            "These positions lie so close that they may be degrees. Say which columns they are: "
            'columns={"lat": ..., "lon": ...} for degrees, or else columns={"x": ..., "y": ...}. '
            "A column is given by its name, or by its place from 0."
        )


def _without_unasked_index(frame: Any, columns: object) -> Any:
    """A DataFrame's index counts as a column only where `columns=` names it."""
    named = columns.values() if isinstance(columns, Mapping) else ()
    if any(name in frame.index.names for name in named if isinstance(name, str)):
        return frame
    is_numbered = frame.index.dtype.kind in "iu"
    return (frame if is_numbered else frame.reset_index(drop=True)).rename_axis(None)


def positions_from(source: Source, radius: float) -> tuple[Floats, list[str] | None]:
    """As `read_positions`, where the source may be an array too."""
    given, columns = source.path, source.columns
    names = None
    if has_named_columns(given):
        frame = _without_unasked_index(given, columns)
        positions, names = read_positions(source._replace(path=frame))
    elif isinstance(given, str | os.PathLike):
        positions, names = read_positions(source)
    else:
        positions = checks.number_array("positions", given, dimensions=2)
        positions = positions if columns is None else _array_positions(positions, columns)
    if positions.shape[1] not in (2, 3):
        raise LaesError(f"positions must be links x 2 or links x 3; got {positions.shape}.")
    if not {"x", "lat", "latitude"} & set(columns or ()):
        _refuse_degrees(positions, radius)
    return positions, names

"""Conflict graphs from a file: DIMACS, an edge list or an adjacency matrix."""

import re
from typing import Any

import numpy as np

from laes_gym.base import checks
from laes_gym.base.arrays import Ints
from laes_gym.base.errors import LaesError
from laes_gym.files import cells, roles
from laes_gym.files.advice import UnsureError, asking
from laes_gym.files.dimacs import MOST_EDGES, read_dimacs
from laes_gym.files.formats import DIMACS
from laes_gym.files.roles import Roles
from laes_gym.files.table import Source, Table, open_table
from laes_gym.files.text import is_frame, open_text

# The links (their number or their names), and the pairs of them that conflict.
Graph = tuple[int | list[str], Ints]

_ROLES = {
    "source": ("from", "src", "link1", "link_1", "link_a", "node1", "node_1", "node_a", "u"),
    "target": ("to", "dst", "link2", "link_2", "link_b", "node2", "node_2", "node_b", "v"),
}
_LESS_SURE = {"source": ("sender", "tx"), "target": ("dest", "destination", "receiver", "rx")}
_ZERO = re.compile(r"0+([.,]0*)?|\.0+")
# These cannot be the names of links.
_SURE_WORDS = {"source", "target", "from", "to", "src", "dst", "weight"}


def _is_dimacs_file(source: Source) -> bool:
    with open_text(source.path, encoding=source.encoding) as text:
        start = text.file.read(2**16)
    is_named_so = str(source.path).lower().endswith((".col", ".col.gz"))
    return is_named_so or bool(re.search(DIMACS + r"|^e\s+\d+\s+\d+\s*\ne\s", start))


@asking(", ".join(_ROLES))
def read_graph(source: Source) -> Graph:
    if not is_frame(source.path) and _is_dimacs_file(source):
        return read_dimacs(source.path, source.encoding, source.header is not False)
    with open_table(source, _SURE_WORDS) as table:
        columns = [] if source.columns else _matrix_columns(table)
        links, edges = _read_matrix(table, columns) if columns else _read_edges(table)
        if len(edges) > 2 * MOST_EDGES:
            raise table.fault(None, f"over the limit of {MOST_EDGES:,} edges. Use a part of it.")
        if (loops := edges[:, 0] == edges[:, 1]).any():
            table.warn(None, f"conflicts of a link with itself ({loops.sum():,}) are skipped.")
        return links, edges[~loops]


def _are_flags(table: Table, columns: range, first_row: int = 0) -> bool:
    met = {cell for column in columns for cell in table.sample[column][first_row:]}
    return all(cells.parses(cells.flag, cell) for cell in met)


def _matrix_columns(table: Table) -> list[int]:
    """The columns of 0s and 1s, if this is a matrix: after any column of names."""
    everything = range(table.width)
    after_names = range(1, table.width)
    rows = len(table.sample[0])
    first = table.first_row
    is_numbered = table.numbers_columns(first) and table.may_start_with_header and table.width > 2
    if is_numbered:
        # The first row numbers the links if it is one too many, or the first column repeats it.
        is_extra_row = rows > table.width and _are_flags(table, everything, 1)
        is_repeated = table.sample[0][1:] == first[1:][: rows - 1]
        if is_extra_row or (is_repeated and _are_flags(table, after_names, 1)):
            table.take_first_row_as_header()
    if _are_flags(table, everything) and (table.width > 2 or len(table.sample[0]) == table.width):
        return list(everything)
    is_named = set(table.sample[0]) <= set((table.header or [])[1:])
    has_flags = _are_flags(table, after_names) and (is_named or table.width > 3)
    return list(after_names) if has_flags or (is_named and table.width > 2) else []


def _read_matrix(table: Table, columns: list[int]) -> Graph:
    labels = cells.Labels()
    lines, _, matrix = table.read((range(columns[0]), labels, int), (columns, cells.flag, bool))
    if len(matrix) != len(columns):
        cause = f"an adjacency matrix is square, and this has {len(matrix)} rows of {len(columns)}."
        raise UnsureError(table, f"{cause} Or is it a list of edges?")
    names = [table.header[column] for column in columns] if table.header else labels.names
    if columns[0]:
        if sorted(labels.names) != sorted(names) or len(names) != len(matrix):
            raise table.fault(lines[0], "rows and columns must name the same links, each once.")
        place = {name: row for row, name in enumerate(labels.names)}
        matrix = matrix[[place[name] for name in names]]
    if (matrix != matrix.T).any():
        table.note(None, "the matrix is not symmetric. A 1 on either side is a conflict.")
    return names or len(matrix), np.argwhere(np.triu(matrix | matrix.T))


def _edge_columns(table: Table) -> Roles:
    assigned = roles.given_roles(table, _ROLES)
    for role, others in _ROLES.items():
        assigned.setdefault(role, roles.named(table, {role, *others}, assigned))
    if all(len(columns) == 1 for columns in assigned.values()):
        return assigned
    if table.width < 2:
        raise table.fault(table.header_line, "an edge list needs two links in each row.")
    sample = table.sample
    diagonal = (column[i] for i, column in enumerate(sample))
    is_square = len(sample[0]) == table.width > 2 and all(map(_ZERO.fullmatch, diagonal))
    if is_square or table.is_ragged:
        raise UnsureError(table, "this is neither a matrix of 0s and 1s, nor edges.")
    if table.width > 2:
        first, second, third = map(set, sample[:3])
        is_indexed = sample[0] == list(map(str, range(len(sample[0]))))
        is_keyword = not first & second and not any(map(cells.is_number, first)) and second & third
        if table.header or is_keyword or (is_indexed and not re.search(r"[.,{]", "".join(third))):
            ends = {
                role: columns or roles.named(table, _LESS_SURE[role])
                for role, columns in assigned.items()
            }
            raise UnsureError(table, "it is not clear which columns are an edge's ends.", ends)
    return {"source": [0], "target": [1]}


def _read_edges(table: Table) -> Graph:
    assigned = _edge_columns(table)
    labels = cells.Labels()
    first = table.first_row
    lines, edges = table.read((assigned["source"] + assigned["target"], labels, np.int64))
    met = labels.names
    is_odd = np.array([cells.is_number(label) and not label.isdecimal() for label in met])[
        edges
    ].any(axis=1)
    if all(map(cells.is_number, met)) and is_odd.sum() > 0 and not is_odd[0] and table.width > 2:
        cause = "this row has a measurement where the others have a link. Keep only edges."
        raise table.fault(lines[is_odd.argmax()], f"{cause} {table.through_pandas}")
    is_apart = not all(map(cells.is_number, first)) and not np.isin(edges[1:], edges[0]).any()
    if table.may_start_with_header and not table.header and is_apart:
        cause = "this may be the header, or an edge of two links that are in no other."
        raise table.fault(lines[0], f"{cause} Say header=True or header=False.")
    roles.report_unused(table, assigned)
    roles.refuse_near_twins(table, met)
    order = cells.natural_order(met)
    return [met[code] for code in order], np.argsort(order)[edges]


def matrix_graph(matrix: Any) -> Graph:
    """Of an array, a sparse matrix or a DataFrame. A 1 on either side is a conflict."""
    from scipy import sparse

    if is_frame(matrix):
        return read_graph(Source(matrix))
    if not sparse.issparse(matrix):
        matrix = checks.number_array("An adjacency matrix", matrix, dimensions=2)
    entries = sparse.coo_array(matrix)
    if entries.shape[0] != entries.shape[1] or not np.isin(entries.data, (0, 1)).all():
        raise LaesError(
            "An adjacency matrix is square, and holds 0s and 1s. For edges, give the links first."
        )
    edges = np.column_stack([entries.row, entries.col])
    return entries.shape[0], edges[(entries.data != 0) & (entries.row != entries.col)]

"""Graphs in the DIMACS format: `p edge LINKS EDGES`, then a line `e A B` for each edge."""

import re
from collections.abc import Iterator

import numpy as np

from laes_gym.base.arrays import Ints
from laes_gym.base.terminal import progress_bar
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.files.text import fault, open_text, warn
from laes_gym.storage.archive import PathLike

MOST_EDGES = 5_000_000
_SIZE = re.compile(r"p\s+\w+\s+(\d{1,12})\s+(\d{1,12})")
_EDGE = re.compile(r"e\s+(\d{1,12})\s+(\d{1,12})")
_LINES_A_REPORT = 10_000


def _statements(path: PathLike, encoding: str | None) -> Iterator[tuple[int, str]]:
    with (
        open_text(path, 2**28, encoding) as text,
        progress_bar("Reading", text.lines, text.is_long) as advance,
    ):
        for number, line in enumerate(text.file, 1):
            line = line.strip().lower()
            if line and not line.startswith(("c", "#", "%")):
                yield number, line
            if not number % _LINES_A_REPORT:
                advance(_LINES_A_REPORT)


def read_dimacs(path: PathLike, encoding: str | None, is_counted: bool) -> tuple[int, Ints]:
    """The number of links and the edges, with the file's vertex 1 as link 0.

    `is_counted` holds the file to the number of edges that it declares.
    """
    statements = _statements(path, encoding)
    header, line = next(statements, (None, ""))
    if not (size := _SIZE.fullmatch(line)):
        raise fault(path, header, "expected the DIMACS line 'p edge LINKS EDGES' first.")
    links = int(size[1])
    declared = int(size[2])
    ends = list[int]()
    weighted = None
    if not 0 < links <= MOST_LINKS or declared > MOST_EDGES:
        limits = f"1 to {MOST_LINKS:,} links and {MOST_EDGES:,} edges"
        raise fault(path, header, f"the graph is outside the limits of {limits}.")
    for number, line in statements:
        if not (edge := _EDGE.fullmatch(line)):
            if not re.fullmatch(r"n\s+\d+\s+\S+", line):  # A vertex's weight.
                raise fault(path, number, f"expected an edge such as 'e 1 2'; got {line[:60]!r}.")
            weighted = weighted or number
            continue
        a = int(edge[1])
        b = int(edge[2])
        if a == b or not (0 < a <= links and 0 < b <= links):
            cause = f"an edge must join two different links from 1 to {links}; got {a} and {b}."
            raise fault(path, number, cause)
        ends += (a - 1, b - 1)
        if len(ends) > 4 * MOST_EDGES:
            raise fault(path, number, f"over the limit of {MOST_EDGES:,} edges.")
    edges = np.array(ends, np.int64).reshape(-1, 2)
    distinct = len(np.unique(edges.min(axis=1) * links + edges.max(axis=1)))
    # Some published files list each edge in both directions.
    if is_counted and declared not in (len(edges), distinct):
        cause = f"this declares {declared} edges, and {len(edges)} follow. Is the file cut off?"
        raise fault(path, header, f"{cause} If only the count is wrong, say header=False.")
    if weighted:
        warn(path, weighted, "the weights of vertices, in the 'n' lines, are skipped.")
    return links, edges

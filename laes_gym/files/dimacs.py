"""Graphs in the DIMACS format: `p edge LINKS EDGES`, then a line `e A B` for each edge."""

import re

import numpy as np

from laes_gym.base.arrays import Ints
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.files.text import fault, open_text
from laes_gym.storage.archive import PathLike

MOST_EDGES = 5_000_000


def read_dimacs(path: PathLike) -> tuple[int, Ints]:
    """The number of links and the edges, with the file's vertex 1 as link 0."""
    links = declared = header = 0
    ends: list[int] = []
    with open_text(path, most_bytes=2**28) as text:
        for number, line in enumerate(text, 1):
            line = line.strip().lower()
            if not line or line.startswith(("c", "#", "%")):
                continue
            if not header:
                if not (size := re.fullmatch(r"p\s+\w+\s+(\d{1,12})\s+(\d{1,12})", line)):
                    raise fault(
                        path, number, "expected the DIMACS line 'p edge LINKS EDGES' first."
                    )
                header, links, declared = number, int(size[1]), int(size[2])
                if not 0 < links <= MOST_LINKS or declared > MOST_EDGES:
                    limits = f"1 to {MOST_LINKS:,} links and {MOST_EDGES:,} edges"
                    raise fault(path, number, f"the graph is outside the limits of {limits}.")
                continue
            if not (edge := re.fullmatch(r"e\s+(\d{1,12})\s+(\d{1,12})", line)):
                raise fault(path, number, f"expected an edge such as 'e 1 2'; got {line[:60]!r}.")
            a, b = int(edge[1]), int(edge[2])
            if a == b or not (0 < a <= links and 0 < b <= links):
                cause = f"an edge must join two different links from 1 to {links}; got {a} and {b}."
                raise fault(path, number, cause)
            ends += (a - 1, b - 1)
            if len(ends) > 4 * declared:
                break
    if not header:
        raise fault(path, None, "there is no DIMACS line 'p edge LINKS EDGES'. Add it.")
    edges = np.array(ends, np.int64).reshape(-1, 2)
    distinct = len(np.unique(edges.min(axis=1) * links + edges.max(axis=1)))
    # Some published files list each edge in both directions, and some count it twice unlisted.
    if declared not in (len(edges), distinct, 2 * distinct):
        cause = f"this declares {declared} edges, but not that many follow. Is the file cut off?"
        raise fault(path, header, cause)
    return links, edges
